//! Finds where a file's table starts, below any title, and whether its first row is a header.

use super::dialect::{Row, usual_width};
use crate::source::options::Options;
use crate::source::text::evidence::Evidence;
use crate::source::text::number;
use crate::source::text::rules::{Notation, Rules};

const MOST_TITLE_ROWS: usize = 50;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Header {
    /// The user said so, or it has words above a column of numbers or dates.
    Certain,
    /// It is all text, and so is everything below it.
    Assumed,
    Absent,
}

/// The position of the table's first row, and what that row is. `None` if no row holds anything.
pub(super) fn find(rows: &[Row], options: &Options, rules: &Rules) -> Option<(usize, Header)> {
    let first = rows.iter().position(|row| row.filled() > 0)?;
    let start =
        if options.skip.is_some() { first } else { below_title(rows, first, options, rules) };
    let header = match options.header {
        Some(true) => Header::Certain,
        Some(false) => Header::Absent,
        None => judge(&rows[start..], rules),
    };
    Some((start, header))
}

/// Rows are passed over only on good evidence. Otherwise they stay, and one of the wrong width is
/// reported.
fn below_title(rows: &[Row], first: usize, options: &Options, rules: &Rules) -> usize {
    let Some((width, _)) = usual_width(rows) else { return below_blank_line(rows, first) };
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
    let is_title = match judge(&rows[start..], rules) {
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
fn is_value(cell: &Vec<u8>, rules: &Rules) -> bool {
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
    let is_year = |number: &i64| (1800..2200).contains(number);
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
