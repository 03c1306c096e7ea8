//! Sets of keys, as sorted spans over their encoded bytes.

use datafusion::arrow::array::ArrayRef;
use serde::{Deserialize, Serialize};

use super::key::{self, NULL_MARK};
use crate::error::Result;

/// Past this many spans, a further key column is left to the filter.
const MAX_SPANS: usize = 200_000;

/// Where a span ends, exclusive.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum End {
    Before(Vec<u8>),
    Open,
}

impl End {
    /// Just past every key that starts with `prefix`.
    pub fn after(prefix: &[u8]) -> Self {
        let Some(last) = prefix.iter().rposition(|&byte| byte != u8::MAX) else {
            return Self::Open;
        };
        let mut bytes = prefix[..=last].to_vec();
        bytes[last] += 1;
        Self::Before(bytes)
    }

    /// Past every value, and before NULL.
    pub fn of_values() -> Self {
        Self::Before(vec![NULL_MARK])
    }

    pub fn is_above(&self, key: &[u8]) -> bool {
        match self {
            Self::Before(end) => key < end.as_slice(),
            Self::Open => true,
        }
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Span {
    pub start: Vec<u8>,
    pub end: End,
    /// Whether `start` is whole values, and the span is exactly the keys that begin with them.
    pub is_point: bool,
}

impl Span {
    pub fn new(start: Vec<u8>, end: End) -> Self {
        Self { start, end, is_point: false }
    }

    pub fn point(key: Vec<u8>) -> Self {
        Self { end: End::after(&key), start: key, is_point: true }
    }

    fn below(&self, prefix: &[u8]) -> Self {
        let end = match &self.end {
            End::Before(end) => End::Before([prefix, end].concat()),
            End::Open => End::after(prefix),
        };
        Self { start: [prefix, &self.start].concat(), end, is_point: self.is_point }
    }
}

/// Ascending, disjoint spans.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct KeyRanges {
    spans: Vec<Span>,
    /// How many key columns decide whether a key is in the set.
    depth: usize,
}

impl KeyRanges {
    pub fn all() -> Self {
        Self { spans: vec![Span::new(Vec::new(), End::Open)], depth: 0 }
    }

    pub fn new(mut unordered: Vec<Span>, depth: usize) -> Self {
        unordered.retain(|span| span.end.is_above(&span.start));
        unordered.sort_unstable_by(|a, b| a.start.cmp(&b.start));
        let mut spans: Vec<Span> = Vec::with_capacity(unordered.len());
        for span in unordered {
            match spans.last_mut() {
                Some(last) if last.end.is_above(&span.start) => {
                    last.is_point &= *last == span;
                    if span.end > last.end {
                        last.end = span.end;
                    }
                }
                _ => spans.push(span),
            }
        }
        Self { spans, depth }
    }

    /// The values of a column that are not NULL.
    pub fn of_values(values: &ArrayRef) -> Result<Self> {
        let rows = key::encode(std::slice::from_ref(values))?;
        let mut keys: Vec<_> =
            rows.iter().map(|row| row.data()).filter(|key| key[0] != NULL_MARK).collect();
        keys.sort_unstable();
        keys.dedup();
        Ok(Self {
            spans: keys.into_iter().map(|key| Span::point(key.to_vec())).collect(),
            depth: 1,
        })
    }

    pub fn spans(&self) -> &[Span] {
        &self.spans
    }

    pub fn depth(&self) -> usize {
        self.depth
    }

    pub fn is_points(&self) -> bool {
        self.spans.iter().all(|span| span.is_point)
    }

    /// The spans that end above `key`.
    pub fn from(&self, key: &[u8]) -> &[Span] {
        &self.spans[self.spans.partition_point(|span| !span.end.is_above(key))..]
    }

    /// Whether any key from `low` to `high`, inclusive, is in the set.
    pub fn overlaps(&self, low: &[u8], high: &[u8]) -> bool {
        self.from(low).first().is_some_and(|span| span.start.as_slice() <= high)
    }

    /// Whether every key from `low` to `high`, inclusive, is in the set.
    pub fn covers(&self, low: &[u8], high: &[u8]) -> bool {
        self.from(low)
            .first()
            .is_some_and(|span| span.start.as_slice() <= low && span.end.is_above(high))
    }

    pub fn intersect(&self, other: &Self) -> Self {
        let (few, many) =
            if self.spans.len() <= other.spans.len() { (self, other) } else { (other, self) };
        let mut spans = Vec::new();
        for a in &few.spans {
            for b in many.from(&a.start).iter().take_while(|b| a.end.is_above(&b.start)) {
                let start = (&a.start).max(&b.start);
                let end = (&a.end).min(&b.end);
                let is_point = [a, b]
                    .iter()
                    .any(|span| span.is_point && span.start == *start && span.end == *end);
                spans.push(Span { start: start.clone(), end: end.clone(), is_point });
            }
        }
        Self { spans, depth: self.depth.max(other.depth) }
    }

    /// The values of one column that are neither in this set nor NULL.
    pub fn other_values(&self) -> Self {
        let mut spans = Vec::new();
        let mut start = Some(Vec::new());
        for span in &self.spans {
            spans.extend(
                start.take().map(|start| Span::new(start, End::Before(span.start.clone()))),
            );
            if let End::Before(end) = &span.end {
                start = Some(end.clone());
            }
        }
        spans.extend(start.map(|start| Span::new(start, End::of_values())));
        Self::new(spans, 1)
    }
}

/// For each key column, the values that it may have, or `None` for any.
pub type KeyBox = Vec<Option<KeyRanges>>;

/// The keys in any of the boxes, as spans in key order. It holds more where a box skips a column or
/// ranges over one.
pub fn ranges_of(boxes: &[KeyBox]) -> KeyRanges {
    let mut all = Vec::new();
    let mut deepest = 0;
    for columns in boxes {
        let mut sets = columns.iter().map_while(Option::as_ref);
        let Some(first) = sets.next() else { return KeyRanges::all() };
        let mut spans = first.spans.clone();
        let mut depth = 1;
        for set in sets {
            if !spans.iter().all(|span| span.is_point) || spans.len() * set.spans.len() > MAX_SPANS
            {
                break;
            }
            spans = spans
                .iter()
                .flat_map(|prefix| set.spans.iter().map(|span| span.below(&prefix.start)))
                .collect();
            depth += 1;
        }
        deepest = deepest.max(depth);
        all.append(&mut spans);
    }
    KeyRanges::new(all, deepest)
}

/// The rows that a scan wants.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Selector {
    /// Exactly these keys, from buckets in key order.
    Ranges(KeyRanges),
    /// At least these keys, from buckets with bounds for each column.
    Boxes(Vec<KeyBox>),
}
