//! Finds a file's delimiter and quoting, by trying each on its first rows.

use std::collections::BTreeMap;

use super::cells::Splitter;
use super::header;
use crate::source::options::Options;
use crate::source::text::input::HEAD;
use crate::source::text::number;
use crate::source::text::rules::Rules;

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
    /// As in PostgreSQL, a quote opens and closes wherever it stands in a cell.
    pub quotes_anywhere: bool,
}

/// One of the first rows.
#[derive(Debug)]
pub(super) struct Row {
    pub start: usize,
    pub end: usize,
    pub cells: Vec<Vec<u8>>,
    /// Whether its first cell was quoted.
    pub starts_quoted: bool,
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
    /// Cuts text into lines, whatever they hold.
    pub const LINES: Self = Self {
        delimiter: b',',
        quote: None,
        escape: None,
        comment: None,
        padded: false,
        quotes_anywhere: false,
    };

    /// Also gives the length of Excel's `sep=;` line, if the text starts with one.
    pub fn detect(text: &[u8], options: &Options) -> (Self, usize) {
        let marked =
            text.strip_prefix(b"sep=").filter(|rest| matches!(rest, [_, b'\r' | b'\n', ..]));
        let mark = marked.map_or(0, |rest| if rest[1..].starts_with(b"\r\n") { 7 } else { 6 });
        let text = &text[mark..];
        if let Some(dialect) = Self::of_copy(text, options).filter(|_| marked.is_none()) {
            return (dialect, 0);
        }
        let rules = Rules::new(options);
        let may_be_one_column =
            !options.first_edition && options.load.as_ref().is_none_or(|it| it.columns.len() == 1);
        let with = |delimiter| Self::quoting(delimiter, text, options, ROWS_TRIED);
        let named = options.delimiter.or(marked.map(|rest| rest[0]));
        let delimiter =
            named.or_else(|| space_between_quotes(text, options)).unwrap_or_else(|| {
                let candidates =
                    DELIMITERS.into_iter().rev().filter(|delimiter| text.contains(delimiter));
                let scored = candidates.filter_map(|delimiter| {
                    let rows = with(delimiter).rows(text, ROWS_TRIED);
                    if may_be_one_column
                        && header::heads_one_column(&rows, delimiter, options, &rules)
                    {
                        return None;
                    }
                    Some((score(&rows, delimiter)?, delimiter))
                });
                let alone = || match with(b',')
                    .rows(text, ROWS_TRIED)
                    .iter()
                    .any(|row| row.cells.len() > 1)
                {
                    true => NO_DELIMITER,
                    false => b',',
                };
                scored
                    .max_by_key(|(score, _)| *score)
                    .map_or_else(alone, |(_, delimiter)| delimiter)
            });
        let mut dialect = Self::quoting(delimiter, text, options, usize::MAX);
        let may_be_padded = delimiter != b' ' || named.is_some();
        dialect.padded = may_be_padded
            && is_padded(
                &Self { quote: None, ..dialect }.rows(text, ROWS_TRIED),
                &dialect.rows(text, ROWS_TRIED),
            );
        (dialect, mark)
    }

    /// For COPY, the dialect of `FROM STDIN`, if the first rows then have the table's width.
    fn of_copy(text: &[u8], options: &Options) -> Option<Self> {
        let width = options.load.as_ref()?.columns.len();
        let quote = options.quote.unwrap_or(Some(b'"'));
        let dialect = Self {
            delimiter: options.delimiter.unwrap_or(b','),
            quote,
            escape: options.escape.flatten().filter(|&escape| Some(escape) != quote),
            comment: options.comment,
            padded: false,
            quotes_anywhere: true,
        };
        let rows = dialect.rows(text, ROWS_TRIED);
        let is_empty_line = |row: &Row| row.cells.len() <= 1 && row.filled() == 0;
        let fits = rows.iter().all(|row| row.cells.len() == width || is_empty_line(row));
        (fits && dialect.is_sound(text, ROWS_TRIED)).then_some(dialect)
    }

    /// Whether so many rows have no fault. The last of a long text may be cut off.
    fn is_sound(self, text: &[u8], rows: usize) -> bool {
        let mut splitter = Splitter::new(self);
        let mut at = 0;
        for _ in 0..rows {
            match splitter.split(&text[at..]) {
                Ok(Some(length)) => at += length,
                Ok(None) => return at == text.len() || text.len() >= HEAD - 8,
                Err(_) => return false,
            }
        }
        true
    }

    /// Whether apostrophes give every row the width of the first, where this quote does not.
    fn needs_apostrophes(self, text: &[u8]) -> bool {
        let is_even = |dialect: Self| {
            let rows = dialect.rows(text, ROWS_TRIED);
            let mut widths = rows.iter().filter(|row| row.filled() > 0).map(|row| row.cells.len());
            widths.next().is_some_and(|first| first > 1 && widths.all(|width| width == first))
        };
        let other = Self { quote: Some(b'\''), ..self };
        memchr::memchr(b'\'', text).is_some()
            && !is_even(self)
            && is_even(other)
            && other.is_sound(text, ROWS_TRIED)
    }

    /// The first way of quoting under which the rows have no fault.
    fn quoting(delimiter: u8, text: &[u8], options: &Options, rows: usize) -> Self {
        let in_apostrophes = text.starts_with(b"'")
            && text.windows(3).take(1000).any(|three| three == [b'\'', delimiter, b'\'']);
        let quote = options.quote.unwrap_or(Some(if in_apostrophes { b'\'' } else { b'"' }));
        let escape = options.escape.flatten().filter(|&escape| Some(escape) != quote);
        let usual = Self { delimiter, quote, escape, comment: options.comment, ..Self::LINES };
        if options.quote.is_none() && !options.first_edition && usual.needs_apostrophes(text) {
            return Self { quote: Some(b'\''), ..usual };
        }
        let escaped = Some(Self { escape: Some(b'\\'), ..usual }).filter(|_| {
            options.escape.is_none()
                && memchr::memmem::find(text, &[b'\\', quote.unwrap_or(b'"')]).is_some()
        });
        // Tab-separated files often have no quoting at all.
        let bare = Some(Self { quote: None, ..usual })
            .filter(|_| options.quote.is_none() && delimiter == b'\t');
        let is_sound = |dialect: &Self| dialect.is_sound(text, rows);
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
            let starts_quoted = splitter.cell(&text[start..], 0).1;
            rows.push(Row { start, end: start + length, cells, starts_quoted });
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

/// A space, if the first line is quoted names with nothing else between them, as R writes it.
fn space_between_quotes(text: &[u8], options: &Options) -> Option<u8> {
    let line = &text[..memchr::memchr2(b'\n', b'\r', text)?];
    let names = line.strip_prefix(b"\"")?.strip_suffix(b"\"")?;
    // Cut at its quotes, the line is names and gaps in turn.
    let parts: Vec<_> = names.split(|&byte| byte == b'"').collect();
    let is_spaced = parts.len() > 1 && parts.iter().skip(1).step_by(2).all(|gap| *gap == b" ");
    (is_spaced && options.quote.is_none() && !options.first_edition).then_some(b' ')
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
