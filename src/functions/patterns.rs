//! Keys from names: the input `"tas_{model}"` stands for all tables of that pattern, which differ in the key `model`.
//!
//! The command reads a pattern in the same way, in `io/patterns.py`.

use std::collections::BTreeMap;

use mrcube_core::interrupt;

use crate::pg::query::{Parameter, Session};

/// The name and the value of each key, in the order of the pattern.
pub(super) type MemberKey = Vec<(String, String)>;

/// A key that stands beside one of these does not hold it, unless the name fits in no other way.
const SEPARATORS: &str = "_-. ";

#[derive(PartialEq)]
enum Token {
    Key(String),
    /// `*` and `?`.
    AnyText,
    AnyLetter,
    Letter(char),
}

pub(super) struct Pattern(Vec<Token>);

fn is_word(text: &str) -> bool {
    text.starts_with(|first: char| !first.is_numeric()) && text.chars().all(|c| c.is_alphanumeric() || c == '_')
}

impl Pattern {
    /// `None` unless the text has a key.
    pub fn parse(mut text: &str) -> Option<Self> {
        let mut tokens = Vec::new();
        while let Some(letter) = text.chars().next() {
            let key = text.strip_prefix('{').and_then(|rest| rest.split_once('}')).filter(|(key, _)| is_word(key));
            text = key.map_or(&text[letter.len_utf8()..], |(_, rest)| rest);
            tokens.push(match (key, letter) {
                (Some((key, _)), _) => Token::Key(key.into()),
                (_, '*') => Token::AnyText,
                (_, '?') => Token::AnyLetter,
                _ => Token::Letter(letter),
            });
        }
        tokens.iter().any(|token| matches!(token, Token::Key(_))).then_some(Self(tokens))
    }

    /// The keys in a name, if it fits.
    fn keys_in(&self, name: &str) -> Option<MemberKey> {
        [true, false].into_iter().find_map(|are_words| {
            let mut keys = Vec::new();
            self.fits(0, name, are_words, &mut keys).then_some(keys)
        })
    }

    /// Whether the tokens from `first` on fit some text. Each takes as little as it can.
    fn fits(&self, first: usize, text: &str, are_words: bool, keys: &mut MemberKey) -> bool {
        interrupt::check();
        let goes_on = |rest: &str, keys: &mut MemberKey| self.fits(first + 1, rest, are_words, keys);
        let mut cuts = text.char_indices().map(|(start, letter)| (letter, text.split_at(start + letter.len_utf8())));
        match self.0.get(first) {
            None => text.is_empty(),
            Some(&Token::Letter(letter)) => text.strip_prefix(letter).is_some_and(|rest| goes_on(rest, keys)),
            Some(Token::AnyLetter) => cuts.next().is_some_and(|(_, (_, rest))| goes_on(rest, keys)),
            Some(Token::AnyText) => goes_on(text, keys) || cuts.any(|(_, (_, rest))| goes_on(rest, keys)),
            Some(Token::Key(name)) => {
                if let Some((_, value)) = keys.iter().find(|(known, _)| known == name) {
                    return text.strip_prefix(value.as_str()).is_some_and(|rest| goes_on(rest, keys));
                }
                let beside = [first.checked_sub(1).map(|before| &self.0[before]), self.0.get(first + 1)];
                let ends_it = |letter: char| {
                    are_words && SEPARATORS.contains(letter) && beside.contains(&Some(&Token::Letter(letter)))
                };
                cuts.take_while(|&(letter, _)| !ends_it(letter)).any(|(_, (value, rest))| {
                    keys.push((name.clone(), value.into()));
                    goes_on(rest, keys) || keys.pop().is_none()
                })
            }
        }
    }

    /// The tables and views of cubes or series that fit, as SQL names them, by their keys. They are those of the schema
    /// `within`, or else those that need no schema. `schema` is the extension's.
    pub fn tables(&self, session: &Session, schema: &str, within: Option<&str>) -> BTreeMap<MemberKey, Vec<String>> {
        let query = "SELECT DISTINCT relname::text, nspname::text, format('%I.%I', nspname, relname), c.oid \
             FROM pg_class AS c JOIN pg_namespace AS n ON n.oid = relnamespace \
             JOIN pg_attribute ON attrelid = c.oid AND NOT attisdropped JOIN pg_type AS t ON t.oid = atttypid \
             WHERE typnamespace = to_regnamespace(quote_ident($1)) AND typname IN ('mrcube', 'mrcube_series') \
             AND relkind IN ('r', 'p', 'v', 'm', 'f') AND NOT relispartition ORDER BY 1";
        let (found, mut tables) = (session.ask_catalog(query, &[Parameter::Text(schema)]), BTreeMap::new());
        let is_visible = |row: usize| {
            let id = Parameter::Id(found.scalar(row, 3).unwrap_or_default());
            session.run("SELECT pg_catalog.pg_table_is_visible($1)", &[id]).scalar(0, 0) == Some(true)
        };
        for row in 0..found.len() {
            let [name, own_schema, sql] = [0, 1, 2].map(|column| found.text(row, column).unwrap_or_default());
            if let Some(key) = self.keys_in(&name)
                && within.map_or_else(|| is_visible(row), |within| within == own_schema)
            {
                tables.entry(key).or_insert_with(Vec::new).push(sql);
            }
        }
        tables
    }
}
