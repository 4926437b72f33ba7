//! The library of named indices. Each is a definition in the language of formulas, in the file of its topic.
//!
//! Blank lines separate the entries. An entry starts with comments: its help, and then `unit:`, `source:` and perhaps
//! `note:`, a line each. A name that starts with `_` is a part of others, and is not listed.

use serde_json::json;

macro_rules! topics {
    ($($topic:literal),*) => { [$(($topic, include_str!(concat!($topic, ".mrc")))),*] };
}

const TOPICS: [(&str, &str); 14] = topics![
    "temperature",
    "spells",
    "seasons",
    "precipitation",
    "snow",
    "drought",
    "fire",
    "humidity",
    "wind",
    "agriculture",
    "hydrology",
    "sea_ice",
    "etccdi",
    "bioclim"
];

#[derive(Clone, Copy)]
pub struct Index {
    pub name: &'static str,
    pub topic: &'static str,
    pub definition: &'static str,
    comments: &'static str,
}

fn entries() -> impl Iterator<Item = Index> {
    TOPICS.into_iter().flat_map(|(topic, text)| {
        text.split("\n\n").map(str::trim).filter_map(move |entry| {
            let lines = entry.split_inclusive('\n').take_while(|line| line.starts_with("--"));
            let (comments, definition) = entry.split_at(lines.map(str::len).sum());
            Some(Index { name: definition.split_once('(')?.0, topic, definition, comments })
        })
    })
}

/// Those that users are meant to call, by topic.
pub fn indices() -> impl Iterator<Item = Index> {
    entries().filter(Index::is_listed)
}

/// The same, for a client.
pub fn indices_as_json() -> String {
    let object = |index: Index| {
        let [unit, source, note] = ["unit", "source", "note"].map(|name| index.field(name));
        json!({
            "name": index.name, "topic": index.topic, "usage": index.usage(), "help": index.help(),
            "unit": unit, "source": source, "note": note, "definition": index.definition,
        })
    };
    json!(indices().map(object).collect::<Vec<_>>()).to_string()
}

impl Index {
    pub(crate) fn named(name: &str) -> Option<Self> {
        entries().find(|index| index.name.eq_ignore_ascii_case(name))
    }

    pub(crate) fn is_listed(&self) -> bool {
        !self.name.starts_with('_')
    }

    /// How it is called, with its defaults, on one line.
    pub fn usage(&self) -> String {
        let head = self.definition.split(":=").next().unwrap_or_default();
        head.split_whitespace().collect::<Vec<_>>().join(" ").replace("( ", "(").replace(" )", ")")
    }

    fn lines(&self) -> impl Iterator<Item = &'static str> {
        self.comments.lines().map(|line| line.trim_start_matches('-').trim())
    }

    pub fn help(&self) -> &'static str {
        self.lines().next().unwrap_or_default()
    }

    /// Its `unit`, `source` or `note`.
    pub fn field(&self, name: &str) -> Option<&'static str> {
        self.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }
}
