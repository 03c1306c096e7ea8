//! A short SELECT with the constants of its `= constant` tests taken out, found without parsing it.
//!
//! Two texts of one shape parse alike but for those constants. Any text that leaves room for doubt
//! has no shape.

const LONGEST: usize = 2048;

#[derive(Debug)]
pub enum Constant {
    Number(String),
    Text(String),
}

#[derive(Debug)]
pub struct Shape {
    /// The text, with `$1`, `$2` and so on in place of the constants.
    pub text: String,
    pub constants: Vec<Constant>,
}

impl Shape {
    pub fn of(sql: &str) -> Option<Self> {
        let mut rest = sql.trim_ascii().trim_end_matches(';');
        if rest.len() > LONGEST || !rest.get(..6)?.eq_ignore_ascii_case("select") {
            return None;
        }
        let mut shape = Self { text: String::with_capacity(rest.len() + 4), constants: Vec::new() };
        while let Some(position) = rest.find(['\'', '"', '=', '$', ';', '\\', '-', '/']) {
            let (before, from) = rest.split_at(position);
            let length = match from.as_bytes() {
                [b'\'' | b'"', ..] => quoted_length(from)?,
                [b'$' | b';' | b'\\', ..] | [b'-', b'-', ..] | [b'/', b'*', ..] => return None,
                _ => 1,
            };
            shape.text.push_str(&rest[..position + length]);
            rest = &from[length..];
            let is_equality = from.starts_with('=') && !before.ends_with(['<', '>', '!', ':']);
            if let Some((constant, after)) =
                is_equality.then(|| take_constant(rest.trim_ascii_start())).flatten()
            {
                shape.constants.push(constant);
                shape.text.push_str(" $");
                shape.text.push_str(itoa::Buffer::new().format(shape.constants.len()));
                rest = after;
            }
        }
        shape.text.push_str(rest);
        (!shape.constants.is_empty()).then_some(shape)
    }
}

/// The length of the quoted string or name that `text` starts with. A backslash might be an escape,
/// so it has none.
fn quoted_length(text: &str) -> Option<usize> {
    let quote = char::from(text.as_bytes()[0]);
    let mut length = 0;
    while text[length..].starts_with(quote) {
        length += text[length + 1..].find(quote)? + 2;
    }
    (!text[..length].contains('\\')).then_some(length)
}

/// A constant that is a whole operand: the end, a parenthesis or a word follows it.
fn take_constant(text: &str) -> Option<(Constant, &str)> {
    let (constant, after) = if text.starts_with('\'') {
        let (quoted, after) = text.split_at(quoted_length(text)?);
        (Constant::Text(quoted[1..quoted.len() - 1].replace("''", "'")), after)
    } else {
        let unsigned = text.strip_prefix('-').unwrap_or(text);
        let after = unsigned.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
        if !unsigned.starts_with(|c: char| c.is_ascii_digit())
            || after.starts_with(|c: char| c.is_alphabetic())
        {
            return None;
        }
        (Constant::Number(text[..text.len() - after.len()].to_owned()), after)
    };
    let next = after.trim_ascii_start().chars().next();
    next.is_none_or(|next| next == ')' || next.is_ascii_alphabetic()).then_some((constant, after))
}
