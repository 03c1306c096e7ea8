//! Booleans as text, in values, settings and options alike.

/// Each word, the fewest of its letters that tell it from the others, and its meaning.
const WORDS: [(&str, usize, bool); 8] = [
    ("true", 1, true),
    ("false", 1, false),
    ("yes", 1, true),
    ("no", 1, false),
    ("on", 2, true),
    ("off", 2, false),
    ("1", 1, true),
    ("0", 1, false),
];

/// Reads a boolean as PostgreSQL does: in any letter case, between any spaces, and cut as short as
/// leaves no doubt.
pub fn parse_boolean(text: impl AsRef<[u8]>) -> Option<bool> {
    let text = text.as_ref().trim_ascii();
    WORDS.iter().find_map(|&(word, fewest, meaning)| {
        let start = word.as_bytes().get(..text.len())?;
        (text.len() >= fewest && start.eq_ignore_ascii_case(text)).then_some(meaning)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_word_may_be_cut_short_while_it_leaves_no_doubt() {
        for text in ["t", "TRU", " true\n", "y", "Yes", "on", "1"] {
            assert_eq!(parse_boolean(text), Some(true), "{text}");
        }
        for text in ["f", "fals", "n", "NO", "of", "off", "0"] {
            assert_eq!(parse_boolean(text), Some(false), "{text}");
        }
        for text in ["", " ", "o", "truee", "on_", "11", "000", "2"] {
            assert_eq!(parse_boolean(text), None, "{text}");
        }
    }
}
