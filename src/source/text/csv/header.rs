//! Finds where a file's table starts, below any title, and whether its first row is a header.

use std::collections::HashSet;

use super::dialect::{Row, usual_width};
use crate::source::options::Options;
use crate::source::text::date::ORDERS;
use crate::source::text::evidence::Evidence;
use crate::source::text::number;
use crate::source::text::rules::{Notation, Rules};
use crate::source::types;

pub(super) const MOST_TITLE_ROWS: usize = 50;
/// The numbers that are taken for years.
const YEARS: std::ops::Range<i64> = 1800..2200;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Header {
    /// The user said so, or it has words above a column of numbers or dates.
    Certain,
    /// It is all text, and so is everything below it.
    Assumed,
    Absent,
}

/// Where a table starts, and what its first row is.
#[derive(Debug, Clone, Copy)]
pub(super) struct Start {
    pub row: usize,
    pub header: Header,
    /// The rows begin with their own names, for which the header has no cell.
    pub has_row_names: bool,
    /// A guess that the user should hear of.
    pub remark: Option<&'static str>,
}

impl Start {
    pub fn new(row: usize, header: Header) -> Self {
        Self { row, header, has_row_names: false, remark: None }
    }
}

/// `None` if no row holds anything.
pub(super) fn find(rows: &[Row], delimiter: u8, options: &Options, rules: &Rules) -> Option<Start> {
    let first = rows.iter().position(|row| row.filled() > 0)?;
    if has_row_names(&rows[first..], delimiter, options, rules) {
        return Some(Start {
            has_row_names: true,
            remark: Some("took the first column, which the header does not name, for row names"),
            ..Start::new(first, Header::Certain)
        });
    }

    let row = if options.skip.is_some() { first } else { below_title(rows, first, options, rules) };
    Some(match options.header {
        Some(true) => Start::new(row, Header::Certain),
        Some(false) => Start::new(row, Header::Absent),
        None => match judge(&rows[row..], rules) {
            Header::Absent if names_periods(&rows[row..], options, rules) => Start {
                remark: Some("took a line with years or dates for the header (see option header)"),
                ..Start::new(row, Header::Certain)
            },
            header => Start::new(row, header),
        },
    })
}

/// Whether the rows are as R's `write.table` leaves them: each begins with a name of its own, and
/// the header is one cell short. R quotes both, unless it is told not to, which is usual with tabs.
fn has_row_names(rows: &[Row], delimiter: u8, options: &Options, rules: &Rules) -> bool {
    let Some((header, below)) = rows.split_first() else { return false };
    if options.first_edition || options.header == Some(false) || options.null_padding {
        return false;
    }
    let width = header.cells.len();
    let body: Vec<_> = below.iter().filter(|row| row.filled() > 0).collect();
    let names: HashSet<_> = body.iter().map(|row| &row.cells[0]).collect();

    let is_quoted = header.starts_quoted && body.iter().all(|row| row.starts_quoted);
    let is_tabbed = delimiter == b'\t' && width > 1 && body.len() > 1;
    // A quoted title above a quoted header has the same shape.
    let is_title = || match judge(below, rules) {
        Header::Certain => true,
        _ => header.filled() == 1 && words(header) > 1,
    };
    (is_quoted || is_tabbed)
        && header.filled() == width
        && body.iter().all(|row| row.cells.len() == width + 1)
        && body.iter().any(|row| !row.cells[width].trim_ascii().is_empty())
        && names.len() == body.len()
        && !is_title()
}

/// The number of words in a row's first cell.
fn words(row: &Row) -> usize {
    let cell = row.cells.first().map_or(&[][..], Vec::as_slice);
    cell.split(|&byte| byte == b' ').filter(|word| !word.is_empty()).count()
}

/// Whether the first row, which `delimiter` does not cut, is more likely the header of one column
/// whose values hold that character than the title of a wider table: `tags` above `a;b` and `c;d`.
pub(super) fn heads_one_column(
    rows: &[Row],
    delimiter: u8,
    options: &Options,
    rules: &Rules,
) -> bool {
    let Some((width, _)) = usual_width(rows) else { return false };
    let Some(first) = rows.iter().position(|row| row.filled() > 0) else { return false };
    let is_full = |row: &Row| row.cells.len() == width && row.filled() > 0;
    let Some(start) = rows.iter().position(is_full) else { return false };
    let top = &rows[first];
    if top.cells.len() > 1 || has_row_names(&rows[first..], delimiter, options, rules) {
        return false;
    }

    let table = || rows[start..].iter().filter(|row| row.filled() > 0);
    let is_even = table().all(is_full);
    let is_set_apart = is_even && rows[first..start].iter().any(|row| row.filled() == 0);
    let is_worded =
        words(top) > 2 || (words(top) == 2 && width > 2) || top.cells[0].starts_with(b"#");
    // A program that writes CSV quotes its commas, so bare ones in a value are those of prose.
    let is_prose = table().all(|row| row.cells.iter().skip(1).all(|cell| cell.starts_with(b" ")));
    let is_title = judge(&rows[start..], rules) == Header::Certain
        || (delimiter == b',' && !is_prose)
        || is_set_apart
        || (is_even && is_worded && options.header != Some(true));
    !is_title
}

/// Rows are passed over only on good evidence. Otherwise they stay, and one of the wrong width is
/// reported.
fn below_title(rows: &[Row], first: usize, options: &Options, rules: &Rules) -> usize {
    let Some((width, _)) = usual_width(rows) else {
        let may_guess = options.header.is_none() || options.first_edition;
        return if may_guess { below_blank_line(rows, first) } else { first };
    };
    let is_lone = |row: &Row| row.filled() == 1 && !row.cells[0].trim_ascii().is_empty();
    let is_comment = |row: &Row| row.cells.first().is_some_and(|cell| cell.starts_with(b"# "));
    let is_sparse =
        |row: &Row| is_lone(row) || (row.filled() * 2 <= width && judge_alone(row, rules));
    let mut candidates = rows.iter().enumerate().skip(first).take(MOST_TITLE_ROWS);
    let is_start = |at: usize, row: &Row| {
        // A row that leaves most cells empty is a title only if a true header follows.
        let next = rows
            .iter()
            .enumerate()
            .skip(at + 1)
            .take(MOST_TITLE_ROWS)
            .find(|(_, next)| next.filled() > row.filled());
        let heads = next.is_some_and(|(at, _)| {
            judge(&rows[at..], rules) == Header::Certain || rows[at - 1].filled() == 0
        });
        row.cells.len() == width
            && row.filled() > 0
            && !is_lone(row)
            && !((is_sparse(row) || is_comment(row)) && heads)
    };
    let Some((start, _)) =
        candidates.find(|(at, row)| is_start(*at, row)).filter(|(at, _)| *at > first)
    else {
        return first;
    };
    let above = || rows[first..start].iter().filter(|row| row.filled() > 0);
    let header = judge(&rows[start..], rules);
    // A row as wide as the table, such as `name,,`, may be the header itself.
    let may_be_header = |row: &Row| {
        let is_title_placed = header == Header::Certain || rows[start - 1].filled() == 0;
        let is_title_worded = words(row) > 1;
        row.cells.len() == width
            && match options.header {
                Some(true) => !(is_title_placed && is_title_worded),
                _ => !(is_title_placed || is_title_worded),
            }
    };
    let is_title = match header {
        _ if !options.first_edition && may_be_header(&rows[first]) => false,
        _ if options.header == Some(false) => {
            above().all(|row| row.cells.len() == 1) && !options.null_padding
        }
        Header::Certain => true,
        Header::Assumed => {
            rows[start - 1].filled() == 0 || above().all(|row| is_lone(row) || is_comment(row))
        }
        Header::Absent => {
            above().all(|row| (row.cells.len() == 1 || is_comment(row)) && judge_alone(row, rules))
        }
    };
    if is_title { start } else { first }
}

/// In a file of one column, only a sentence with an empty line below it is taken for a title.
fn below_blank_line(rows: &[Row], first: usize) -> usize {
    let next = rows.iter().skip(first + 1).position(|row| row.filled() > 0).filter(|&gap| gap > 0);
    let is_sentence = rows[first].cells[0].split(|&byte| byte == b' ').count() > 2;
    let is_word = |row: &Row| row.cells[0].first().is_some_and(u8::is_ascii_alphabetic);
    next.map(|gap| first + 1 + gap)
        .filter(|&next| is_sentence && is_word(&rows[next]))
        .unwrap_or(first)
}

fn evidence_of<'a>(cells: impl Iterator<Item = &'a Vec<u8>>, rules: &Rules) -> Evidence {
    let mut evidence = Evidence::new(Notation::default());
    cells.for_each(|cell| evidence.observe(cell, 0, rules));
    evidence
}

/// Whether a cell reads as a value rather than a name. Codes such as `007` do; `y` and `no` may
/// well be names.
pub(super) fn is_value(cell: &Vec<u8>, rules: &Rules) -> bool {
    let text = cell.trim_ascii();
    (evidence_of([cell].into_iter(), rules).is_typed() && !text.eq_ignore_ascii_case(b"yes"))
        || (!text.is_empty() && text.iter().all(u8::is_ascii_digit))
}

/// Whether a row could be words for people.
fn judge_alone(row: &Row, rules: &Rules) -> bool {
    !row.cells.iter().any(|cell| is_value(cell, rules))
}

fn judge(rows: &[Row], rules: &Rules) -> Header {
    let Some((first, rest)) = rows.split_first() else { return Header::Absent };
    let rest = || rest.iter().filter(|row| row.cells.len() >= first.cells.len());
    let mut words_above_values = 0;
    let mut values = 0;
    let mut repeats = 0;
    for (position, cell) in first.cells.iter().enumerate() {
        let below = || {
            rest()
                .map(move |row| &row.cells[position])
                .filter(|cell| !rules.is_null_value(cell.trim_ascii()))
        };
        if is_value(cell, rules) {
            values += 1;
        } else if !rules.is_null_value(cell.trim_ascii()) {
            let is_typed =
                below().next().is_some() && below().take(50).all(|cell| is_value(cell, rules));
            let is_typed = is_typed || evidence_of(below(), rules).is_typed();
            words_above_values +=
                usize::from(is_typed && !evidence_of(below().chain([cell]), rules).is_typed());
            repeats += usize::from(
                below().any(|other| other == cell) && !rest().any(|row| row.cells == first.cells),
            );
        }
    }
    if words_above_values > 0 || has_numbered_columns(first, rest()) {
        Header::Certain
    } else if values > 0 || repeats * 2 > first.cells.len().max(2) {
        Header::Absent
    } else {
        Header::Assumed
    }
}

/// Whether a first row that holds values is a header all the same, since those are years or dates
/// and what lies below them is not: `state,2022` above `North,5`.
fn names_periods(rows: &[Row], options: &Options, rules: &Rules) -> bool {
    let Some((first, rest)) = rows.split_first() else { return false };
    let is_known = |cell: &Vec<u8>| {
        options.known_names.contains(&types::fold(String::from_utf8_lossy(cell).trim()))
    };
    let is_expected = options.known_names.is_empty() || first.cells.iter().any(is_known);
    let distinct: HashSet<_> = first.cells.iter().collect();
    if options.first_edition || !is_expected || distinct.len() < first.cells.len() {
        return false;
    }

    let integer = |cell: &[u8]| number::plain_integer(cell.trim_ascii());
    let is_year = |cell: &[u8]| integer(cell).is_some_and(|number| YEARS.contains(&number));
    let is_date = |cell: &[u8]| {
        ORDERS.iter().any(|&order| rules.moment(cell.trim_ascii(), Some(order)).is_some())
    };
    let is_amount = |cell: &[u8]| evidence_of([&cell.to_vec()].into_iter(), rules).is_typed();
    let mut periods = 0;
    let mut unlike = 0;
    for (position, cell) in first.cells.iter().enumerate() {
        let below = rest.iter().filter_map(|row| row.cells.get(position)).map(Vec::as_slice);
        let below: Vec<_> = below.filter(|cell| !rules.is_null_value(cell.trim_ascii())).collect();
        if is_year(cell) {
            // Above 1500 and 2500, it is more likely an amount itself.
            let is_near = |cell: &[u8]| integer(cell).is_some_and(|it| (1000..3000).contains(&it));
            let near = below.iter().filter(|cell| is_near(cell)).count();
            periods += 1;
            unlike +=
                usize::from(near * 2 < below.len() && below.iter().all(|cell| !is_year(cell)));
        } else if is_date(cell) {
            let is_unlike = below.iter().all(|cell| is_amount(cell) && !is_date(cell));
            periods += 1;
            unlike += usize::from(is_unlike && !below.is_empty());
        } else if is_value(cell, rules) || below.contains(&cell.as_slice()) {
            return false;
        }
    }
    first.cells.len() > 1 && periods > 0 && unlike * 2 >= periods
}

/// Headers such as `country,2022,2023` and pandas's `,0,1,2`, over rows that do not count up like
/// that.
fn has_numbered_columns<'a>(first: &Row, mut rest: impl Iterator<Item = &'a Row>) -> bool {
    let numbers = |row: &Row| {
        let numbered =
            row.cells.iter().skip_while(|cell| number::plain_integer(cell.trim_ascii()).is_none());
        numbered
            .map(|cell| number::plain_integer(cell.trim_ascii()))
            .collect::<Option<Vec<_>>>()
            .unwrap_or_default()
    };
    let is_year = |number: &i64| YEARS.contains(number);
    let heads = numbers(first);
    let is_years =
        heads.len() >= 2 && heads.iter().all(is_year) && heads.is_sorted_by(|a, b| a < b);
    let is_count = heads.len() >= 2
        && first.cells[0].is_empty()
        && heads.iter().copied().eq(0..heads.len() as i64);
    is_count
        || (is_years
            && !rest.any(|row| {
                Some(numbers(row))
                    .is_some_and(|all| all.len() == heads.len() && all.iter().all(is_year))
            }))
}
