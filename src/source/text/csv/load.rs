//! Reads a CSV file for `COPY ... FROM`.
//!
//! Every cell is given out as text, which the statement reads by the table's types, just as it
//! reads a client's data. So whatever `FROM STDIN` takes means the same here. Beyond that, a file
//! may have another delimiter, a header that no option announces, and the local spellings of
//! numbers and dates, which are rewritten in the standard ones.

use std::collections::HashSet;
use std::io::Write;

use datafusion::arrow::datatypes::{DataType, Field};

use super::dialect::Row;
use super::header::{Header, MOST_TITLE_ROWS, Start, is_value};
use crate::source::load::Load;
use crate::source::options::Options;
use crate::source::text::date::{self, Moment};
use crate::source::text::input::Fault;
use crate::source::text::number;
use crate::source::text::rules::{Notation, Rules};
use crate::source::types;
use crate::value::temporal::InputSettings;
use crate::value::{self, Format};

/// Where the rows to load start. `None` if there are none.
///
/// With no option, the first row is a header only if it holds the columns' names or cannot be data.
/// Titles are passed over only above those names.
pub(super) fn find_start(
    rows: &[Row],
    load: &Load,
    options: &Options,
    rules: &Rules,
) -> Option<Start> {
    let first = rows.first()?;
    if options.header == Some(false) {
        return Some(Start::new(0, Header::Absent));
    }

    let width = load.columns.len();
    let may_be_title = |row: &&Row| row.cells.len() != width || (width > 1 && row.filled() <= 1);
    let most = if options.skip.is_some() { 0 } else { MOST_TITLE_ROWS };
    let titles = rows.iter().take(most).take_while(may_be_title).count();
    let named = rows.iter().take(titles + 1).position(|row| holds_names(row, load));

    Some(match named {
        Some(row) => Start::new(row, Header::Certain),
        None if options.header.is_some() => Start::new(0, Header::Certain),
        None if cannot_be_data(first, load, rules) => Start {
            remark: Some("skipped the first line, which does not fit the table, as a header"),
            ..Start::new(0, Header::Certain)
        },
        None => Start::new(0, Header::Absent),
    })
}

fn names(cell: &[u8], column: &Field) -> bool {
    types::fold(String::from_utf8_lossy(cell).trim()) == types::fold(column.name())
}

/// Whether a row is the names of the columns, in any order. A narrow one may leave out those that
/// its folders give.
fn holds_names(row: &Row, load: &Load) -> bool {
    let is_name = |cell: &&Vec<u8>| load.columns.iter().any(|column| names(cell, column));
    let found: HashSet<_> = row.cells.iter().filter(is_name).collect();
    !found.is_empty() && found.len() >= row.cells.len().min(load.columns.len())
}

/// Whether a row has words where the table wants values. One with values in other such places is
/// more likely a bad row, which must be reported.
fn cannot_be_data(row: &Row, load: &Load, rules: &Rules) -> bool {
    let mut has_word = false;
    let mut has_value = false;
    for (cell, column) in row.cells.iter().zip(&load.columns) {
        if takes_any_text(column) || rules.is_null_value(cell.trim_ascii()) {
            continue;
        }
        let is_json = Load::is_document(column) || column.data_type().is_nested();
        let fits = is_value(cell, rules)
            || (is_json && serde_json::from_slice::<serde::de::IgnoredAny>(cell).is_ok())
            || (!Load::is_document(column) && decode(cell, column).is_ok());
        if !fits && names(cell, column) {
            return true;
        }
        has_word |= !fits;
        has_value |= fits;
    }
    has_word && !has_value
}

fn takes_any_text(column: &Field) -> bool {
    is_string(column.data_type()) && !Load::is_document(column)
}

fn is_string(data_type: &DataType) -> bool {
    matches!(types::normalized(data_type), DataType::Utf8View | DataType::BinaryView)
}

fn decode(text: &[u8], column: &Field) -> crate::error::Result<()> {
    let settings = InputSettings::default();
    value::decode(Some(text), &value::wire_type(column), Format::Text, &settings).map(drop)
}

/// Turns the cells at one position into the text that its column takes.
pub(super) struct Speller {
    column: Field,
    is_string: bool,
    /// The type whose local spellings are rewritten, or else text.
    spelled_as: DataType,
    notation: Notation,
    /// The cells that are NULL when unquoted, and when quoted.
    nulls: [Vec<String>; 2],
    forgiving: bool,
    digits: String,
    rewritten: Vec<u8>,
}

impl Speller {
    /// `None` for a position beyond the table's columns.
    pub fn new(load: &Load, at: usize, notation: Notation, options: &Options) -> Option<Self> {
        let column = load.columns.get(at)?.as_ref().clone();
        let nulls = options.nulls.clone().unwrap_or_else(|| load.nulls.clone());
        let only_if = |applies: bool| if applies { nulls.clone() } else { Vec::new() };
        Some(Self {
            is_string: is_string(column.data_type()),
            column,
            spelled_as: load.spelled_as(at, options).clone(),
            notation,
            nulls: [
                only_if(!load.force_not_null.contains(&at)),
                only_if(load.force_null.contains(&at)),
            ],
            forgiving: options.ignore_errors,
            digits: String::new(),
            rewritten: Vec::new(),
        })
    }

    /// The text of a cell's value, or `None` for NULL.
    pub fn spell<'a>(
        &'a mut self,
        cell: &'a [u8],
        quoted: bool,
        rules: &Rules,
    ) -> Result<Option<&'a [u8]>, Fault> {
        if self.nulls[usize::from(quoted)].iter().any(|null| null.as_bytes() == cell) {
            return Ok(None);
        }
        if self.is_string {
            return Ok(Some(cell));
        }
        // No value of the other types is spelled like a NULL.
        if self.spelled_as == DataType::Utf8View {
            return Ok((!rules.is_null_text(cell, quoted)).then_some(cell));
        }
        let text = cell.trim_ascii();
        if rules.is_null_value(text) {
            return Ok(None);
        }

        let is_number = self.spelled_as.is_numeric();
        if is_number && number::plain_integer(text).is_some() && !self.forgiving {
            return Ok(Some(text));
        }
        let is_rewritten =
            if is_number { self.rewrite_number(text) } else { self.rewrite_moment(text, rules) };
        let text = if is_rewritten { self.rewritten.as_slice() } else { text };

        // The statement would refuse a bad value too, but could not name its line. A date may
        // depend on the session's settings, so it is refused here only if it fits no order.
        let is_sound = match self.spelled_as.is_temporal() {
            true => date::ORDERS.iter().any(|&order| date::moment(text, Some(order)).is_some()),
            false => self.spelled_as.is_floating() && number::plain_decimal(text, b'.').is_some(),
        };
        if !is_sound && let Err(error) = decode(text, &self.column) {
            let cause = format!("{error} in column \"{}\"", self.column.name());
            return Err(Fault::new(error.kind(), cause));
        }
        Ok(Some(text))
    }

    /// Tells whether `rewritten` now holds the number.
    fn rewrite_number(&mut self, text: &[u8]) -> bool {
        let is_integer = self.spelled_as.is_integer();
        let comma = self.notation.decimal_comma;
        // The sample showed no notation, so `1,000` may be one or a thousand.
        let is_open = comma.is_none() && (is_integer || text.contains(&b','));
        if (is_open && number::is_ambiguous(text))
            || number::normalize(text, comma == Some(true), &mut self.digits).is_none()
        {
            return false;
        }
        let whole = number::without_zero_fraction(&self.digits).filter(|_| is_integer);
        self.rewritten.clear();
        self.rewritten.extend_from_slice(whole.unwrap_or(&self.digits).as_bytes());
        true
    }

    /// Tells whether `rewritten` now holds the date or timestamp.
    fn rewrite_moment(&mut self, text: &[u8], rules: &Rules) -> bool {
        let in_order = || {
            let needs_order = date::moment(text, None).is_none();
            rules.detected_moment(text, self.notation.date_order).filter(|_| needs_order)
        };
        let moment = rules.formatted_moment(text).or_else(in_order);
        let Some(Moment { at, has_zone, .. }) = moment.filter(|_| self.spelled_as.is_temporal())
        else {
            return false;
        };
        self.rewritten.clear();
        write!(self.rewritten, "{at}{}", if has_zone { "+00" } else { "" }).is_ok()
    }
}
