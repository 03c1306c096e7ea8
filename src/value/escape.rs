//! Text made safe to show. A control character in data could otherwise forge a line of a log, or
//! give orders to a terminal.

/// The text on one line, with each control character but the tab written as an escape.
pub(crate) fn escape_line(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '\n' => shown.push_str("\\n"),
            '\r' => shown.push_str("\\r"),
            '\t' => shown.push(character),
            // These two are spelled as psql spells them.
            _ if character.is_ascii_control() => {
                shown.push_str(&format!("\\x{:02X}", u32::from(character)));
            }
            _ if character.is_control() || reorders_text(character) => {
                shown.push_str(&format!("\\u{:04X}", u32::from(character)));
            }
            _ => shown.push(character),
        }
    }
    shown
}

/// Whether a character has a terminal show what follows it in another direction.
fn reorders_text(character: char) -> bool {
    matches!(character, '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
}

/// The same as [`escape_line`], but line feeds stay.
pub(crate) fn escape_lines(text: &str) -> String {
    text.split('\n').map(escape_line).collect::<Vec<_>>().join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_control_characters_change() {
        let text = "é\\\t\x1b[2J\r\n\0\x7f\u{9b}";
        assert_eq!(escape_line(text), "é\\\t\\x1B[2J\\r\\n\\x00\\x7F\\u009B");
        assert_eq!(escape_lines(text), "é\\\t\\x1B[2J\\r\n\\x00\\x7F\\u009B");
        assert_eq!(escape_line("a\u{202e}b"), "a\\u202Eb");
    }
}
