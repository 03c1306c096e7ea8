//! A regular expression, taken apart.

use std::rc::Rc;

/// A part of a regular expression.
#[derive(Debug)]
pub enum Node {
    /// One character out of a set.
    Character(CharacterSet),
    Anchor(Anchor),
    /// `(?=x)`, `(?!x)`, `(?<=x)` or `(?<!x)`.
    Look {
        ahead: bool,
        negated: bool,
        body: Box<Node>,
    },
    /// Parentheses that capture, numbered from 1.
    Group {
        number: usize,
        body: Rc<Node>,
    },
    /// `\1`, with the body of the group that it names.
    BackReference {
        number: usize,
        body: Rc<Node>,
    },
    Sequence(Vec<Node>),
    Alternatives(Vec<Node>),
    Repeat(Repeat),
}

/// `x*`, `x+`, `x?` or `x{min,max}`.
#[derive(Debug)]
pub struct Repeat {
    pub body: Box<Node>,
    pub min: usize,
    pub max: Option<usize>,
    /// `None` for `x{n}`, which leaves the choice to its body.
    pub preference: Option<Preference>,
}

/// Which of several matches that start at one place is taken.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Preference {
    Longest,
    Shortest,
}

/// A test of a place between two characters.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Anchor {
    TextStart,
    TextEnd,
    LineStart,
    LineEnd,
    WordStart,
    WordEnd,
    WordEdge,
    NoWordEdge,
}

/// The characters that are in any of `members`, or if `negated` in none.
#[derive(Debug)]
pub struct CharacterSet {
    pub negated: bool,
    pub members: Vec<Member>,
}

/// What may stand between brackets.
#[derive(Debug, Clone, Copy)]
pub enum Member {
    Range(char, char),
    Class { class: &'static CharacterClass, negated: bool },
}

/// A class such as `[:alpha:]`.
#[derive(Debug)]
pub struct CharacterClass {
    pub name: &'static str,
    /// What stands for it between brackets in the `regex` crate.
    pub spelling: &'static str,
    pub contains: fn(char) -> bool,
}

/// The classes as a UTF-8 locale has them: letters are those of any script, and digits are ASCII's.
#[rustfmt::skip]
pub static CLASSES: [CharacterClass; 14] = [
    class("alpha", r"\p{Alphabetic}", char::is_alphabetic),
    class("alnum", r"\p{Alphabetic}0-9", is_alphanumeric),
    class("word", r"\p{Alphabetic}0-9_", is_word),
    class("digit", "0-9", |c| c.is_ascii_digit()),
    class("xdigit", "0-9a-fA-F", |c| c.is_ascii_hexdigit()),
    class("upper", r"\p{Uppercase}", char::is_uppercase),
    class("lower", r"\p{Lowercase}", char::is_lowercase),
    class("space", r"\s--[\x85\xa0\u2007\u202f]", is_space),
    class("blank", r" \t", |c| c == ' ' || c == '\t'),
    class("cntrl", r"\p{Cc}", char::is_control),
    class("print", r"\P{Cc}", |c| !c.is_control()),
    class("graph", r"[^\s\p{Cc}]", is_visible),
    class("punct", r"[^\s\p{Cc}\p{Alphabetic}0-9]", |c| is_visible(c) && !is_alphanumeric(c)),
    class("ascii", r"\x00-\x7f", |c| c.is_ascii()),
];

const fn class(
    name: &'static str,
    spelling: &'static str,
    contains: fn(char) -> bool,
) -> CharacterClass {
    CharacterClass { name, spelling, contains }
}

fn is_alphanumeric(character: char) -> bool {
    character.is_alphabetic() || character.is_ascii_digit()
}

pub fn is_word(character: char) -> bool {
    is_alphanumeric(character) || character == '_'
}

/// The spaces at which a line may not be broken do not count.
fn is_space(character: char) -> bool {
    character.is_whitespace() && !matches!(character, '\u{85}' | '\u{a0}' | '\u{2007}' | '\u{202f}')
}

fn is_visible(character: char) -> bool {
    !character.is_whitespace() && !character.is_control()
}

impl CharacterSet {
    pub fn of(character: char) -> Self {
        Self { negated: false, members: vec![Member::Range(character, character)] }
    }

    /// The set's character, if it has just one.
    pub fn only(&self) -> Option<char> {
        match self.members[..] {
            [Member::Range(first, last)] if first == last && !self.negated => Some(first),
            _ => None,
        }
    }

    pub fn contains(&self, character: char, any_case: bool) -> bool {
        let is_member = |character: char| {
            self.members.iter().any(|member| match *member {
                Member::Range(first, last) => (first..=last).contains(&character),
                Member::Class { class, negated } => (class.contains)(character) != negated,
            })
        };
        let found =
            is_member(character) || (any_case && other_cases(character).into_iter().any(is_member));
        found != self.negated
    }
}

/// A character in lower case and in upper case, where each is one character.
pub fn other_cases(character: char) -> [char; 2] {
    let single = |cased: &mut dyn Iterator<Item = char>| match (cased.next(), cased.next()) {
        (Some(only), None) => only,
        _ => character,
    };
    [single(&mut character.to_lowercase()), single(&mut character.to_uppercase())]
}

impl Node {
    /// Whether this node or one inside it passes a test.
    pub fn any(&self, test: &dyn Fn(&Node) -> bool) -> bool {
        test(self)
            || match self {
                Self::Group { body, .. } => body.any(test),
                Self::Repeat(repeat) => repeat.body.any(test),
                Self::Sequence(parts) | Self::Alternatives(parts) => {
                    parts.iter().any(|part| part.any(test))
                }
                _ => false,
            }
    }

    pub fn refers_back(&self) -> bool {
        self.any(&|node| matches!(node, Self::BackReference { .. }))
    }

    /// Whether it matters how a match is shared out among this node's parts.
    pub fn involves_groups(&self) -> bool {
        self.any(&|node| matches!(node, Self::Group { .. } | Self::BackReference { .. }))
    }

    /// The preference of the first quantifier that has one. Alternatives prefer the longest match.
    pub fn preference(&self) -> Option<Preference> {
        match self {
            Self::Group { body, .. } => body.preference(),
            Self::Repeat(repeat) => repeat.preference.or_else(|| repeat.body.preference()),
            Self::Sequence(parts) => parts.iter().find_map(Self::preference),
            Self::Alternatives(_) => Some(Preference::Longest),
            _ => None,
        }
    }

    /// Whether this node or one inside it has a preference.
    pub fn has_preference(&self, preference: Preference) -> bool {
        self.any(&|node| match node {
            Self::Repeat(repeat) => repeat.preference == Some(preference),
            Self::Alternatives(_) => preference == Preference::Longest,
            _ => false,
        })
    }
}
