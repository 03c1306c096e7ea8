//! Matches a regular expression by PostgreSQL's rules, where the `regex` crate cannot.
//!
//! A match is found in two steps, as in Henry Spencer's library, which PostgreSQL uses.
//!
//! 1. `reach` carries a set of places through the pattern. From place 0 of `abc`, `(a|ab)` reaches
//!    {1, 2}, and `(b?c?)` goes on to {1, 2, 3}. The match ends at the last of these, or at the
//!    first if the pattern prefers the shortest.
//! 2. `share_out` divides that text among the parts, earlier ones first. Going backwards from 3,
//!    `(b?c?)` can start at {1, 2, 3}. Of {1, 2} among those, `(a|ab)` prefers 2, and captures `ab`.
//!
//! In the first step a back-reference stands for anything that its group could match. The second
//! compares the texts, and tries the next choice if they differ.

use std::collections::BTreeSet;
use std::ops::Range;

use super::parser::{Parsed, too_complex};
use super::tree::{Anchor, CharacterSet, Node, Preference, Repeat, is_word, other_cases};
use crate::error::Result;
use crate::interrupt::checkpoint;

/// A search is given up after this much work, and `STEPS_A_BYTE` more for each byte of its text,
/// since nothing can cancel it meanwhile.
const MOST_STEPS: usize = 20_000_000;
const STEPS_A_BYTE: usize = 200;
/// A search passes a checkpoint at its first step, and after every so many.
const STEPS_A_LAP: usize = 1 << 16;

/// The bytes of a whole match, and then of each group that took part in it.
pub type Groups = Vec<Option<Range<usize>>>;

/// Byte offsets, in ascending order.
type Places = Vec<usize>;

/// How a node is passed through.
#[derive(Clone, Copy)]
struct Pass {
    forwards: bool,
    /// No character beyond this place is matched.
    limit: usize,
    /// Inside a back-reference, its group's anchors and look-arounds do not apply.
    ignores_anchors: bool,
}

impl Pass {
    fn forwards(limit: usize) -> Self {
        Self { forwards: true, limit, ignores_anchors: false }
    }

    fn backwards(limit: usize) -> Self {
        Self { forwards: false, limit, ignores_anchors: false }
    }
}

/// One search in one text.
pub struct Matcher<'a> {
    pattern: &'a Parsed,
    text: &'a str,
    groups: Groups,
    steps_left: usize,
}

impl<'a> Matcher<'a> {
    pub fn new(pattern: &'a Parsed, text: &'a str) -> Self {
        let steps_left = (MOST_STEPS + STEPS_A_BYTE * text.len()).next_multiple_of(STEPS_A_LAP);
        Self { pattern, text, groups: vec![None; pattern.groups + 1], steps_left }
    }

    /// The first match that starts at or after `from`. Its groups are sure to be set only
    /// `with_groups`.
    pub fn find(mut self, from: usize, with_groups: bool) -> Result<Option<Groups>> {
        let text = self.text;
        let root = &self.pattern.root;
        let shares_out = with_groups || root.refers_back();
        let mut first_end = usize::MAX;
        for start in (from..=text.len()).filter(|&start| text.is_char_boundary(start)) {
            // PostgreSQL tries the starts up to the first end of a possible match, and then begins
            // anew after that, but not at the end of the text.
            if first_end < start {
                if start == text.len() {
                    break;
                }
                first_end = usize::MAX;
            }
            let ends = self.reach(root, vec![start], Pass::forwards(text.len()))?;
            first_end = ends.first().map_or(first_end, |&end| first_end.min(end));
            for end in preferred(ends, root.preference()) {
                if !shares_out || self.share_out(root, start..end)? {
                    self.groups[0] = Some(start..end);
                    return Ok(Some(self.groups));
                }
            }
        }
        Ok(None)
    }

    fn spend(&mut self, steps: usize) -> Result<()> {
        let lap = self.steps_left / STEPS_A_LAP;
        self.steps_left = self.steps_left.checked_sub(steps).ok_or_else(too_complex)?;
        if self.steps_left / STEPS_A_LAP < lap { checkpoint() } else { Ok(()) }
    }

    /// Where matches of a node that begin at any of `places` can end.
    fn reach(&mut self, node: &Node, mut places: Places, pass: Pass) -> Result<Places> {
        self.spend(places.len())?;
        match node {
            _ if places.is_empty() => {}
            Node::Character(set) => places.retain_mut(|place| self.advance(set, place, pass)),
            Node::Anchor(_) | Node::Look { .. } if pass.ignores_anchors => {}
            Node::Anchor(anchor) => places.retain(|&place| self.holds(*anchor, place)),
            Node::Look { ahead, negated, body } => {
                let look =
                    if *ahead { Pass::forwards(self.text.len()) } else { Pass::backwards(0) };
                for place in std::mem::take(&mut places) {
                    if self.reach(body, vec![place], look)?.is_empty() == *negated {
                        places.push(place);
                    }
                }
            }
            Node::Group { body, .. } => places = self.reach(body, places, pass)?,
            Node::BackReference { body, .. } => {
                places = self.reach(body, places, Pass { ignores_anchors: true, ..pass })?;
            }
            Node::Sequence(parts) => {
                for step in 0..parts.len() {
                    let position = if pass.forwards { step } else { parts.len() - 1 - step };
                    places = self.reach(&parts[position], places, pass)?;
                }
            }
            Node::Alternatives(branches) => {
                let starts = std::mem::take(&mut places);
                for branch in branches {
                    places.extend(self.reach(branch, starts.clone(), pass)?);
                }
                places.sort_unstable();
                places.dedup();
            }
            Node::Repeat(Repeat { body, min, max, .. }) => {
                places = self.reach_repeated(body, *min, *max, places, pass)?;
            }
        }
        Ok(places)
    }

    fn reach_repeated(
        &mut self,
        body: &Node,
        min: usize,
        max: Option<usize>,
        mut places: Places,
        pass: Pass,
    ) -> Result<Places> {
        for _ in 0..min {
            places = self.reach(body, places, pass)?;
            if places.is_empty() {
                break;
            }
        }
        if let (Node::Character(set), None) = (body, max) {
            let reached = self.reach_runs(set, places, pass);
            self.spend(reached.len())?;
            return Ok(reached);
        }

        // Each round goes on from the places that the last one was the first to reach.
        let mut reached: BTreeSet<usize> = places.iter().copied().collect();
        let mut rounds = max.map_or(usize::MAX, |max| max - min);
        while rounds > 0 && !places.is_empty() {
            places = self.reach(body, places, pass)?;
            places.retain(|&place| reached.insert(place));
            rounds -= 1;
        }
        Ok(reached.into_iter().collect())
    }

    /// The places that any number of characters of a set lead to.
    fn reach_runs(&self, set: &CharacterSet, mut starts: Places, pass: Pass) -> Places {
        if !pass.forwards {
            starts.reverse();
        }
        let mut reached = Places::new();
        for mut place in starts {
            let is_covered =
                |&last: &usize| if pass.forwards { place <= last } else { place >= last };
            if !reached.last().is_some_and(is_covered) {
                reached.push(place);
                while self.advance(set, &mut place, pass) {
                    reached.push(place);
                }
            }
        }
        if !pass.forwards {
            reached.reverse();
        }
        reached
    }

    /// Moves a place over the next character, if that is in the set.
    fn advance(&self, set: &CharacterSet, place: &mut usize, pass: Pass) -> bool {
        let next = match pass.forwards {
            true => self.text[*place..pass.limit].chars().next(),
            false => self.text[pass.limit..*place].chars().next_back(),
        };
        let Some(next) = next.filter(|&next| set.contains(next, self.pattern.any_case)) else {
            return false;
        };
        *place = if pass.forwards { *place + next.len_utf8() } else { *place - next.len_utf8() };
        true
    }

    fn holds(&self, anchor: Anchor, place: usize) -> bool {
        let before = self.text[..place].chars().next_back();
        let after = self.text[place..].chars().next();
        let in_word = |character: Option<char>| character.is_some_and(is_word);
        match anchor {
            Anchor::TextStart => before.is_none(),
            Anchor::TextEnd => after.is_none(),
            Anchor::LineStart => matches!(before, None | Some('\n')),
            Anchor::LineEnd => matches!(after, None | Some('\n')),
            Anchor::WordStart => !in_word(before) && in_word(after),
            Anchor::WordEnd => in_word(before) && !in_word(after),
            Anchor::WordEdge => in_word(before) != in_word(after),
            Anchor::NoWordEdge => in_word(before) == in_word(after),
        }
    }

    fn can_span(&mut self, node: &Node, span: &Range<usize>) -> Result<bool> {
        let ends = self.reach(node, vec![span.start], Pass::forwards(span.end))?;
        Ok(ends.last() == Some(&span.end))
    }

    /// Sets the groups inside a node that can span some text. False, with those groups unset, if its
    /// back-references cannot be satisfied.
    fn share_out(&mut self, node: &Node, span: Range<usize>) -> Result<bool> {
        self.spend(1)?;
        let is_shared = match node {
            _ if !node.involves_groups() => true,
            Node::Group { number, body } => {
                self.groups[*number] = Some(span.clone());
                self.share_out(body, span)?
            }
            Node::BackReference { number, .. } => self.groups[*number]
                .clone()
                .is_some_and(|group| self.is_same(&self.text[group], &self.text[span])),
            Node::Alternatives(branches) => {
                for branch in branches {
                    if self.can_span(branch, &span)? && self.share_out(branch, span.clone())? {
                        return Ok(true);
                    }
                }
                false
            }
            Node::Sequence(parts) => {
                // Where each part can end, so that the parts after it match the rest.
                let mut ends = vec![vec![span.end]; parts.len()];
                for next in (1..parts.len()).rev() {
                    let back = Pass::backwards(span.start);
                    ends[next - 1] = self.reach(&parts[next], ends[next].clone(), back)?;
                }
                self.share_among(parts, &ends, span)?
            }
            Node::Repeat(repeat) => self.share_repeated(repeat, span)?,
            Node::Character(_) | Node::Anchor(_) | Node::Look { .. } => true,
        };
        if !is_shared {
            self.unset_groups(node);
        }
        Ok(is_shared)
    }

    fn share_among(&mut self, parts: &[Node], ends: &[Places], span: Range<usize>) -> Result<bool> {
        let [part, later @ ..] = parts else { return Ok(true) };
        let reached = self.reach(part, vec![span.start], Pass::forwards(span.end))?;
        for end in preferred(among(reached, &ends[0]), part.preference()) {
            if self.share_out(part, span.start..end)?
                && self.share_among(later, &ends[1..], end..span.end)?
            {
                return Ok(true);
            }
            self.unset_groups(part);
        }
        Ok(false)
    }

    /// The groups inside a repeat are those of its last round.
    fn share_repeated(&mut self, repeat: &Repeat, span: Range<usize>) -> Result<bool> {
        let Repeat { body, min, max, preference } = repeat;
        if matches!(**body, Node::BackReference { number, .. } if self.groups[number].is_none()) {
            return Ok(false);
        }
        if *min == 0 && span.is_empty() {
            // One empty round is preferred to none, for the sake of its groups.
            if body.preference() != Some(Preference::Shortest) && self.can_span(body, &span)? {
                self.share_out(body, span)?;
            }
            return Ok(true);
        }
        if *min == 0 || body.refers_back() {
            return self.share_rounds(repeat, span);
        }

        // `x+` is taken as `x*x`.
        let forwards = Pass::forwards(span.end);
        let fewer = max.map(|max| max - 1);
        let earlier = self.reach_repeated(body, min - 1, fewer, vec![span.start], forwards)?;
        let starts = self.reach(body, vec![span.end], Pass::backwards(span.start))?;
        match preferred(among(earlier, &starts), preference.or(body.preference())).first() {
            Some(&start) => self.share_out(body, start..span.end),
            None => Ok(false),
        }
    }

    /// Cuts a text into rounds, each as its body prefers, and goes back where that leads nowhere.
    fn share_rounds(&mut self, repeat: &Repeat, span: Range<usize>) -> Result<bool> {
        let body = &repeat.body;
        let back = Pass::backwards(span.start);
        let useful = self.reach_repeated(body, 0, None, vec![span.end], back)?;

        // Rounds that are yet to be tried, with their numbers. The next is the last.
        let mut pending: Vec<(usize, Range<usize>)> = Vec::new();
        let mut done = 0;
        let mut place = span.start;
        while place < span.end || done < repeat.min {
            if repeat.max != Some(done) {
                let ends = self.reach(body, vec![place], Pass::forwards(span.end))?;
                let ends = preferred(among(ends, &useful), body.preference());
                // A round may be empty only if the rest is too short for those that are needed.
                let may_be_empty = repeat.min.saturating_sub(done) > span.end - place;
                let ends = ends.into_iter().rev().filter(|&end| end > place || may_be_empty);
                pending.extend(ends.map(|end| (done + 1, place..end)));
            }
            loop {
                let Some((number, round)) = pending.pop() else { return Ok(false) };
                self.unset_groups(body);
                if self.share_out(body, round.clone())? {
                    done = number;
                    place = round.end;
                    break;
                }
            }
        }
        Ok(true)
    }

    fn unset_groups(&mut self, node: &Node) {
        match node {
            Node::Group { number, body } => {
                self.groups[*number] = None;
                self.unset_groups(body);
            }
            Node::Repeat(repeat) => self.unset_groups(&repeat.body),
            Node::Sequence(parts) | Node::Alternatives(parts) => {
                parts.iter().for_each(|part| self.unset_groups(part));
            }
            _ => {}
        }
    }

    fn is_same(&self, one: &str, other: &str) -> bool {
        let lower = |character| other_cases(character)[0];
        one == other
            || (self.pattern.any_case && one.chars().map(lower).eq(other.chars().map(lower)))
    }
}

fn among(mut places: Places, allowed: &[usize]) -> Places {
    places.retain(|place| allowed.binary_search(place).is_ok());
    places
}

/// The ends of a match, in the order in which they are to be tried.
fn preferred(mut ends: Places, preference: Option<Preference>) -> Vec<usize> {
    if preference != Some(Preference::Shortest) {
        ends.reverse();
    }
    ends
}
