//! Takes apart the text of an array, such as `{a,"b c",NULL}` or `{{1,2},{3,4}}`.

/// How many dimensions a text has, if it is an array.
pub fn array_depth(text: &str) -> usize {
    text.bytes().filter(|byte| !byte.is_ascii_whitespace()).take_while(|&byte| byte == b'{').count()
}

/// The texts between an array's commas, as they are written. Each may be an array again.
pub fn array_items(text: &str) -> Option<Vec<&str>> {
    let inside = text.trim_ascii().strip_prefix('{')?.strip_suffix('}')?;
    if inside.trim_ascii().is_empty() {
        return Some(Vec::new());
    }

    let mut items = Vec::new();
    let mut start = 0;
    let mut depth = 0_usize;
    let mut in_quotes = false;
    let mut bytes = inside.bytes().enumerate();
    while let Some((position, byte)) = bytes.next() {
        match byte {
            b'\\' => {
                bytes.next()?;
            }
            b'"' => in_quotes = !in_quotes,
            _ if in_quotes => {}
            b'{' => depth += 1,
            b'}' => depth = depth.checked_sub(1)?,
            b',' if depth == 0 => {
                items.push(&inside[start..position]);
                start = position + 1;
            }
            _ => {}
        }
    }
    items.push(&inside[start..]);
    (depth == 0 && !in_quotes).then_some(items)
}

/// The elements of an array of one dimension.
pub fn array_elements(text: &str) -> Option<Vec<Option<String>>> {
    array_items(text)?.into_iter().map(element).collect()
}

/// An item without its quotes, its escapes and the spaces around it. The inner `None` is NULL.
fn element(item: &str) -> Option<Option<String>> {
    let bare = item.trim_ascii();
    if bare.eq_ignore_ascii_case("null") {
        return Some(None);
    }
    let quoted = bare.strip_prefix('"');
    let mut characters = match quoted {
        Some(quoted) => quoted.strip_suffix('"')?.chars(),
        None if bare.is_empty() => return None,
        None => item.trim_ascii_start().chars(),
    };

    let mut out = String::new();
    // Spaces at the end count only if they are quoted or escaped.
    let mut kept = 0;
    while let Some(character) = characters.next() {
        match character {
            '\\' => out.push(characters.next()?),
            '"' => return None,
            '{' | '}' if quoted.is_none() => return None,
            _ => out.push(character),
        }
        if quoted.is_some() || !character.is_ascii_whitespace() {
            kept = out.len();
        }
    }
    out.truncate(kept);
    Some(Some(out))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_and_backslashes_protect_what_they_cover() {
        let elements = array_elements(r#" { a b , " {,\"" , a\,\  , null, "null", N\ULL } "#);
        let expected = [Some("a b"), Some(" {,\""), Some("a, "), None, Some("null"), Some("NULL")];
        assert_eq!(elements.unwrap(), expected.map(|text| text.map(str::to_owned)));
    }

    #[test]
    fn inner_arrays_stay_whole() {
        assert_eq!(array_depth(r#" { {"{"}}"#), 2);
        assert_eq!(array_items(r#"{{1,2},{"}",4}}"#).unwrap(), ["{1,2}", r#"{"}",4}"#]);
    }

    #[test]
    fn malformed_arrays_are_refused() {
        for text in ["", "{", "{a,}", "{,}", "{}}", r#"{"a" b}"#, r#"{a"b"}"#, r"{a\}", "{{a}}"] {
            assert_eq!(array_elements(text), None, "{text}");
        }
    }
}
