//! PostgreSQL's regular expressions, respelled for the `regex` crate, and the functions on them
//! that DataFusion lacks.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, ListBuilder, StringViewBuilder};
use datafusion::arrow::datatypes::DataType;
use regex::Regex;

use super::class::TEXT;
use super::kernel::{Call, Kernel};
use super::text::map_to_lists;
use crate::error::{ErrorKind, Result};

pub fn kernels() -> Vec<Kernel> {
    let texts = DataType::new_list(TEXT, true);
    vec![
        Kernel::fixed("regex_pattern", &[TEXT], TEXT, |call| {
            let checked = |pattern: String| {
                if call.rows == 1 { compile(&pattern).map(|_| pattern) } else { Ok(pattern) }
            };
            call.map_texts(&|row| checked(respelled(row[0])).map(Some))
        }),
        Kernel::fixed("regex_replacement", &[TEXT], TEXT, |call| {
            call.map_texts(&|row| Ok(Some(row[0].replace('$', "$$").replace("\\&", "${0}"))))
        }),
        Kernel::fixed(
            "regex_groups",
            &[TEXT, TEXT, TEXT],
            DataType::new_list(texts.clone(), true),
            groups,
        ),
        Kernel::fixed("regexp_split_to_array", &[TEXT, TEXT], texts, |call| {
            let pattern = compile(&respelled(call.constant(1, "a pattern to split by")?))?;
            map_to_lists(call, &|text| Ok(split(&pattern, text)))
        }),
    ]
}

fn compile(pattern: &str) -> Result<Regex> {
    Regex::new(pattern).map_err(|error| {
        let reason = error.to_string();
        let reason = reason.rsplit("error: ").next().unwrap_or_default();
        ErrorKind::InvalidRegularExpression.error(format!("invalid regular expression: {reason}"))
    })
}

/// Word boundaries have other letters, and a dot also matches a newline.
fn respelled(pattern: &str) -> String {
    let (mut out, mut characters, mut has_dot) = (String::new(), pattern.chars(), false);
    while let Some(character) = characters.next() {
        has_dot |= character == '.';
        out.push(character);
        match (character == '\\').then(|| characters.next()).flatten() {
            Some('m') => out.push_str("b{start}"),
            Some('M') => out.push_str("b{end}"),
            Some('y') => out.push('b'),
            Some('Y') => out.push('B'),
            Some('Z') => out.push('z'),
            escaped => out.extend(escaped),
        }
    }
    if has_dot { format!("(?s){out}") } else { out }
}

/// For the first match, or with the flag `g` for each, its groups, or the whole match if the
/// pattern has none.
fn groups(call: &Call) -> Result<ArrayRef> {
    let (texts, patterns, flags) =
        (call.texts(0)?, call.texts(1)?, call.constant(2, "a pattern's flags")?);
    let (options, most) =
        (flags.replace('g', ""), if flags.contains('g') { usize::MAX } else { 1 });
    let options = if options.is_empty() { options } else { format!("(?{options})") };
    let (mut rows, mut last) = (ListBuilder::new(ListBuilder::new(StringViewBuilder::new())), None);
    for (text, pattern) in texts.iter().zip(&patterns) {
        if let Some((text, pattern)) = text.zip(pattern) {
            let regex = match last.take() {
                Some((known, regex)) if known == pattern => regex,
                _ => compile(&format!("{options}{}", respelled(pattern)))?,
            };
            for found in regex.captures_iter(text).take(most) {
                let groups = found.iter().skip(usize::from(found.len() > 1));
                rows.values().append_value(groups.map(|group| group.map(|group| group.as_str())));
            }
            last = Some((pattern, regex));
        }
        rows.append(true);
    }
    Ok(Arc::new(rows.finish()))
}

/// An empty match splits nothing off at either end, nor just after another match.
fn split(pattern: &Regex, text: &str) -> Vec<String> {
    let (mut parts, mut start) = (Vec::new(), 0);
    for found in pattern.find_iter(text) {
        if !found.is_empty() || (start < found.start() && found.start() < text.len()) {
            parts.push(text[start..found.start()].to_owned());
            start = found.end();
        }
    }
    parts.push(text[start..].to_owned());
    parts
}
