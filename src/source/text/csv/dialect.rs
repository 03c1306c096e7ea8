//! Finds a file's delimiter and quoting, by trying each on its first rows.

use std::collections::BTreeMap;

use super::cells::Splitter;
use crate::source::options::Options;
use crate::source::text::number;

/// The likelier come first. A comma is last, since it also turns up inside the cells of other
/// dialects.
const DELIMITERS: [u8; 4] = [b'\t', b';', b'|', b','];
/// Stands for the delimiter of a one-column file whose values hold commas.
const NO_DELIMITER: u8 = 0x1f;
pub(super) const ROWS_TRIED: usize = 300;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Dialect {
    pub delimiter: u8,
    pub quote: Option<u8>,
    /// `None` if a quote is escaped by doubling it.
    pub escape: Option<u8>,
    pub comment: Option<u8>,
    /// Spaces around the cells are only for the eye, as in `a, b, c`.
    pub padded: bool,
}

/// One of the first rows.
#[derive(Debug)]
pub(super) struct Row {
    pub start: usize,
    pub end: usize,
    pub cells: Vec<Vec<u8>>,
}

impl Row {
    pub fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.trim_ascii().is_empty()).count()
    }
}

/// The commonest number of cells, among rows with more than one, and how many rows have it.
pub(super) fn usual_width(rows: &[Row]) -> Option<(usize, usize)> {
    let mut counts = BTreeMap::new();
    for (at, row) in
        rows.iter().enumerate().filter(|(_, row)| row.cells.len() > 1 && row.filled() > 0)
    {
        counts.entry(row.cells.len()).or_insert((0, std::cmp::Reverse(at))).0 += 1;
    }
    counts.into_iter().max_by_key(|(_, rank)| *rank).map(|(width, (count, _))| (width, count))
}

impl Dialect {
    /// Also gives the length of Excel's `sep=;` line, if the text starts with one.
    pub fn detect(text: &[u8], options: &Options) -> (Self, usize) {
        let marked =
            text.strip_prefix(b"sep=").filter(|rest| matches!(rest, [_, b'\r' | b'\n', ..]));
        let mark = marked.map_or(0, |rest| if rest[1..].starts_with(b"\r\n") { 7 } else { 6 });
        let text = &text[mark..];
        let with = |delimiter| Self::quoting(delimiter, text, options, ROWS_TRIED);
        let delimiter = options.delimiter.or(marked.map(|rest| rest[0])).unwrap_or_else(|| {
            let candidates =
                DELIMITERS.into_iter().rev().filter(|delimiter| text.contains(delimiter));
            let scored = candidates.filter_map(|delimiter| {
                Some((score(&with(delimiter).rows(text, ROWS_TRIED), delimiter)?, delimiter))
            });
            let alone =
                || match with(b',').rows(text, ROWS_TRIED).iter().any(|row| row.cells.len() > 1) {
                    true => NO_DELIMITER,
                    false => b',',
                };
            scored.max_by_key(|(score, _)| *score).map_or_else(alone, |(_, delimiter)| delimiter)
        });
        let mut dialect = Self::quoting(delimiter, text, options, usize::MAX);
        dialect.padded = is_padded(
            &Self { quote: None, ..dialect }.rows(text, ROWS_TRIED),
            &dialect.rows(text, ROWS_TRIED),
        );
        (dialect, mark)
    }

    /// The first way of quoting under which the rows have no fault.
    fn quoting(delimiter: u8, text: &[u8], options: &Options, rows: usize) -> Self {
        let in_apostrophes = text.starts_with(b"'")
            && text.windows(3).take(1000).any(|three| three == [b'\'', delimiter, b'\'']);
        let quote = options.quote.unwrap_or(Some(if in_apostrophes { b'\'' } else { b'"' }));
        let escape = options.escape.flatten().filter(|&escape| Some(escape) != quote);
        let usual = Self { delimiter, quote, escape, comment: options.comment, padded: false };
        let escaped = Some(Self { escape: Some(b'\\'), ..usual }).filter(|_| {
            options.escape.is_none()
                && memchr::memmem::find(text, &[b'\\', quote.unwrap_or(b'"')]).is_some()
        });
        // Tab-separated files often have no quoting at all.
        let bare = Some(Self { quote: None, ..usual })
            .filter(|_| options.quote.is_none() && delimiter == b'\t');
        let is_sound = |dialect: &Self| {
            let mut splitter = Splitter::new(*dialect);
            let mut at = 0;
            for _ in 0..rows {
                match splitter.split(&text[at..]) {
                    Ok(Some(length)) => at += length,
                    Ok(None) => {
                        return at == text.len()
                            || text.len() >= crate::source::text::input::HEAD - 8;
                    }
                    Err(_) => return false,
                }
            }
            true
        };
        if escaped.is_none() && bare.is_none() {
            return usual;
        }
        [Some(usual), escaped, bare].into_iter().flatten().find(is_sound).unwrap_or(usual)
    }

    /// The first rows, up to any fault.
    pub fn rows(self, text: &[u8], most: usize) -> Vec<Row> {
        let mut splitter = Splitter::new(self);
        let mut rows = Vec::new();
        let mut start = 0;
        while rows.len() < most {
            let Ok(Some(length)) = splitter.split(&text[start..]) else { break };
            let cells = (0..splitter.len())
                .map(|position| splitter.cell(&text[start..], position).0.to_vec())
                .collect();
            rows.push(Row { start, end: start + length, cells });
            start += length;
        }
        rows
    }

    /// Indexes store this.
    pub fn describe(self) -> String {
        let name = |byte: u8| match byte {
            b'\t' => "tab".to_owned(),
            NO_DELIMITER => "none".to_owned(),
            _ => format!("'{}'", char::from(byte)),
        };
        let mut words = format!("delimiter {}", name(self.delimiter));
        if self.quote != Some(b'"') {
            words += &format!(", quote {}", name(self.quote.unwrap_or(NO_DELIMITER)));
        }
        for (what, byte) in [("escape", self.escape), ("comment", self.comment)] {
            words.extend(byte.map(|byte| format!(", {what} {}", name(byte))));
        }
        words + if self.padded { ", padded" } else { "" }
    }
}

/// How well a delimiter explains the rows: how many are of one width, then what share of the cells
/// are numbers.
fn score(rows: &[Row], delimiter: u8) -> Option<(usize, usize)> {
    let (width, count) = usual_width(rows)?;
    let filled = rows.iter().filter(|row| row.filled() > 0);
    let starts_split = filled.clone().next()?.cells.len() > 1;
    let from_first_fit = filled.clone().skip_while(|row| row.cells.len() != width).count();
    if !starts_split && (count < 2 || count * 10 < from_first_fit * 6) {
        return None;
    }
    // Under a one-word header, `1,5` and `2,25` are one column of numbers.
    let is_one_number =
        |row: &Row| number::normalize(&row.cells.join(&b','), true, &mut String::new()).is_some();
    let under_one_header = !starts_split && rows.get(1).is_some_and(|row| row.filled() > 0);
    if delimiter == b',' && under_one_header && filled.skip(1).all(is_one_number) {
        return None;
    }
    let cells = || rows.iter().flat_map(|row| &row.cells);
    let is_number = |cell: &&Vec<u8>| {
        [false, true]
            .iter()
            .any(|&comma| number::normalize(cell.trim_ascii(), comma, &mut String::new()).is_some())
    };
    Some((count, 100 * cells().filter(is_number).count() / cells().count()))
}

/// Whether a space follows every delimiter in the rows of the usual width. `bare` ignores quotes,
/// which hide spaces.
fn is_padded(bare: &[Row], rows: &[Row]) -> bool {
    let Some((width, _)) = usual_width(rows) else { return false };
    let mut full =
        bare.iter().filter(|row| row.cells.len() == width && row.filled() > 1).peekable();
    let is_spaced = |pair: &[Vec<u8>]| {
        pair[1].is_empty() || pair[1].starts_with(b" ") || pair[0].ends_with(b" ")
    };
    // A header may well lack the spaces that its rows have, but then it takes more than one row to
    // show a habit.
    let first = full.next_if(|row| !row.cells.windows(2).all(is_spaced));
    let rest: Vec<_> = full.collect();
    rest.len() > usize::from(first.is_some())
        && (first.is_none() || width > 2)
        && rest.iter().all(|row| row.cells.windows(2).all(is_spaced))
}
