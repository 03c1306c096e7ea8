//! The functions of text and bytes.

use super::definition::Definition;
use super::definition::Takes::*;
use crate::binder::Binder;
use crate::binder::relation::Typed;
use crate::error::Result;

#[rustfmt::skip]
pub const DEFINITIONS: &[Definition] = &[
    ("||", &[Text, Text], r#"df."||"($1, $2)"#),
    ("||", &[List, List], "array_cat($1, $2)"),
    ("||", &[Bytes, Bytes], "decode(encode($1, 'hex') || encode($2, 'hex'), 'hex')"),
    ("||", &[List, Text], "array_append($1, $2)"),
    ("||", &[Text, List], "array_prepend($1, $2)"),
    ("||", &[Text, Any], "$1 || $2::text"),
    ("||", &[Any, Text], "$1::text || $2"),
    ("||", &[List, Any], "array_append($1, $2)"),
    ("||", &[Any, List], "array_prepend($1, $2)"),
    ("~", &[Text, Text], r#"df."~"($1, regex_pattern($2))"#),
    ("~*", &[Text, Text], r#"df."~*"($1, regex_pattern($2))"#),
    ("!~", &[Text, Text], r#"df."!~"($1, regex_pattern($2))"#),
    ("!~*", &[Text, Text], r#"df."!~*"($1, regex_pattern($2))"#),
    ("~~", &[Text, Text], r#"df."~~"($1, $2)"#),
    ("~~*", &[Text, Text], r#"df."~~*"($1, $2)"#),
    ("!~~", &[Text, Text], r#"df."!~~"($1, $2)"#),
    ("!~~*", &[Text, Text], r#"df."!~~*"($1, $2)"#),
    ("^@", &[Text, Text], "starts_with($1, $2)"),
    ("pg_output", &[Text], "$1"),
    ("pg_output", &[Boolean], "CASE WHEN $1 THEN 't' WHEN NOT $1 THEN 'f' END"),
    ("pg_output", &[Any], "$1::text"),
    ("length", &[Text], "df.length($1)"),
    ("length", &[Bytes], "octet_length($1)"),
    ("octet_length", &[Text], "df.octet_length($1)"),
    ("octet_length", &[Bytes], "length(encode($1, 'hex')) / 2"),
    ("substring", &[Text, Text], "(regexp_match($1, $2))[1]"),
    ("substring", &[Text, Integer], r#"df."substr"($1, $2)"#),
    ("substring", &[Text, Integer, Integer], r#"df."substr"($1, $2, $3)"#),
    ("split_part", &[Text, Text, Integer], "df.split_part($1, $2, $3)"),
    ("lpad", &[Text, Integer, Text], "df.lpad($1, $2, $3)"),
    ("rpad", &[Text, Integer, Text], "df.rpad($1, $2, $3)"),
    ("quote_literal", &[Any], "'''' || replace($1::text, '''', '''''') || ''''"),
    ("quote_nullable", &[Any], "coalesce(quote_literal($1), 'NULL')"),
    ("quote_ident", &[Text], "CASE WHEN $1 IS NOT NULL THEN format('%I', $1) END"),
    ("regexp_match", &[Text, Text], "regexp_match($1, $2, '')"),
    ("regexp_match", &[Text, Text, Text], "df.array_element(regex_groups($1, $2, $3), 1)"),
    ("regexp_matches", &[Text, Text], "regexp_matches($1, $2, '')"),
    ("regexp_matches", &[Text, Text, Text], "unnest(regex_groups($1, $2, $3))"),
    ("regexp_substr", &[Text, Text], "(regexp_match($1, '(' || $2 || ')'))[1]"),
    ("regexp_like", &[Text, Text], "$1 ~ $2"),
    ("regexp_count", &[Text, Text], "df.regexp_count($1, regex_pattern($2))::int"),
    ("regexp_replace", &[Text, Text, Text],
        "df.regexp_replace($1, regex_pattern($2), regex_replacement($3))"),
    ("regexp_replace", &[Text, Text, Text, Text],
        "df.regexp_replace($1, regex_pattern($2), regex_replacement($3), $4)"),
    ("regexp_split_to_table", &[Text, Text], "unnest(regexp_split_to_array($1, $2))"),
    ("string_to_table", &[Text, Text], "unnest(string_to_array($1, $2))"),
    ("convert_to", &[Text, Text], "text_bytes($1)"),
    ("convert_from", &[Bytes, Text], "bytes_text($1)"),
    ("encode", &[Bytes, Text], "df.encode($1, CASE $2 WHEN 'base64' THEN 'base64pad' ELSE $2 END)"),
    ("gen_random_uuid", &[], "uuid()"),
];

impl Binder<'_> {
    pub(super) fn text_call(&mut self, name: &str, arguments: &[Typed]) -> Result<Option<Typed>> {
        let value = match (name, arguments) {
            ("concat" | "concat_ws" | "format", _) => {
                let texts =
                    arguments.iter().map(|value| self.expand("pg_output($1)", vec![value.clone()]));
                let texts = texts.collect::<Result<_>>()?;
                self.library(name, texts)?
            }
            _ => return Ok(None),
        };
        Ok(Some(value))
    }
}
