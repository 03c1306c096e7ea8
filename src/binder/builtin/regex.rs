//! The operators and functions of regular expressions.

use super::definition::Definition;
use super::definition::Takes::*;
use super::no_such_function;
use crate::binder::Binder;
use crate::binder::relation::Typed;
use crate::error::{ErrorKind, Result};
use crate::functions::{library_pattern, plain};

#[rustfmt::skip]
pub const DEFINITIONS: &[Definition] = &[
    ("~", &[Text, Text], "regexp_like($1, $2, '')"),
    ("~*", &[Text, Text], "regexp_like($1, $2, 'i')"),
    ("!~", &[Text, Text], "NOT regexp_like($1, $2, '')"),
    ("!~*", &[Text, Text], "NOT regexp_like($1, $2, 'i')"),
    ("regexp_like", &[Text, Text], "regexp_like($1, $2, '')"),
    ("regexp_like", &[Text, Text, Text], "regex_like($1, $2, $3)"),
    ("similar_to_escape", &[Text], r"similar_to_regex($1, E'\\')"),
    ("similar_to_escape", &[Text, Text], "similar_to_regex($1, $2)"),
    ("similar_escape", &[Text, Text], r"similar_to_regex($1, coalesce($2, E'\\'))"),
    ("regexp_matches", &[Text, Text], "unnest(regex_matches($1, $2, ''))"),
    ("regexp_matches", &[Text, Text, Text], "unnest(regex_matches($1, $2, $3))"),
    ("regexp_replace", &[Text, Text, Text], "regex_replace($1, $2, $3, '')"),
    ("regexp_replace", &[Text, Text, Text, Text], "regex_replace($1, $2, $3, $4)"),
    ("regexp_split_to_table", &[Text, Text], "unnest(regex_split($1, $2, ''))"),
    ("regexp_split_to_table", &[Text, Text, Text], "unnest(regex_split($1, $2, $3))"),
];

/// The value of an argument that a call leaves out.
#[derive(Clone, Copy)]
enum Omitted {
    Number(i32),
    NoFlags,
}

/// For a function with optional arguments: its kernel, how many arguments it needs, and the values
/// of those that may follow.
fn with_defaults(name: &str) -> Option<(&'static str, usize, &'static [Omitted])> {
    use Omitted::*;
    const FIRST: Omitted = Number(1);
    const WHOLE_MATCH: Omitted = Number(0);
    const AT_ITS_START: Omitted = Number(0);
    Some(match name {
        "regexp_match" => ("regex_match", 2, &[NoFlags]),
        "regexp_count" => ("regex_count", 2, &[FIRST, NoFlags]),
        "regexp_instr" => ("regex_instr", 2, &[FIRST, FIRST, AT_ITS_START, NoFlags, WHOLE_MATCH]),
        "regexp_substr" => ("regex_substr", 2, &[FIRST, FIRST, NoFlags, WHOLE_MATCH]),
        "regexp_replace" => ("regex_replace_nth", 4, &[FIRST, NoFlags]),
        "regexp_split_to_array" => ("regex_split", 2, &[NoFlags]),
        // DuckDB's
        "regexp_extract" => ("regex_extract", 2, &[WHOLE_MATCH, NoFlags]),
        "regexp_extract_all" => ("regex_extract_all", 2, &[WHOLE_MATCH, NoFlags]),
        "regexp_full_match" => ("regex_full_match", 2, &[NoFlags]),
        _ => return None,
    })
}

impl Binder<'_> {
    pub(super) fn regex_call(&mut self, name: &str, arguments: &[Typed]) -> Result<Option<Typed>> {
        // Beside a length, a parameter whose type is open is taken for a position.
        let is_pattern =
            |value: &Typed| Text.accepts(value) && (!value.untyped || value.literal().is_some());
        let is_word = |value: &Typed| value.text().is_some_and(|text| text.parse::<i32>().is_err());
        let body = match (name, arguments) {
            ("regexp_like", [text, pattern, flags]) if Text.accepts(text) => {
                return self.constant_match(text, pattern, flags);
            }
            ("substring", [text, pattern]) if Text.accepts(text) && Text.accepts(pattern) => {
                "regex_substring($1, $2)"
            }
            ("substring", [text, pattern, escape])
                if Text.accepts(text) && is_pattern(pattern) && Text.accepts(escape) =>
            {
                "regex_substring($1, similar_to_escape($2, $3))"
            }
            ("regexp_replace", [_, _, _, flags]) if Text.accepts(flags) => return Ok(None),
            // DataFusion's form, which has no `endoption`.
            ("regexp_instr", [_, _, _, _, flags]) if is_word(flags) => {
                "regexp_instr($1, $2, $3, $4, 0, $5)"
            }
            ("regexp_instr", [_, _, _, _, flags, _]) if is_word(flags) => {
                "regexp_instr($1, $2, $3, $4, 0, $5, $6)"
            }
            _ => return self.with_omitted(name, arguments),
        };
        self.expand(body, arguments.to_vec()).map(Some)
    }

    /// A match with a constant pattern, as DataFusion's operator. Its optimizer turns `^abc` into a
    /// prefix, which an index can serve.
    fn constant_match(
        &mut self,
        text: &Typed,
        pattern: &Typed,
        flags: &Typed,
    ) -> Result<Option<Typed>> {
        let flags = flags.text().filter(|flags| !flags.contains('g'));
        let known = pattern.text().zip(flags).filter(|_| text.literal().is_none());
        let Some(pattern) = known.and_then(|(pattern, flags)| library_pattern(pattern, flags))
        else {
            return Ok(None);
        };
        let text = self.pass_as(text.clone(), Text.class())?;
        // Under a cast, the pattern would escape the cure for its backslashes.
        let pattern = self.cast(Typed::constant(pattern), plain(&text.ty))?;
        self.library_operator(text, "~", pattern).map(Some)
    }

    fn with_omitted(&mut self, name: &str, arguments: &[Typed]) -> Result<Option<Typed>> {
        let Some((kernel, needed, defaults)) = with_defaults(name) else { return Ok(None) };
        let given = arguments.len().checked_sub(needed);
        let Some(omitted) = given.and_then(|given| defaults.get(given..)) else { return Ok(None) };
        let omitted = omitted.iter().map(|value| match value {
            Omitted::Number(number) => Typed::constant(*number),
            Omitted::NoFlags => Typed::constant(""),
        });
        match self.library(kernel, arguments.iter().cloned().chain(omitted).collect()) {
            Err(error) if error.kind() == ErrorKind::UndefinedFunction => {
                Err(no_such_function(name, arguments))
            }
            call => call.map(Some),
        }
    }
}
