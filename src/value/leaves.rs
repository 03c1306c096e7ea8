//! Which parts of a nested value are JSON or `character(n)`, though Arrow knows them only as text.

/// What one of the innermost parts of a type is: an array's element, or a struct's member.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Leaf {
    Json,
    /// Text whose trailing spaces do not count in a comparison.
    Character,
    Other,
}

impl Leaf {
    /// How a plan spells a type's leaves: a letter for each, in the order in which they are shown.
    pub fn spell(leaves: &[Self]) -> String {
        let letter = |leaf: &Self| match leaf {
            Self::Json => 'j',
            Self::Character => 'c',
            Self::Other => '-',
        };
        leaves.iter().map(letter).collect()
    }

    pub fn spelled(letters: &str) -> impl Iterator<Item = Self> {
        letters.chars().map(|letter| match letter {
            'j' => Self::Json,
            'c' => Self::Character,
            _ => Self::Other,
        })
    }
}
