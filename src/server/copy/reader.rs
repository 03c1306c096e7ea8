//! Turns COPY data into batches for a table. A bad value is reported with its line and column, and
//! nothing is kept.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, DurationMicrosecondArray, RecordBatch};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{DataType, FieldRef, IntervalMonthDayNanoType};
use datafusion::arrow::json::ReaderBuilder;
use datafusion::common::ScalarValue;
use pgwire::api::Type;

use super::records::{Records, bad_format};
use super::value_format;
use crate::error::{Error, ErrorKind, Result};
use crate::session::{CopyOptions, RowSink};
use crate::value::temporal::{InputSettings, Qualifier, parse_interval};
use crate::value::{Format, assemble, declared_type, decode, wire_type};

const BATCH_ROWS: usize = 8192;
const BATCH_BYTES: usize = 4 << 20;

pub struct CopyReader {
    records: Records,
    sink: RowSink,
    format: Format,
    settings: InputSettings,
    has_header: bool,
    /// Each column's type on the wire, and its values in the batch under way.
    columns: Vec<(Type, Vec<ScalarValue>)>,
    /// For each column that is sent as text, the fields that its type of interval names.
    qualifiers: Vec<Option<Qualifier>>,
    batch_rows: usize,
    batch_bytes: usize,
    line: usize,
}

fn locate(error: Error, place: String) -> Error {
    let located = error.kind().error(format!("{error} (COPY, {place})"));
    error.hint().into_iter().fold(located, Error::with_hint)
}

/// The value of a column such as `interval day`, in which a bare number counts days.
fn qualified_interval(text: Option<&[u8]>, qualifier: Option<Qualifier>) -> Option<ScalarValue> {
    let qualifier = qualifier?;
    let interval = parse_interval(str::from_utf8(text?).ok()?, qualifier).ok()?;
    Some(ScalarValue::IntervalMonthDayNano(Some(interval)))
}

impl CopyReader {
    pub fn new(options: CopyOptions, sink: RowSink, settings: InputSettings) -> Self {
        let columns =
            sink.schema().fields().iter().map(|field| (wire_type(field), Vec::new())).collect();
        let (format, has_header, records) =
            (value_format(&options), options.header, Records::new(options));
        let qualifiers = sink.schema().fields().iter().map(|field| {
            let name = declared_type(field).filter(|name| name.dimensions == 0)?;
            name.qualifier().filter(|_| matches!(format, Format::Text))
        });
        let qualifiers = qualifiers.collect();
        Self {
            records,
            qualifiers,
            sink,
            format,
            settings,
            has_header,
            columns,
            batch_rows: 0,
            batch_bytes: 0,
            line: 1,
        }
    }

    /// Takes the next piece of data, which may end anywhere.
    pub async fn push(&mut self, bytes: &[u8]) -> Result<()> {
        self.records.push(bytes)?;
        while self.read_row()? {
            if self.batch_rows >= BATCH_ROWS || self.batch_bytes >= BATCH_BYTES {
                self.send_batch().await?;
            }
        }
        Ok(())
    }

    /// Whether the data's own end mark has been read.
    pub fn has_ended(&self) -> bool {
        self.records.ended
    }

    /// Commits the rows, and counts them.
    pub async fn finish(mut self) -> Result<u64> {
        self.records.close();
        self.push(&[]).await?;
        if self.batch_rows > 0 {
            self.send_batch().await?;
        }
        self.sink.finish().await
    }

    /// Tells whether there was a whole record.
    fn read_row(&mut self) -> Result<bool> {
        let line = self.line;
        let in_line = |error| locate(error, format!("line {line}"));
        let Some(values) = self.records.next().map_err(in_line)? else { return Ok(false) };
        self.line += 1;
        if self.has_header && line == 1 {
            return Ok(true);
        }
        let fields = self.sink.schema().fields();
        if let Some(missing) = fields.get(values.len()) {
            return Err(in_line(bad_format(format!(
                "missing data for column \"{}\"",
                missing.name()
            ))));
        }
        if values.len() > fields.len() {
            return Err(in_line(bad_format("extra data after last expected column")));
        }
        let columns = self.columns.iter_mut().zip(&self.qualifiers);
        for ((value, field), ((ty, column), qualifier)) in values.iter().zip(fields).zip(columns) {
            let decoded = match qualified_interval(value.as_deref(), *qualifier) {
                Some(interval) => Ok(interval),
                None => decode(value.as_deref(), ty, self.format, &self.settings),
            };
            column.push(
                decoded.map_err(|error| {
                    locate(error, format!("line {line}, column {}", field.name()))
                })?,
            );
            self.batch_bytes += value.as_ref().map_or(0, |value| value.len());
        }
        self.batch_rows += 1;
        Ok(true)
    }

    async fn send_batch(&mut self) -> Result<()> {
        let schema = self.sink.schema().clone();
        let (first, last) = (self.line - self.batch_rows, self.line - 1);
        let arrays = schema.fields().iter().zip(&mut self.columns).map(|(field, (ty, values))| {
            let array = assemble(std::mem::take(values), ty).and_then(|array| {
                self.sink.check_places(&array, field)?;
                convert(&array, ty, field)
            });
            array.map_err(|error| {
                locate(error, format!("lines {first} to {last}, column {}", field.name()))
            })
        });
        let batch = RecordBatch::try_new(schema.clone(), arrays.collect::<Result<_>>()?)?;
        (self.batch_rows, self.batch_bytes) = (0, 0);
        self.sink.send(batch).await
    }
}

/// From the Arrow type of the wire to that of the table, which may be narrower or nested.
fn convert(array: &ArrayRef, ty: &Type, field: &FieldRef) -> Result<ArrayRef> {
    if let (DataType::Duration(_), Some(intervals)) =
        (field.data_type(), array.as_primitive_opt::<IntervalMonthDayNanoType>())
    {
        // Arrow will not take a day for 24 hours, but that is how a duration was written out.
        let durations: DurationMicrosecondArray = intervals.try_unary(|interval| {
            let days = i64::from(interval.days)
                .checked_mul(86_400_000_000)
                .filter(|_| interval.months == 0);
            let duration = days.and_then(|days| days.checked_add(interval.nanoseconds / 1000));
            duration.ok_or_else(|| {
                ErrorKind::DatetimeFieldOverflow
                    .error("the interval does not fit a column of durations")
            })
        })?;
        return convert(&(Arc::new(durations) as ArrayRef), ty, field);
    }
    if *ty != Type::JSON || !field.data_type().is_nested() {
        let strict = CastOptions { safe: false, ..CastOptions::default() };
        return Ok(cast_with_options(array, field.data_type(), &strict)?);
    }
    let invalid = |reason: &dyn std::fmt::Display| {
        ErrorKind::InvalidTextRepresentation.error(reason.to_string())
    };
    let builder = ReaderBuilder::new_with_field(Arc::clone(field)).with_strict_mode(true);
    let mut decoder = builder.with_batch_size(array.len() + 1).build_decoder()?;
    for (row, text) in array.as_string::<i32>().iter().enumerate() {
        for part in [text.unwrap_or("null"), "\n"] {
            decoder.decode(part.as_bytes()).map_err(|error| invalid(&error))?;
        }
        if decoder.len() != row + 1 || decoder.has_partial_record() {
            return Err(invalid(&"expected one whole JSON value"));
        }
    }
    let batch = decoder.flush().map_err(|error| invalid(&error))?;
    batch.map(|batch| batch.column(0).clone()).ok_or_else(|| invalid(&"expected a JSON value"))
}
