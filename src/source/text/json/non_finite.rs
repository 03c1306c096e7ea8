//! NaN and the infinities, for which JSON has no number.
//!
//! PostgreSQL and our exports write them as strings. Python writes them bare, which no JSON parser
//! takes, so a record with one is copied with a string in its place. That string's first letter is
//! escaped, by which it is still known to be a number.

use std::borrow::Cow;

use serde_json::value::RawValue;

/// Each bare word, and the string that stands in for it.
const BARE: [(&str, &str); 3] = [
    ("NaN", r#""\u004eaN""#),
    ("Infinity", r#""\u0049nfinity""#),
    ("-Infinity", r#""\u002dInfinity""#),
];

/// Whether a value was a bare word in the file.
pub(super) fn was_bare(value: &RawValue) -> bool {
    BARE.iter().any(|(_, stand_in)| value.get() == *stand_in)
}

/// Whether a value is one of the three, in either form.
pub(super) fn is_non_finite(value: &RawValue) -> bool {
    matches!(value.get(), r#""NaN""# | r#""Infinity""# | r#""-Infinity""#) || was_bare(value)
}

/// JSON with plain strings for the stand-ins.
pub(super) fn plainly(json: &str) -> Cow<'_, str> {
    if !json.contains("\"\\u00") {
        return json.into();
    }
    let replace = |json: String, (word, stand_in): &(&str, &str)| {
        json.replace(stand_in, &format!("\"{word}\""))
    };
    BARE.iter().fold(json.to_owned(), replace).into()
}

/// Whether the parser of `text` stopped at what may be a bare word.
pub(super) fn may_have_caused(error: &serde_json::Error, text: &[u8]) -> bool {
    let line_ends = memchr::memchr_iter(b'\n', text).take(error.line().saturating_sub(1));
    let line_start = line_ends.last().map_or(0, |end| end + 1);
    let stop = line_start + error.column().saturating_sub(1);
    error.is_syntax() && matches!(text.get(stop), Some(b'N' | b'I'))
}

/// Copies the record that starts `text`, with stand-ins. Also gives its length in `text`. If the
/// text ends before the record does, so does the copy.
pub(super) fn mended(text: &[u8]) -> (Vec<u8>, usize) {
    let mut copy = Vec::new();
    let mut at = 0;
    let mut depth = 0_usize;
    let mut in_string = false;
    while let rest @ [byte, ..] = &text[at..] {
        let mut length = 1;
        let mut stand_in = None;
        match byte {
            b'"' => in_string = !in_string,
            b'\\' if in_string => length = rest.len().min(2),
            _ if in_string => {}
            b'{' | b'[' => depth += 1,
            b'}' | b']' => depth = depth.saturating_sub(1),
            b'N' | b'I' | b'-' => {
                if let Some(found) = BARE.iter().find(|(word, _)| rest.starts_with(word.as_bytes()))
                {
                    length = found.0.len();
                    stand_in = Some(found.1.as_bytes());
                } else if BARE.iter().any(|(word, _)| word.as_bytes().starts_with(rest)) {
                    break;
                }
            }
            _ => {}
        }
        copy.extend_from_slice(stand_in.unwrap_or(&rest[..length]));
        at += length;
        if depth == 0 && !in_string {
            break;
        }
    }
    (copy, at)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_bare_words_of_the_first_record_are_replaced() {
        let record = r#"{"NaN": [NaN, -Infinity, -1], "s": "\" NaN }"}"#;
        let (copy, length) = mended(format!("{record}\n{{\"a\": NaN}}").as_bytes());
        assert_eq!(length, record.len());
        assert_eq!(
            plainly(std::str::from_utf8(&copy).unwrap()),
            r#"{"NaN": ["NaN", "-Infinity", -1], "s": "\" NaN }"}"#
        );
    }

    #[test]
    fn a_word_that_is_cut_off_is_left_out() {
        assert_eq!(mended(b"[1, -Infi").0, b"[1, ");
    }
}
