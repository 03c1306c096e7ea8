//! Reads the rows that start within a range of a CSV file's bytes.
//!
//! A line break may lie inside quotes, so a range's first row is found by passing over the text
//! before it, which is quick wherever there are no quotes. The place is then remembered for that
//! version of the file.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::{Field, Fields};
use datafusion::arrow::error::ArrowError;
use encoding_rs::WINDOWS_1252;
use futures::Stream;
use serde_json::value::RawValue;

use super::cells::Splitter;
use super::load::Speller;
use super::{CsvLayout, CsvSample};
use crate::error::{ErrorKind, Result};
use crate::source::text::column::{ScalarColumn, misfit};
use crate::source::text::input::{Fault, Input, TextFile};
use crate::source::text::json::JsonColumn;
use crate::source::text::rules::{Notation, Rules};
use crate::source::text::source::Task;
use crate::source::types;

const MOST_REMEMBERED: usize = 1024;

pub(in crate::source::text) fn read(
    text: Arc<TextFile>,
    layout: CsvLayout,
    own: Fields,
    task: Arc<Task>,
    range: Range<u64>,
) -> impl Stream<Item = Result<RecordBatch>> + Send {
    async_stream::try_stream! {
        let mut reader = Reader::open(&text, &layout, &own, task, range).await?;
        while let Some(batch) = reader.next_batch().await? {
            yield batch;
        }
    }
}

/// One of the columns that are decoded.
struct Column {
    /// Its position in a row, if the file has it.
    position: Option<usize>,
    values: Values,
    /// Set for COPY, which has rules of its own.
    speller: Option<Speller>,
}

/// The values of a column in the batch under way.
enum Values {
    Plain(Box<ScalarColumn>),
    /// Structs, whose cells hold JSON.
    Nested(Box<JsonColumn>),
}

impl Values {
    fn new(field: &Field, notation: Notation, declared: bool) -> Self {
        let data_type = field.data_type();
        if types::holds_structs(data_type) {
            let name: Arc<str> = field.name().as_str().into();
            Self::Nested(Box::new(JsonColumn::new(&name, data_type, Notation::default(), true)))
        } else {
            Self::Plain(Box::new(ScalarColumn::new(data_type, notation, declared)))
        }
    }

    fn is_text(&self) -> bool {
        match self {
            Self::Plain(column) => column.is_text(),
            Self::Nested(_) => true,
        }
    }

    fn push_null(&mut self, rules: &Rules) {
        match self {
            Self::Plain(column) => column.push_null(),
            Self::Nested(column) => column.push(None, rules, &mut None),
        }
    }

    fn finish(&mut self) -> std::result::Result<ArrayRef, ArrowError> {
        match self {
            Self::Plain(column) => column.finish(),
            Self::Nested(column) => column.finish(),
        }
    }
}

/// Reads a range of one file.
struct Reader {
    input: Input,
    splitter: Splitter,
    task: Arc<Task>,
    columns: Vec<Column>,
    /// Whether a cell that is not UTF-8 is read as Windows-1252.
    takes_legacy: bool,
    width: usize,
    end: u64,
    /// Rows of empty cells. They count only if a row with something in it follows.
    blank_rows: usize,
    /// Blank rows that are known to count, and are still to be given out.
    owed_rows: usize,
}

impl Reader {
    async fn open(
        text: &Arc<TextFile>,
        layout: &CsvLayout,
        own: &Fields,
        task: Arc<Task>,
        range: Range<u64>,
    ) -> Result<Self> {
        let positions: HashMap<_, _> =
            own.iter().enumerate().map(|(at, field)| (types::fold(field.name()), at)).collect();
        let column = |&column: &usize| {
            let field = task.table.field(column);
            let position = positions.get(&types::fold(field.name())).copied();
            let notation = position.map(|at| layout.columns[at].notation).unwrap_or_default();
            let values = Values::new(field, notation, task.is_declared(column));
            let loaded = task.options.load.as_ref().zip(position);
            let speller =
                loaded.and_then(|(load, at)| Speller::new(load, at, notation, &task.options));
            Column { position, values, speller }
        };
        let columns: Vec<_> = task.decoded.iter().map(column).collect();

        // An ambiguous column fails only a scan that gives it out as numbers or dates.
        for column in task.outputs.iter().map(|&output| &columns[output]) {
            let doubt = column.position.and_then(|at| layout.columns[at].doubt.clone());
            let is_parsed = !column.values.is_text() || column.speller.is_some();
            if let Some((offset, fault)) = doubt.filter(|_| is_parsed) {
                return Err(text.report(offset, fault).await);
            }
        }

        // Beyond the sample it is too late to tell of a guess, so there it takes an option.
        let takes_legacy =
            layout.sample.has_legacy_rows || (text.maybe_legacy && task.options.first_edition);
        let start = first_row(text, &layout.sample, range.start).await?;
        let mut input = text.open(if text.is_plain() { start } else { 0 });
        input.seek(start).await?;
        let splitter = Splitter::new(layout.sample.dialect);
        Ok(Self {
            input,
            splitter,
            task,
            columns,
            takes_legacy,
            width: own.len(),
            end: range.end,
            blank_rows: 0,
            owed_rows: 0,
        })
    }

    async fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        let start = self.input.offset();
        let forgiving = self.task.options.ignore_errors;
        let mut good = Vec::new();
        while !self.task.is_full(good.len(), self.input.offset() - start) {
            if self.owed_rows > 0 {
                self.owed_rows -= 1;
                let rules = &self.task.rules;
                self.columns.iter_mut().for_each(|column| column.values.push_null(rules));
                good.push(true);
                continue;
            }
            let in_range = self.input.offset() < self.end;
            if self.width == 0 || (!in_range && self.blank_rows == 0) {
                break;
            }
            let Some(length) = self.splitter.next(&mut self.input, forgiving).await? else { break };
            // To COPY, a row of NULLs is a row wherever it stands.
            let is_loaded = self.task.options.load.is_some() && self.splitter.len() >= self.width;
            if !is_loaded && self.splitter.is_blank_from(self.input.window(), 0) {
                // An empty line is a row only in a file of one column.
                self.blank_rows += usize::from(in_range && self.splitter.len() >= self.width);
            } else if self.blank_rows > 0 {
                self.owed_rows = std::mem::take(&mut self.blank_rows);
                continue;
            } else {
                match self.push_row() {
                    Some(fault) if !forgiving => {
                        return Err(self.input.text.report(self.input.offset(), fault).await);
                    }
                    fault => good.push(fault.is_none()),
                }
            }
            self.input.advance(length);
        }
        if good.is_empty() {
            return Ok(None);
        }
        let columns =
            self.columns.iter_mut().map(|column| column.values.finish()).collect::<Result<_, _>>();
        let columns = columns.map_err(|error| self.input.text.refusal(&error.to_string()))?;
        self.task.batch(columns, good, self.input.offset() - start).map(Some)
    }

    /// Adds a row to every column even if it has a fault, so that the columns stay the same length.
    fn push_row(&mut self) -> Option<Fault> {
        let Self { input, splitter, task, columns, width, takes_legacy, .. } = self;
        let row = input.window();
        let rules = &task.rules;
        let found = splitter.len();
        let mut fault = None;
        if (found < *width && !task.options.null_padding)
            || (found > *width && !splitter.is_blank_from(row, *width))
        {
            let hint = match found < *width {
                true => {
                    "Fill short rows with NULL by null_padding => true, or drop them by ignore_errors => true."
                }
                false => {
                    "Drop such rows with ignore_errors => true, or set delim, quote or skip if the file was misjudged."
                }
            };
            fault = Some(
                Fault::new(
                    ErrorKind::BadCopyFileFormat,
                    format!("expected {width} columns, found {found}"),
                )
                .hint(hint),
            );
        }
        for (column, &in_table) in columns.iter_mut().zip(&task.decoded) {
            let Column { position, values: column, speller } = column;
            let Some((cell, quoted)) =
                position.filter(|&at| at < found).map(|at| splitter.cell(row, at))
            else {
                column.push_null(rules);
                continue;
            };
            let value = match speller {
                Some(speller) => speller.spell(cell, quoted, rules).unwrap_or_else(|found| {
                    fault.get_or_insert(found);
                    None
                }),
                None if column.is_text() => (!rules.is_null_text(cell, quoted)).then_some(cell),
                None => Some(cell.trim_ascii()).filter(|text| !rules.is_null_value(text)),
            };
            let Some(cell) = value else {
                column.push_null(rules);
                continue;
            };
            let column = match column {
                Values::Plain(column) => column,
                Values::Nested(column) => {
                    let json = serde_json::from_slice::<&RawValue>(cell).ok();
                    column.push(json, rules, &mut fault);
                    if json.is_none() && fault.is_none() {
                        let field = task.table.field(in_table);
                        fault = Some(misfit(field.name(), cell, field.data_type(), true));
                    }
                    continue;
                }
            };
            let pushed = column.push(cell, rules).or_else(|| {
                let legacy = (*takes_legacy && std::str::from_utf8(cell).is_err())
                    .then_some(WINDOWS_1252)?;
                column.push(legacy.decode_without_bom_handling(cell).0.as_bytes(), rules)
            });
            if pushed.is_none() {
                column.push_null();
                fault.get_or_insert_with(|| column.misfit(task.table.field(in_table).name(), cell));
            }
        }
        fault
    }
}

/// The offset of the first row that starts at or after `offset`.
async fn first_row(text: &Arc<TextFile>, sample: &CsvSample, offset: u64) -> Result<u64> {
    if offset <= sample.data_start {
        return Ok(sample.data_start);
    }
    let mut known = sample.row_starts.lock().await;
    let start = known.range(..=offset).next_back().map_or(sample.data_start, |(_, start)| *start);
    let mut input = text.open(start);
    let mut splitter = Splitter::new(sample.dialect);
    while input.offset() < offset {
        let before =
            &input.window()[..input.window().len().min((offset - input.offset()) as usize)];
        let unquoted = sample
            .dialect
            .quote
            .and_then(|quote| memchr::memchr(quote, before))
            .unwrap_or(before.len());
        // Whether a CR ends a line depends on the two bytes after it.
        let ends_line = |&at: &usize| {
            before[at] == b'\n' || before.get(at + 1).is_some_and(|next| !b"\r\n".contains(next))
        };
        let length = match memchr::memrchr2_iter(b'\n', b'\r', &before[..unquoted]).find(ends_line)
        {
            Some(line_end) => line_end + 1,
            None => match splitter.next(&mut input, false).await? {
                Some(length) => length,
                None => break,
            },
        };
        input.advance(length);
    }
    if known.len() >= MOST_REMEMBERED {
        known.clear();
    }
    known.insert(offset, input.offset());
    Ok(input.offset())
}
