//! LIKE and regular expressions. Both match in linear time, and a compiled pattern's size is
//! bounded.

use std::rc::Rc;

use regex::{Regex, RegexBuilder};

use super::{Context, Declarations, strings};
use crate::error::{ErrorKind, Result};
use crate::pg_catalog::value::{Value, check_size};

const MAX_COMPILED_BYTES: usize = 1 << 20;
const MAX_CACHED: usize = 32;
/// Matching takes time in proportion to this product at worst, and cannot be interrupted.
const MAX_PATTERN_TIMES_TEXT: usize = 1 << 28;

pub const ALL: Declarations = &[
    ("~(text, text) bool", |cx, a| matches(cx, a, a[1].text(), "", true)),
    ("!~(text, text) bool", |cx, a| matches(cx, a, a[1].text(), "", false)),
    ("~*(text, text) bool", |cx, a| matches(cx, a, a[1].text(), "i", true)),
    ("!~*(text, text) bool", |cx, a| matches(cx, a, a[1].text(), "i", false)),
    ("~~(text, text, text?) bool", |cx, a| matches(cx, a, &like(a), "", true)),
    ("!~~(text, text, text?) bool", |cx, a| matches(cx, a, &like(a), "", false)),
    ("~~*(text, text, text?) bool", |cx, a| matches(cx, a, &like(a), "i", true)),
    ("!~~*(text, text, text?) bool", |cx, a| matches(cx, a, &like(a), "i", false)),
    ("substring(text, text) text", |cx, a| {
        let found = compile(cx, &a[0], a[1].text(), "")?.captures(a[0].text());
        Ok(found
            .and_then(|groups| groups.get(usize::from(groups.len() > 1)))
            .map(|group| group.as_str())
            .into())
    }),
    ("substring(text, int4, int4?) text", strings::substring),
    ("regexp_replace(text, text, text, text?) text", replace),
];

fn compile(cx: &Context, text: &Value, pattern: &str, flags: &str) -> Result<Rc<Regex>> {
    if pattern.len().saturating_mul(text.text().len()) > MAX_PATTERN_TIMES_TEXT {
        return Err(ErrorKind::ProgramLimitExceeded
            .error("the pattern and its text are too long for a catalog query"));
    }
    let pattern = format!("(?s{}){pattern}", if flags.contains('i') { "i" } else { "" });
    let mut cache = cx.patterns.borrow_mut();
    if let Some(regex) = cache.get(&pattern) {
        return Ok(regex.clone());
    }
    let regex =
        RegexBuilder::new(&pattern).size_limit(MAX_COMPILED_BYTES).build().map(Rc::new).map_err(
            |error| {
                let cause = error.to_string();
                let cause = cause.lines().last().unwrap_or_default().trim_start_matches("error: ");
                ErrorKind::InvalidRegularExpression
                    .error(format!("invalid regular expression: {cause}"))
            },
        )?;
    if cache.len() == MAX_CACHED {
        cache.clear();
    }
    cache.insert(pattern, regex.clone());
    Ok(regex)
}

fn matches(
    cx: &Context,
    arguments: &[Value],
    pattern: &str,
    flags: &str,
    wanted: bool,
) -> Result<Value> {
    Ok((compile(cx, &arguments[0], pattern, flags)?.is_match(arguments[0].text()) == wanted).into())
}

/// The regular expression for a LIKE pattern and its optional escape character.
fn like(arguments: &[Value]) -> String {
    let escape = arguments.get(2).map_or("\\", Value::text).chars().next();
    let (mut regex, mut chars) = (String::from("^"), arguments[1].text().chars());
    while let Some(c) = chars.next() {
        match c {
            _ if Some(c) == escape => {
                regex += &regex::escape(&chars.next().unwrap_or(c).to_string())
            }
            '%' => regex += ".*",
            '_' => regex.push('.'),
            _ if c.is_alphanumeric() => regex.push(c),
            _ => regex += &regex::escape(&c.to_string()),
        }
    }
    regex + "$"
}

fn replace(cx: &Context, arguments: &[Value]) -> Result<Value> {
    let (text, flags) = (arguments[0].text(), arguments.get(3).map_or("", Value::text));
    let regex = compile(cx, &arguments[0], arguments[1].text(), flags)?;
    let (mut result, mut end, mut work) = (String::new(), 0, 0);
    for groups in regex.captures_iter(text).take(if flags.contains('g') { usize::MAX } else { 1 }) {
        let Some(whole) = groups.get(0) else { continue };
        result += &text[end..whole.start()];
        end = whole.end();
        let mut chars = arguments[2].text().chars();
        while let Some(c) = chars.next() {
            match if c == '\\' { chars.next() } else { None } {
                Some('&') => result += whole.as_str(),
                Some(digit @ '1'..='9') => {
                    result += groups.get(digit as usize - '0' as usize).map_or("", |g| g.as_str())
                }
                escaped => result.push(escaped.unwrap_or(c)),
            }
            work += 1;
            check_size(result.len().max(work))?;
        }
    }
    Ok((result + &text[end..]).into())
}
