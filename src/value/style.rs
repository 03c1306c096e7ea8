//! The settings that decide how a cast to text writes floats and bytes.

/// A session's `extra_float_digits` and `bytea_output`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct TextStyle {
    /// At most 1, since all above zero mean the same: the shortest text that is exact.
    pub extra_float_digits: i32,
    pub escape_bytea: bool,
}

impl Default for TextStyle {
    fn default() -> Self {
        Self { extra_float_digits: 1, escape_bytea: false }
    }
}

impl TextStyle {
    /// How a plan spells it, such as `0 escape`. The default goes unsaid.
    pub fn name(self) -> Option<String> {
        let bytes = if self.escape_bytea { "escape" } else { "hex" };
        (self != Self::default()).then(|| format!("{} {bytes}", self.extra_float_digits))
    }

    pub fn named(name: &str) -> Option<Self> {
        let (digits, bytes) = name.split_once(' ')?;
        Some(Self { extra_float_digits: digits.parse().ok()?, escape_bytea: bytes == "escape" })
    }
}
