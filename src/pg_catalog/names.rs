//! Names that are given as text, as in `'public.sales'::regclass`.

use crate::error::{ErrorKind, Result};

/// The parts of a dotted name such as `public."My table"`. There is at least one.
///
/// Outside quotes a part may hold anything but spaces and dots.
pub fn split(text: &str) -> Result<Vec<String>> {
    let bare = |rest: &str| rest.find(|c| c == '.' || is_space(c)).unwrap_or(rest.len());
    match leading_parts(text, bare) {
        Some((parts, "")) => Ok(parts),
        _ => Err(ErrorKind::InvalidName.error(format!("invalid name syntax: \"{text}\""))),
    }
}

/// `parse_ident`: each part must be an identifier of SQL. Unless `is_strict`, anything may follow.
pub fn identifiers(text: &str, is_strict: bool) -> Result<Vec<String>> {
    let is_letter = |c: char| c.is_ascii_alphabetic() || c == '_' || !c.is_ascii();
    let bare = |rest: &str| {
        let end = rest.find(|c: char| !is_letter(c) && !c.is_ascii_digit() && c != '$');
        if rest.starts_with(is_letter) { end.unwrap_or(rest.len()) } else { 0 }
    };
    match leading_parts(text, bare) {
        Some((parts, rest))
            if (rest.is_empty() || !is_strict) && !parts.contains(&String::new()) =>
        {
            Ok(parts)
        }
        _ => Err(ErrorKind::InvalidParameterValue
            .error(format!("string is not a valid identifier: \"{text}\""))),
    }
}

fn is_space(c: char) -> bool {
    c.is_ascii_whitespace()
}

/// The dotted name at the start of a text, and what follows it. `bare` gives the length of a part
/// that has no quotes.
fn leading_parts(text: &str, bare: impl Fn(&str) -> usize) -> Option<(Vec<String>, &str)> {
    let mut parts = Vec::new();
    let mut rest = text;
    loop {
        rest = rest.trim_start_matches(is_space);
        let (part, after) = if rest.starts_with('"') {
            quoted_part(rest)?
        } else {
            let (part, after) = rest.split_at(bare(rest));
            (!part.is_empty()).then(|| (part.to_ascii_lowercase(), after))?
        };
        parts.push(part);

        let after = after.trim_start_matches(is_space);
        match after.strip_prefix('.') {
            Some(next) => rest = next,
            None => return Some((parts, after)),
        }
    }
}

/// The name in quotes at the start of a text, and what follows it. Two quotes stand for one.
fn quoted_part(mut text: &str) -> Option<(String, &str)> {
    let mut pieces = Vec::new();
    while let Some(inside) = text.strip_prefix('"') {
        let (piece, after) = inside.split_once('"')?;
        pieces.push(piece);
        text = after;
    }
    Some((pieces.join("\""), text))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_is_not_quoted_is_folded_and_split() {
        assert_eq!(split(r#" Public . "A.""b" "#).unwrap(), ["public", r#"A."b"#]);
        assert!(["", "a.", "\"a", "a b"].iter().all(|text| split(text).is_err()));
    }

    #[test]
    fn an_identifier_is_narrower_than_a_name() {
        assert_eq!(split("1-a").unwrap(), ["1-a"]);
        assert!(identifiers("1-a", false).is_err());
        assert!(identifiers("f(int)", true).is_err());
        assert_eq!(identifiers("f(int)", false).unwrap(), ["f"]);
    }
}
