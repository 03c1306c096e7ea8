//! The functions of text and bytes.

use super::definition::Definition;
use super::definition::Takes::{self, *};
use crate::binder::Binder;
use crate::binder::relation::Typed;
use crate::error::Result;
use crate::functions::Class;

/// Where a function has a form for text too, a quoted literal is text.
const BYTEA: Takes = Only(Class::Bytes);
/// DataFusion's trims go through their whole set for each character, and cannot be stopped.
const LONGEST_SET_FOR_LIBRARY: usize = 256;

#[rustfmt::skip]
pub const DEFINITIONS: &[Definition] = &[
    ("||", &[Text, Text], r#"df."||"($1, $2)"#),
    ("||", &[Bytes, Bytes], "bytes_concat($1, $2)"),
    ("||", &[Array, Array], "df.array_cat($1, $2)"),
    ("||", &[List, Text], "array_append($1, $2)"),
    ("||", &[Text, List], "array_prepend($1, $2)"),
    ("||", &[Text, Any], "$1 || $2::text"),
    ("||", &[Any, Text], "$1::text || $2"),
    ("||", &[List, Any], "array_append($1, $2)"),
    ("||", &[Any, List], "array_prepend($1, $2)"),
    ("~~", &[Text, Text], r#"df."~~"($1, $2)"#),
    ("~~*", &[Text, Text], r#"df."~~*"($1, $2)"#),
    ("!~~", &[Text, Text], r#"df."!~~"($1, $2)"#),
    ("!~~*", &[Text, Text], r#"df."!~~*"($1, $2)"#),
    ("~~", &[Bytes, Bytes], r#"df."~~"($1, $2)"#),
    ("!~~", &[Bytes, Bytes], r#"df."!~~"($1, $2)"#),
    ("^@", &[Text, Text], "starts_with($1, $2)"),

    ("text", &[Any], "$1::text"),
    ("name", &[Text], "$1"),
    ("pg_output", &[Text], "$1"),
    ("pg_output", &[Boolean], "CASE WHEN $1 THEN 't' WHEN NOT $1 THEN 'f' END"),
    ("pg_output", &[Any], "$1::text"),
    ("quote_literal", &[Any], "quoted_text($1::text)"),
    ("quote_nullable", &[Any], "coalesce(quote_literal($1), 'NULL')"),
    ("parse_ident", &[Text], "whole_name_parts($1)"),
    ("parse_ident", &[Text, Boolean],
        "CASE $2 WHEN true THEN whole_name_parts($1) WHEN false THEN leading_name_parts($1) END"),
    ("gen_random_uuid", &[], "uuid()"),

    ("length", &[Text], "df.length($1)"),
    ("length", &[Bytes], "bytes_length($1)"),
    ("length", &[Bytes, Text], "length(convert_from($1, $2))"),
    ("octet_length", &[Text], "df.octet_length($1)"),
    ("octet_length", &[Bytes], "bytes_length($1)"),
    ("bit_length", &[BYTEA], "bytes_length($1) * 8"),
    ("substring", &[Any, Integer], r#""substr"($1, $2)"#),
    ("substring", &[Any, Integer, Integer], r#""substr"($1, $2, $3)"#),
    ("substr", &[Text, Integer], r#"df."substr"($1, $2::int8)"#),
    ("substr", &[Text, Integer, Integer], r#"df."substr"($1, $2::int8, $3::int8)"#),
    ("substr", &[Bytes, Integer], "bytes_from($1, $2)"),
    ("substr", &[Bytes, Integer, Integer], "bytes_substring($1, $2, $3)"),
    ("overlay", &[Text, Text, Integer], "text_overlay($1, $2, $3, length($2))"),
    ("overlay", &[Text, Text, Integer, Integer], "text_overlay($1, $2, $3, $4)"),
    ("overlay", &[Bytes, Bytes, Integer], "bytes_overlay($1, $2, $3, length($2))"),
    ("overlay", &[Bytes, Bytes, Integer, Integer], "bytes_overlay($1, $2, $3, $4)"),
    ("strpos", &[Text, Text], "df.strpos($1, $2)"),
    ("strpos", &[Bytes, Bytes], "bytes_position($1, $2)"),
    ("ltrim", &[BYTEA, Bytes], "bytes_ltrim($1, $2)"),
    ("rtrim", &[BYTEA, Bytes], "bytes_rtrim($1, $2)"),
    ("btrim", &[BYTEA, Bytes], "bytes_ltrim(bytes_rtrim($1, $2), $2)"),
    ("split_part", &[Text, Text, Integer], "df.split_part($1, $2, $3)"),
    ("lpad", &[Text, Integer], "pad_left($1, $2, ' ')"),
    ("lpad", &[Text, Integer, Text], "pad_left($1, $2, $3)"),
    ("rpad", &[Text, Integer], "pad_right($1, $2, ' ')"),
    ("rpad", &[Text, Integer, Text], "pad_right($1, $2, $3)"),
    ("lpad", &[Any, Any], "lpad($1::text, $2::int8)"),
    ("lpad", &[Any, Any, Any], "lpad($1::text, $2::int8, $3::text)"),
    ("rpad", &[Any, Any], "rpad($1::text, $2::int8)"),
    ("rpad", &[Any, Any, Any], "rpad($1::text, $2::int8, $3::text)"),
    ("replace", &[Text, Text, Text], "checked_replace($1, $2, $3)"),
    ("repeat", &[Text, Integer], "checked_repeat($1, $2)"),
    ("levenshtein", &[Text, Text], "edit_distance($1, $2)"),
    ("chr", &[Integer], "checked_chr($1)"),
    ("string_to_table", &[Text, Text], "unnest(string_to_array($1, $2))"),
    ("string_to_table", &[Text, Text, Text], "unnest(string_to_array($1, $2, $3))"),

    ("encode", &[Bytes, Text], "bytes_encode($1, $2)"),
    ("encode", &[Text, Text], "bytes_encode(convert_to($1, 'UTF8'), $2)"),
    ("decode", &[Text, Text], "bytes_decode($1, $2)"),
    ("convert", &[Bytes, Text, Text], "convert_to(convert_from($1, $2), $3)"),
    ("md5", &[BYTEA], "df.md5($1)"),
    ("sha224", &[Bytes], "df.sha224($1)"),
    ("sha256", &[Bytes], "df.sha256($1)"),
    ("sha384", &[Bytes], "df.sha384($1)"),
    ("sha512", &[Bytes], "df.sha512($1)"),

    // DuckDB's
    ("len", &[Text], "length($1)::int8"),
    ("strlen", &[Text], "octet_length($1)::int8"),
    ("prefix", &[Text, Text], "starts_with($1, $2)"),
    ("suffix", &[Text, Text], "ends_with($1, $2)"),
    ("string_split", &[Text, Text],
        "CASE WHEN $2 IS NOT NULL THEN text_split($1, $2) WHEN $1 IS NOT NULL THEN ARRAY[$1] END"),
    ("str_split", &[Text, Text], "string_split($1, $2)"),
    ("split", &[Text, Text], "string_split($1, $2)"),
    ("lcase", &[Text], "lower($1)"),
    ("ucase", &[Text], "upper($1)"),
    ("unicode", &[Text], "CASE $1 WHEN '' THEN -1 ELSE ascii($1) END"),
    ("ord", &[Text], "unicode($1)"),
    ("to_base64", &[Bytes], "encode($1, 'base64pad')"),
    ("from_base64", &[Text], "decode($1, 'base64')"),
];

impl Binder<'_> {
    /// The calls that no definition can serve.
    pub(super) fn text_call(&mut self, name: &str, arguments: &[Typed]) -> Result<Option<Typed>> {
        let may_be_slow = matches!(arguments, [text, set] if text.class() == Class::Text
            && set.class() == Class::Text
            && set.text().is_none_or(|set| set.len() > LONGEST_SET_FOR_LIBRARY));
        let body = match name {
            "concat" | "concat_ws" | "format" => return self.of_shown_values(name, arguments),
            "ltrim" if may_be_slow => "trim_left($1, $2)",
            "rtrim" if may_be_slow => "trim_right($1, $2)",
            "btrim" if may_be_slow => "trim_left(trim_right($1, $2), $2)",
            _ => return Ok(None),
        };
        self.expand(body, arguments.to_vec()).map(Some)
    }

    /// A function that takes any number of values, each as the text in which it is shown.
    fn of_shown_values(&mut self, name: &str, arguments: &[Typed]) -> Result<Option<Typed>> {
        let texts = arguments.iter().map(|value| self.expand("pg_output($1)", vec![value.clone()]));
        let texts = texts.collect::<Result<_>>()?;
        self.library(name, texts).map(Some)
    }
}
