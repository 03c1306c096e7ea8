//! Names and texts as SQL.

use super::keywords::{COLUMN_NAME, RESERVED, TYPE_OR_FUNCTION_NAME};

/// A name as SQL, in quotes only where it needs them. This is PostgreSQL's `quote_ident`.
pub fn quote_identifier(name: &str) -> String {
    quote_identifier_with(name, |word| {
        [RESERVED, TYPE_OR_FUNCTION_NAME, COLUMN_NAME].iter().any(|words| words.contains(&word))
    })
}

/// The same for a grammar with other keywords. `is_keyword` is given words in lower case.
pub fn quote_identifier_with(name: &str, is_keyword: fn(&str) -> bool) -> String {
    let is_word = name.starts_with(|first: char| !first.is_ascii_digit())
        && name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_'));
    if is_word && !is_keyword(name) {
        name.to_owned()
    } else {
        format!("\"{}\"", name.replace('"', "\"\""))
    }
}

/// A text as a standard literal, in which a backslash is not special.
pub fn quote_text(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

/// A literal that means the same whatever `standard_conforming_strings` is. This is PostgreSQL's
/// `quote_literal`.
pub fn quote_literal(text: &str) -> String {
    match text.contains('\\') {
        true => format!("E{}", quote_text(&text.replace('\\', r"\\"))),
        false => quote_text(text),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn plain_words_and_unreserved_keywords_stay_bare() {
        for name in ["a", "_x1", "index", "name", "year"] {
            assert_eq!(quote_identifier(name), name);
        }
    }

    #[test]
    fn any_other_name_is_quoted() {
        for name in ["", "1a", "A", "a b", "a$", "é", "select", "left", "integer"] {
            assert_eq!(quote_identifier(name), format!("\"{name}\""));
        }
        assert_eq!(quote_identifier(r#"a"b"#), r#""a""b""#);
    }
}
