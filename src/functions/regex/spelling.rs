//! Respells a regular expression for the `regex` crate, and tells when that finds the same match.
//!
//! Both find a match at the same place. But the crate takes the first match that it comes to there,
//! as Perl does, and PostgreSQL the longest: in `Mrs`, `Mr|Mrs` matches `Mr` and `Mrs`.

use std::cmp::Reverse;

use super::parser::Parsed;
use super::tree::{Anchor, CharacterSet, Member, Node, Preference};

/// `None` if there is a back-reference or a look-around, which the crate lacks.
pub fn respell(parsed: &Parsed) -> Option<String> {
    let mut out = String::from(if parsed.any_case { "(?i)" } else { "" });
    write_whole(&parsed.root, &mut out)?;
    Some(out)
}

/// Writes a node that has the pattern, or a pair of parentheses, to itself.
fn write_whole(node: &Node, out: &mut String) -> Option<()> {
    let Node::Alternatives(branches) = node else { return write(node, out) };
    let mut branches: Vec<&Node> = branches.iter().collect();
    if !node.involves_groups() {
        branches.sort_by_key(|branch| Reverse(width(branch)));
    }
    for (position, branch) in branches.into_iter().enumerate() {
        out.extend((position > 0).then_some('|'));
        write(branch, out)?;
    }
    Some(())
}

fn write_enclosed(opening: &str, node: &Node, out: &mut String) -> Option<()> {
    out.push_str(opening);
    write_whole(node, out)?;
    out.push(')');
    Some(())
}

fn write(node: &Node, out: &mut String) -> Option<()> {
    match node {
        Node::Character(set) => write_set(set, out),
        Node::Anchor(anchor) => out.push_str(match anchor {
            Anchor::TextStart => "^",
            Anchor::TextEnd => "$",
            Anchor::LineStart => "(?m:^)",
            Anchor::LineEnd => "(?m:$)",
            Anchor::WordStart => r"\b{start}",
            Anchor::WordEnd => r"\b{end}",
            Anchor::WordEdge => r"\b",
            Anchor::NoWordEdge => r"\B",
        }),
        Node::Look { .. } | Node::BackReference { .. } => return None,
        Node::Group { body, .. } => write_enclosed("(", body, out)?,
        Node::Alternatives(_) => write_enclosed("(?:", node, out)?,
        Node::Sequence(parts) => parts.iter().try_for_each(|part| write(part, out))?,
        Node::Repeat(repeat) => {
            write_enclosed("(?:", &repeat.body, out)?;
            let max = repeat.max.map(|max| max.to_string()).unwrap_or_default();
            out.push_str(&format!("{{{},{max}}}", repeat.min));
            out.extend((repeat.preference == Some(Preference::Shortest)).then_some('?'));
        }
    }
    Some(())
}

fn write_set(set: &CharacterSet, out: &mut String) {
    let escaped = |character: char| regex::escape(character.encode_utf8(&mut [0; 4]));
    if let Some(only) = set.only() {
        return out.push_str(&escaped(only));
    }
    if set.members.is_empty() {
        return out.push_str("(?s:.)");
    }
    let negation = |negated| if negated { "^" } else { "" };
    let members = set.members.iter().map(|member| match *member {
        Member::Range(first, last) => format!("{}-{}", escaped(first), escaped(last)),
        Member::Class { class, negated } => format!("[{}{}]", negation(negated), class.spelling),
    });
    out.push_str(&format!("[{}{}]", negation(set.negated), members.collect::<String>()));
}

/// How many characters a node matches, if that is fixed and it has no alternatives.
fn width(node: &Node) -> Option<usize> {
    match node {
        Node::Character(_) => Some(1),
        Node::Anchor(_) => Some(0),
        Node::Group { body, .. } => width(body),
        Node::Sequence(parts) => {
            parts.iter().try_fold(0_usize, |sum, part| sum.checked_add(width(part)?))
        }
        Node::Repeat(repeat) if repeat.max == Some(repeat.min) => {
            width(&repeat.body)?.checked_mul(repeat.min)
        }
        _ => None,
    }
}

/// The parts of a sequence, without the parentheses around them.
fn flatten<'a>(node: &'a Node, pieces: &mut Vec<&'a Node>) {
    match node {
        Node::Sequence(parts) => parts.iter().for_each(|part| flatten(part, pieces)),
        Node::Group { body, .. } => flatten(body, pieces),
        piece => pieces.push(piece),
    }
}

/// Whether the crate's match and groups are sure to be PostgreSQL's.
///
/// That is so for a chain of repeated characters with one preference, such as `(\w+)@(.*)\.com`. Of
/// two ways to match it, taking the later end of each piece gives a third. So the way in which each
/// piece in turn takes all that it can is also the longest of all.
///
/// The chain may follow one piece whose longer matches the crate tries first, such as `(?:www\.)?`
/// or `Mr|Mrs`, if the pieces before that can match in only one way, as `https?://` can.
pub fn matches_alike(parsed: &Parsed) -> bool {
    let root = &parsed.root;
    if root.has_preference(Preference::Longest) && root.has_preference(Preference::Shortest) {
        return false;
    }
    let mut pieces = Vec::new();
    flatten(root, &mut pieces);

    let mut has_one_way = true;
    for (position, piece) in pieces.iter().enumerate() {
        let is_longest_first = match piece {
            _ if width(piece).is_some() => continue,
            Node::Repeat(repeat) => {
                if let Node::Character(repeated) = &*repeat.body {
                    let next = match pieces.get(position + 1) {
                        Some(Node::Character(next)) => next.only(),
                        _ => None,
                    };
                    has_one_way &=
                        next.is_some_and(|next| !repeated.contains(next, parsed.any_case));
                    continue;
                }
                width(&repeat.body).is_some_and(|width| width > 0)
            }
            Node::Alternatives(branches) => {
                !piece.involves_groups() && branches.iter().all(|branch| width(branch).is_some())
            }
            _ => false,
        };
        if !(is_longest_first && has_one_way) {
            return false;
        }
        has_one_way = false;
    }
    true
}
