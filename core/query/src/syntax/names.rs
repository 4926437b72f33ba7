//! How a formula names its inputs.

use std::fmt;

/// A word, or any text in double quotes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Identifier {
    pub text: String,
    pub is_quoted: bool,
}

impl Identifier {
    /// Whether it stands for a name. Unless it is quoted, case does not matter.
    pub fn names(&self, name: &str) -> bool {
        if self.is_quoted { self.text == name } else { self.text.eq_ignore_ascii_case(name) }
    }

    /// As SQL reads it: in lower case, unless it is quoted.
    pub fn folded(&self) -> String {
        if self.is_quoted { self.text.clone() } else { self.text.to_ascii_lowercase() }
    }
}

impl fmt::Display for Identifier {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        if self.is_quoted { write!(out, "\"{}\"", self.text.replace('"', "\"\"")) } else { out.write_str(&self.text) }
    }
}

/// What names an input, such as `era5.t[level = 500]`.
#[derive(Clone, Debug)]
pub struct Name {
    pub schema: Option<Identifier>,
    pub identifier: Identifier,
    /// A third part, as in `public.readings.rain`. Only the host can tell whether two parts are a table and its column.
    pub column: Option<Identifier>,
    /// The one value to take of some other keys.
    pub picks: Vec<(Identifier, String)>,
    pub offset: usize,
}

impl Name {
    pub fn without_picks(&self) -> String {
        Self { picks: Vec::new(), ..self.clone() }.to_string()
    }
}

impl fmt::Display for Name {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        if let Some(schema) = &self.schema {
            write!(out, "{schema}.")?;
        }
        let picks: Vec<String> = self.picks.iter().map(|(key, value)| format!("{key} = {value}")).collect();
        let picks = if picks.is_empty() { String::new() } else { format!("[{}]", picks.join(", ")) };
        let column = self.column.as_ref().map(|column| format!(".{column}")).unwrap_or_default();
        write!(out, "{}{column}{picks}", self.identifier)
    }
}
