//! Reads PostgreSQL's regular expressions, the "advanced" ones of its manual, and their flags.

use std::rc::Rc;

use super::tree::{Anchor, CLASSES, CharacterSet, Member, Node, Preference, Repeat};
use crate::error::{Error, ErrorKind, Result};

/// The least and the most repeats, and whether few or many are preferred.
type Quantifier = (usize, Option<usize>, Option<Preference>);

/// These bound the depth of recursion, here and in matching.
const MOST_NESTING: usize = 100;
const MOST_PIECES: usize = 20_000;
const HIGHEST_BACK_REFERENCE: usize = 99;
/// PostgreSQL stops at 255.
const HIGHEST_COUNT: usize = 65_535;

/// What the letters of a function's last argument, or of a leading `(?i)`, ask for.
#[derive(Debug, Clone, Copy, Default)]
pub struct Flags {
    pub global: bool,
    pub any_case: bool,
    /// `.` and `[^a]` do not match a line end.
    pub stops_at_lines: bool,
    /// `^` and `$` match beside a line end.
    pub anchors_at_lines: bool,
    /// White space and `#` comments are passed over.
    pub expanded: bool,
    /// No character is special.
    literal: bool,
}

impl Flags {
    pub fn parse(letters: &str) -> Result<Self> {
        let mut flags = Self::default();
        for letter in letters.chars() {
            if letter == 'g' {
                flags.global = true;
            } else if !flags.set(letter)? {
                return Err(ErrorKind::InvalidParameterValue
                    .error(format!("invalid regular expression option: \"{letter}\"")));
            }
        }
        Ok(flags)
    }

    /// False if the letter is no flag.
    fn set(&mut self, letter: char) -> Result<bool> {
        match letter {
            'i' | 'c' => self.any_case = letter == 'i',
            'x' | 't' => self.expanded = letter == 'x',
            'q' => self.literal = true,
            'm' | 'n' | 'p' | 's' | 'w' => {
                self.stops_at_lines = matches!(letter, 'm' | 'n' | 'p');
                self.anchors_at_lines = matches!(letter, 'm' | 'n' | 'w');
            }
            'b' | 'e' => {
                return Err(ErrorKind::FeatureNotSupported.error(format!(
                    "the regular expression option \"{letter}\" is not supported"
                )));
            }
            _ => return Ok(false),
        }
        Ok(true)
    }
}

/// A whole regular expression.
#[derive(Debug)]
pub struct Parsed {
    pub root: Node,
    pub groups: usize,
    pub any_case: bool,
}

pub fn invalid(reason: &str) -> Error {
    ErrorKind::InvalidRegularExpression.error(format!("invalid regular expression: {reason}"))
}

pub fn too_complex() -> Error {
    invalid("regular expression is too complex")
}

pub fn parse(pattern: &str, flags: Flags) -> Result<Parsed> {
    let mut parser =
        Parser { rest: pattern, flags, groups: Vec::new(), nesting: 0, pieces: 0, in_look: false };
    parser.leading_flags()?;

    let root = if parser.flags.literal {
        Node::Sequence(parser.rest.chars().map(character).collect())
    } else {
        let root = parser.alternatives()?;
        if !parser.rest.is_empty() {
            return Err(invalid("parentheses () not balanced"));
        }
        root
    };
    Ok(Parsed { root, groups: parser.groups.len(), any_case: parser.flags.any_case })
}

fn character(character: char) -> Node {
    Node::Character(CharacterSet::of(character))
}

/// What a backslash and the characters after it stand for.
enum Escape {
    Member(Member),
    Anchor(Anchor),
    BackReference(usize),
}

/// A place in a pattern.
struct Parser<'a> {
    rest: &'a str,
    flags: Flags,
    /// The body of each group so far, once it is closed.
    groups: Vec<Option<Rc<Node>>>,
    nesting: usize,
    pieces: usize,
    /// Inside a look-around, parentheses do not capture.
    in_look: bool,
}

impl<'a> Parser<'a> {
    fn eat(&mut self, text: &str) -> bool {
        let rest = self.rest.strip_prefix(text);
        self.rest = rest.unwrap_or(self.rest);
        rest.is_some()
    }

    fn next(&mut self) -> Option<char> {
        let mut characters = self.rest.chars();
        let first = characters.next();
        self.rest = characters.as_str();
        first
    }

    /// The text before `end`, which is passed too.
    fn until(&mut self, end: &str) -> Option<&'a str> {
        let (before, rest) = self.rest.split_once(end)?;
        self.rest = rest;
        Some(before)
    }

    /// A number of `least` to `most` digits.
    fn number(&mut self, radix: u32, least: usize, most: usize) -> Option<usize> {
        let length = self.rest.chars().take(most).take_while(|c| c.is_digit(radix)).count();
        let (digits, rest) = self.rest.split_at(length);
        self.rest = rest;
        usize::from_str_radix(digits, radix).ok().filter(|_| length >= least)
    }

    fn leading_flags(&mut self) -> Result<()> {
        if self.flags.literal || self.eat("***=") {
            self.flags.literal = true;
            return Ok(());
        }
        self.eat("***:");

        let after = self.rest.strip_prefix("(?");
        if let Some(letters) = after.filter(|after| after.starts_with(char::is_alphabetic)) {
            self.rest = letters;
            let wrong = || invalid("invalid embedded option");
            for letter in self.until(")").ok_or_else(wrong)?.chars() {
                if !self.flags.set(letter)? {
                    return Err(wrong());
                }
            }
        }
        Ok(())
    }

    /// Passes over comments, and in the expanded syntax over white space.
    fn skip_ignored(&mut self) {
        loop {
            if self.flags.expanded {
                self.rest = self.rest.trim_start();
            }
            let end = match () {
                () if self.eat("(?#") => ")",
                () if self.flags.expanded && self.eat("#") => "\n",
                () => return,
            };
            if self.until(end).is_none() {
                self.rest = "";
            }
        }
    }

    fn alternatives(&mut self) -> Result<Node> {
        let mut branches = vec![self.branch()?];
        while self.eat("|") {
            branches.push(self.branch()?);
        }
        Ok(if branches.len() == 1 { branches.remove(0) } else { Node::Alternatives(branches) })
    }

    /// Pieces up to a `|`, a `)` or the end.
    ///
    /// When a match is shared out, neighbours that capture nothing and agree in their preference
    /// count as one part. So `a*b*(c)d*?e*` is a sequence of `a*b*`, `(c)`, `d*?` and `e*`.
    fn branch(&mut self) -> Result<Node> {
        let mut parts = Vec::new();
        let mut run = Vec::new();
        let mut run_preference = None;
        loop {
            self.skip_ignored();
            if self.rest.is_empty() || self.rest.starts_with(['|', ')']) {
                break;
            }
            let piece = self.piece()?;

            let preference = run_preference.or(piece.preference());
            let disagrees = match preference {
                Some(Preference::Longest) => piece.has_preference(Preference::Shortest),
                Some(Preference::Shortest) => piece.has_preference(Preference::Longest),
                None => false,
            };
            if disagrees || piece.involves_groups() {
                parts.extend((!run.is_empty()).then(|| Node::Sequence(std::mem::take(&mut run))));
                parts.push(piece);
                run_preference = None;
            } else {
                run.push(piece);
                run_preference = preference;
            }
        }
        parts.extend((!run.is_empty()).then_some(Node::Sequence(run)));
        Ok(if parts.len() == 1 { parts.remove(0) } else { Node::Sequence(parts) })
    }

    /// An atom and its quantifier, if it has one.
    fn piece(&mut self) -> Result<Node> {
        self.pieces += 1;
        if self.pieces > MOST_PIECES {
            return Err(too_complex());
        }
        if self.quantifier()?.is_some() {
            return Err(invalid("quantifier operand invalid"));
        }
        let body = self.atom()?;
        if matches!(body, Node::Anchor(_) | Node::Look { .. }) {
            return Ok(body);
        }

        self.skip_ignored();
        Ok(match self.quantifier()? {
            None => body,
            // What is left out has no preference either.
            Some((_, Some(0), _)) => Node::Sequence(Vec::new()),
            Some((min, max, preference)) => {
                Node::Repeat(Repeat { body: Box::new(body), min, max, preference })
            }
        })
    }

    fn quantifier(&mut self) -> Result<Option<Quantifier>> {
        let mut has_preference = true;
        let (min, max) = match self.rest.as_bytes() {
            [b'*', ..] => (0, None),
            [b'+', ..] => (1, None),
            [b'?', ..] => (0, Some(1)),
            [b'{', b'0'..=b'9', ..] => {
                self.next();
                let wrong = || invalid("invalid repetition count(s)");
                let min = self.number(10, 1, 9).ok_or_else(wrong)?;
                has_preference = self.eat(",");
                let max = if has_preference { self.number(10, 1, 9) } else { Some(min) };
                let highest = max.unwrap_or(min);
                if !self.rest.starts_with('}') || min > highest || highest > HIGHEST_COUNT {
                    return Err(wrong());
                }
                (min, max)
            }
            _ => return Ok(None),
        };
        self.next();
        let preference = if self.eat("?") { Preference::Shortest } else { Preference::Longest };
        Ok(Some((min, max, has_preference.then_some(preference))))
    }

    fn atom(&mut self) -> Result<Node> {
        let by_lines = self.flags.anchors_at_lines;
        Ok(match self.next().unwrap_or_default() {
            '(' => self.parenthesized()?,
            '[' if self.eat("[:<:]]") => Node::Anchor(Anchor::WordStart),
            '[' if self.eat("[:>:]]") => Node::Anchor(Anchor::WordEnd),
            '[' => self.brackets()?,
            '.' => self.all_but(Vec::new()),
            '^' => Node::Anchor(if by_lines { Anchor::LineStart } else { Anchor::TextStart }),
            '$' => Node::Anchor(if by_lines { Anchor::LineEnd } else { Anchor::TextEnd }),
            '\\' => match self.escape()? {
                Escape::Member(member) => {
                    Node::Character(CharacterSet { negated: false, members: vec![member] })
                }
                Escape::Anchor(anchor) => Node::Anchor(anchor),
                Escape::BackReference(number) => {
                    let is_allowed = !self.in_look && number <= HIGHEST_BACK_REFERENCE;
                    let body = self.groups.get(number - 1).filter(|_| is_allowed).cloned();
                    let body =
                        body.flatten().ok_or_else(|| invalid("invalid backreference number"));
                    Node::BackReference { number, body: body? }
                }
            },
            other => character(other),
        })
    }

    fn all_but(&self, mut members: Vec<Member>) -> Node {
        if self.flags.stops_at_lines {
            members.push(Member::Range('\n', '\n'));
        }
        Node::Character(CharacterSet { negated: true, members })
    }

    /// What follows a `(`.
    fn parenthesized(&mut self) -> Result<Node> {
        let look = ["?=", "?!", "?<=", "?<!"].into_iter().find(|opening| self.eat(opening));
        let captures = look.is_none() && !self.eat("?:") && !self.in_look;
        if captures {
            self.groups.push(None);
        }
        let number = self.groups.len();

        self.nesting += 1;
        if self.nesting > MOST_NESTING {
            return Err(too_complex());
        }
        let was_in_look = self.in_look;
        self.in_look |= look.is_some();
        let body = self.alternatives()?;
        self.in_look = was_in_look;
        self.nesting -= 1;
        if !self.eat(")") {
            return Err(invalid("parentheses () not balanced"));
        }

        Ok(match look {
            Some(opening) => Node::Look {
                ahead: !opening.contains('<'),
                negated: opening.ends_with('!'),
                body: Box::new(body),
            },
            None if captures => {
                let body = Rc::new(body);
                self.groups[number - 1] = Some(body.clone());
                Node::Group { number, body }
            }
            None => Node::Sequence(vec![body]),
        })
    }

    /// What follows a `[`.
    fn brackets(&mut self) -> Result<Node> {
        let negated = self.eat("^");
        let mut members = Vec::new();
        let is_before_dash = |rest: &str| rest.starts_with('-') && !rest.starts_with("-]");
        while members.is_empty() || !self.eat("]") {
            let mut member = self.member()?;
            if is_before_dash(self.rest) {
                self.next();
                member = match (member, self.member()?) {
                    (Member::Range(first, _), Member::Range(last, _))
                        if first <= last && !is_before_dash(self.rest) =>
                    {
                        Member::Range(first, last)
                    }
                    _ => return Err(invalid("invalid character range")),
                };
            }
            members.push(member);
        }
        Ok(match negated {
            true => self.all_but(members),
            false => Node::Character(CharacterSet { negated, members }),
        })
    }

    /// A character or a class between brackets.
    fn member(&mut self) -> Result<Member> {
        let unclosed = || invalid("brackets [] not balanced");
        let only = match self.next().ok_or_else(unclosed)? {
            '[' if self.eat(":") => {
                return named_class(self.until(":]").ok_or_else(unclosed)?, false);
            }
            '[' if self.rest.starts_with(['.', '=']) => {
                let end = if self.next() == Some('.') { ".]" } else { "=]" };
                let name = self.until(end).ok_or_else(unclosed)?;
                name.parse().map_err(|_| invalid("invalid collating element"))?
            }
            '\\' => {
                return match self.escape()? {
                    Escape::Member(member) => Ok(member),
                    _ => Err(invalid("invalid escape \\ sequence")),
                };
            }
            other => other,
        };
        Ok(Member::Range(only, only))
    }

    /// What follows a backslash.
    fn escape(&mut self) -> Result<Escape> {
        let wrong = || invalid("invalid escape \\ sequence");
        let start = self.rest;
        let letter = self.next().ok_or_else(wrong)?;
        let class = |name| named_class(name, letter.is_uppercase()).map(Escape::Member);
        let code = match letter {
            'd' | 'D' => return class("digit"),
            's' | 'S' => return class("space"),
            'w' | 'W' => return class("word"),
            'A' => return Ok(Escape::Anchor(Anchor::TextStart)),
            'Z' => return Ok(Escape::Anchor(Anchor::TextEnd)),
            'm' => return Ok(Escape::Anchor(Anchor::WordStart)),
            'M' => return Ok(Escape::Anchor(Anchor::WordEnd)),
            'y' => return Ok(Escape::Anchor(Anchor::WordEdge)),
            'Y' => return Ok(Escape::Anchor(Anchor::NoWordEdge)),
            'a' => Some(0x07),
            'b' => Some(0x08),
            't' => Some(0x09),
            'n' => Some(0x0a),
            'v' => Some(0x0b),
            'f' => Some(0x0c),
            'r' => Some(0x0d),
            'e' => Some(0x1b),
            'B' => Some('\\' as usize),
            'c' => self.next().map(|control| control as usize & 0x1f),
            'u' => self.number(16, 4, 4),
            'U' => self.number(16, 8, 8),
            'x' => self.number(16, 1, 255),
            '0'..='9' => {
                // Several digits are an octal code, unless there has been a group of that number.
                self.rest = start;
                let number = self.number(10, 1, 9).ok_or_else(wrong)?;
                if letter != '0' && (number < 10 || number <= self.groups.len()) {
                    return Ok(Escape::BackReference(number));
                }
                self.rest = start;
                self.number(8, 1, if letter < '4' { 3 } else { 2 })
            }
            _ if letter.is_ascii_alphabetic() => None,
            _ => Some(letter as usize),
        };
        let only = code.and_then(|code| char::from_u32(code.try_into().ok()?)).ok_or_else(wrong)?;
        Ok(Escape::Member(Member::Range(only, only)))
    }
}

fn named_class(name: &str, negated: bool) -> Result<Member> {
    let class = CLASSES.iter().find(|class| class.name == name);
    Ok(Member::Class { class: class.ok_or_else(|| invalid("invalid character class"))?, negated })
}
