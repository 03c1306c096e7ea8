//! A compiled regular expression, which searches by the fastest means that gives the right match.

use std::cell::RefCell;
use std::rc::Rc;

use regex::Regex;

use super::matcher::{Groups, Matcher};
use super::parser::{Flags, Parsed, invalid, parse};
use super::spelling::{matches_alike, respell};
use crate::error::Result;
use crate::interrupt::checkpoint;

/// How many patterns a thread keeps compiled.
const MOST_KEPT: usize = 32;

/// Notations of the `regex` crate that are errors in PostgreSQL. A pattern with one of them is read
/// in the crate's syntax.
const FOREIGN_NOTATIONS: [&str; 9] =
    [r"\p", r"\P", r"\z", r"\x{", "(?P<", "(?<", "(?i", "(?s", "(?-"];

/// Whose syntax and rules a pattern follows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    PostgreSql,
    DuckDb,
}

/// What searches.
enum Engine {
    /// The `regex` crate alone.
    Library(Regex),
    /// The crate finds where a match starts, and our matcher the rest.
    Both(Regex, Parsed),
    Own(Parsed),
}

/// A regular expression and its flags, ready to search.
pub struct Pattern {
    source: String,
    letters: String,
    dialect: Dialect,
    engine: Engine,
    /// Whether the flag `g` was given.
    pub global: bool,
    /// How many groups capture.
    pub groups: usize,
}

impl Pattern {
    /// Compiles a pattern with the flags `letters`, unless this thread did so lately.
    pub fn get(source: &str, letters: &str, dialect: Dialect) -> Result<Rc<Self>> {
        thread_local! {
            static KEPT: RefCell<Vec<Rc<Pattern>>> = const { RefCell::new(Vec::new()) };
        }
        KEPT.with_borrow_mut(|kept| {
            let is_wanted = |known: &&Rc<Self>| {
                known.source == source && known.letters == letters && known.dialect == dialect
            };
            if let Some(known) = kept.iter().find(is_wanted) {
                return Ok(known.clone());
            }
            let pattern = Rc::new(Self::compile(source, letters, dialect)?);
            kept.truncate(MOST_KEPT - 1);
            kept.insert(0, pattern.clone());
            Ok(pattern)
        })
    }

    fn compile(source: &str, letters: &str, dialect: Dialect) -> Result<Self> {
        checkpoint()?;
        let flags = Flags::parse(letters)?;
        let engine = match dialect {
            Dialect::PostgreSql => postgres_engine(source, flags)?,
            Dialect::DuckDb => Engine::Library(duckdb_regex(source, letters, flags)?),
        };
        let groups = match &engine {
            Engine::Library(regex) => regex.captures_len() - 1,
            Engine::Both(_, parsed) | Engine::Own(parsed) => parsed.groups,
        };
        let source = source.to_owned();
        let letters = letters.to_owned();
        Ok(Self { source, letters, dialect, engine, global: flags.global, groups })
    }

    /// A pattern of the `regex` crate that finds a match in the same texts, if there is one.
    pub fn library_spelling(&self) -> Option<&str> {
        match &self.engine {
            Engine::Library(regex) | Engine::Both(regex, _) => Some(regex.as_str()),
            Engine::Own(_) => None,
        }
    }

    pub fn is_match(&self, text: &str) -> Result<bool> {
        match &self.engine {
            Engine::Library(regex) | Engine::Both(regex, _) => Ok(regex.is_match(text)),
            Engine::Own(parsed) => Ok(Matcher::new(parsed, text).find(0, false)?.is_some()),
        }
    }

    /// The first match that starts at or after the byte `from`. Its groups are sure to be given
    /// only `with_groups`.
    pub fn find(&self, text: &str, from: usize, with_groups: bool) -> Result<Option<Groups>> {
        match &self.engine {
            Engine::Library(regex) if with_groups && self.groups > 0 => {
                let found = regex.captures_at(text, from);
                Ok(found.map(|found| found.iter().map(|group| Some(group?.range())).collect()))
            }
            Engine::Library(regex) => {
                Ok(regex.find_at(text, from).map(|found| vec![Some(found.range())]))
            }
            Engine::Both(regex, parsed) => match regex.find_at(text, from) {
                Some(found) => Matcher::new(parsed, text).find(found.start(), with_groups),
                None => Ok(None),
            },
            Engine::Own(parsed) => Matcher::new(parsed, text).find(from, with_groups),
        }
    }

    /// The matches from the byte `from` on. Each search starts where the last match ended, or one
    /// character later if that was empty. So `b*` is found in `abc` at 0, 1, 2 and 3.
    pub fn find_all(
        &self,
        text: &str,
        from: usize,
        with_groups: bool,
    ) -> impl Iterator<Item = Result<Groups>> {
        let mut next = Some(from).filter(|&from| from <= text.len());
        std::iter::from_fn(move || {
            let found = self.find(text, next.take()?, with_groups).transpose()?;
            if let Ok([Some(whole), ..]) = found.as_deref() {
                next = match whole.is_empty() {
                    true => text[whole.end..].chars().next().map(|c| whole.end + c.len_utf8()),
                    false => Some(whole.end),
                };
            }
            Some(found)
        })
    }
}

fn postgres_engine(source: &str, flags: Flags) -> Result<Engine> {
    let parsed = match parse(source, flags) {
        Ok(parsed) => parsed,
        Err(error) if FOREIGN_NOTATIONS.iter().any(|notation| source.contains(notation)) => {
            let regex = regex::RegexBuilder::new(source)
                .case_insensitive(flags.any_case)
                .dot_matches_new_line(!flags.stops_at_lines)
                .multi_line(flags.anchors_at_lines)
                .ignore_whitespace(flags.expanded)
                .build();
            return regex.map(Engine::Library).map_err(|_| error);
        }
        Err(error) => return Err(error),
    };
    Ok(match respell(&parsed).and_then(|spelling| Regex::new(&spelling).ok()) {
        Some(regex) if regex.captures_len() == parsed.groups + 1 && matches_alike(&parsed) => {
            Engine::Library(regex)
        }
        Some(regex) => Engine::Both(regex, parsed),
        None => Engine::Own(parsed),
    })
}

/// DuckDB's patterns are RE2's, which differ from the crate's in that classes such as `\w` are
/// ASCII's.
fn duckdb_regex(source: &str, letters: &str, flags: Flags) -> Result<Regex> {
    let mut spelling = String::new();
    let mut characters = source.chars();
    while let Some(character) = characters.next() {
        match (character == '\\').then(|| characters.next()).flatten() {
            Some('d') => spelling.push_str("[[:digit:]]"),
            Some('D') => spelling.push_str("[[:^digit:]]"),
            Some('w') => spelling.push_str("[[:word:]]"),
            Some('W') => spelling.push_str("[[:^word:]]"),
            Some('s') => spelling.push_str(r"[\t\n\f\r ]"),
            Some('S') => spelling.push_str(r"[^\t\n\f\r ]"),
            Some('b') => spelling.push_str(r"(?-u:\b)"),
            Some(plain @ ('<' | '>')) => spelling.push(plain),
            escaped => spelling.extend([character].into_iter().chain(escaped)),
        }
    }
    let regex = regex::RegexBuilder::new(&spelling)
        .case_insensitive(flags.any_case)
        .dot_matches_new_line(letters.contains('s') && !flags.stops_at_lines)
        .build();
    regex.map_err(|error| invalid(error.to_string().rsplit("error: ").next().unwrap_or_default()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn compiled(source: &str) -> Rc<Pattern> {
        Pattern::get(source, "", Dialect::PostgreSql).unwrap()
    }

    fn groups<'a>(text: &'a str, source: &str) -> Vec<Option<&'a str>> {
        let found = compiled(source).find(text, 0, true).unwrap().unwrap_or_default();
        found.into_iter().map(|group| Some(&text[group?])).collect()
    }

    #[test]
    fn the_longest_match_is_taken_and_shared_out_from_the_left() {
        assert_eq!(groups("Mrs", "Mr|Mrs"), [Some("Mrs")]);
        assert_eq!(groups("ab", "a?(?:ab)?"), [Some("ab")]);
        assert_eq!(groups("abc", "(a|ab)(b?c?)"), [Some("abc"), Some("ab"), Some("c")]);
    }

    #[test]
    fn the_first_quantifier_decides_for_the_whole() {
        assert_eq!(groups("XY1234Z", "Y*([0-9]{1,3})"), [Some("Y123"), Some("123")]);
        assert_eq!(groups("XY1234Z", "Y*?([0-9]{1,3})"), [Some("Y1"), Some("1")]);
    }

    #[test]
    fn back_references_and_look_arounds_are_obeyed() {
        assert_eq!(groups("a bee", r"(\w)\1"), [Some("ee"), Some("e")]);
        assert_eq!(groups("5 $12 7", r"(?<=\$)\d+(?! \$)"), [Some("12")]);
    }

    #[test]
    fn everyday_patterns_are_left_to_the_library() {
        for source in [r"(\w+)@(.*)\.com", "<.*?>", "Mr|Mrs", r"^https?://(?:www\.)?([^/]+)/.*$"] {
            assert!(matches!(compiled(source).engine, Engine::Library(_)), "{source}");
        }
    }

    #[test]
    fn a_search_that_would_take_for_ever_is_given_up() {
        let text = "a".repeat(300) + "b";
        let found = compiled(r"^(a*)(a*)(a*)(a*)(a*)([ab])\6\1\2\3\4\5$").is_match(&text);
        assert_eq!(found.unwrap_err().sqlstate(), "2201B");
    }
}
