//! COPY to and from the client: its options, and the sink that takes its rows.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, new_null_array};
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::FutureExt;
use futures::future::BoxFuture;
use tokio::sync::mpsc;

use super::backend::contained;
use super::declared::Rounding;
use super::write::positions;
use super::{Backend, Session};
use crate::error::{ErrorKind, Result};
use crate::functions::convert;
use crate::syntax::Options;
use crate::value::parse_boolean;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CopyFormat {
    Text,
    Csv,
    Binary,
}

/// The options of COPY FROM STDIN and COPY TO STDOUT, checked and with the format's defaults filled
/// in.
#[derive(Debug, Clone, PartialEq)]
pub struct CopyOptions {
    pub format: CopyFormat,
    pub delimiter: u8,
    pub null: String,
    pub header: bool,
    pub quote: u8,
    pub escape: u8,
    pub escape_formulas: bool,
    /// These three have one entry for each copied column.
    pub force_quote: Vec<bool>,
    pub force_not_null: Vec<bool>,
    pub force_null: Vec<bool>,
}

impl CopyOptions {
    pub(super) fn new(given: &Options, columns: &Schema) -> Result<Self> {
        let invalid = |message: String| ErrorKind::InvalidParameterValue.error(message);
        let value = |name: &str| {
            given.iter().rfind(|(own, _)| own == name).map(|(_, values)| values.concat())
        };
        let format = match value("format").unwrap_or_default().to_lowercase().as_str() {
            "" | "text" => CopyFormat::Text,
            "csv" => CopyFormat::Csv,
            "binary" => CopyFormat::Binary,
            other => {
                return Err(invalid(format!("COPY format \"{other}\" not recognized"))
                    .with_hint("A client takes text, csv or binary."));
            }
        };
        for (name, _) in given {
            let applies = match name.as_str() {
                "format" | "freeze" | "encoding" => true,
                "delimiter" | "null" | "header" => format != CopyFormat::Binary,
                "quote" | "escape" | "escape_formulas" | "force_quote" | "force_not_null"
                | "force_null" => format == CopyFormat::Csv,
                _ => {
                    return Err(
                        ErrorKind::SyntaxError.error(format!("option \"{name}\" not recognized"))
                    );
                }
            };
            if !applies {
                return Err(ErrorKind::FeatureNotSupported
                    .error(format!("COPY {name} is not available in this format")));
            }
        }
        if value("encoding").is_some_and(|name| !super::settings::is_utf8(&name)) {
            return Err(ErrorKind::FeatureNotSupported
                .error("COPY with a client supports only the encoding UTF8"));
        }
        let byte = |name: &str, default: u8| match value(name).as_deref().map(str::as_bytes) {
            None => Ok(default),
            Some(&[byte]) if byte != b'\n' && byte != b'\r' => Ok(byte),
            Some(_) => Err(ErrorKind::FeatureNotSupported
                .error(format!("COPY {name} must be a single one-byte character"))),
        };
        let marked = |name: &str| -> Result<Vec<bool>> {
            let names =
                given.iter().find(|(own, _)| own == name).map_or(&[][..], |(_, names)| names);
            let chosen = if names.is_empty() {
                Vec::new()
            } else {
                positions(columns, if names == ["*"] { &[] } else { names })?
            };
            Ok((0..columns.fields().len()).map(|position| chosen.contains(&position)).collect())
        };
        let is_csv = format == CopyFormat::Csv;
        let (delimiter, quote) =
            (byte("delimiter", if is_csv { b',' } else { b'\t' })?, byte("quote", b'"')?);
        if (is_csv && delimiter == quote)
            || (!is_csv && (delimiter == b'\\' || delimiter.is_ascii_alphanumeric()))
        {
            return Err(invalid(format!("COPY delimiter cannot be \"{}\"", char::from(delimiter))));
        }
        let header = match value("header") {
            None => false,
            Some(header) if header.is_empty() || header.eq_ignore_ascii_case("match") => true,
            Some(header) => parse_boolean(&header)
                .ok_or_else(|| invalid("header requires a Boolean value".into()))?,
        };
        let escape_formulas = match value("escape_formulas").as_deref() {
            None => false,
            Some("") => true,
            Some(flag) => parse_boolean(flag)
                .ok_or_else(|| invalid("escape_formulas requires a Boolean value".into()))?,
        };
        Ok(Self {
            format,
            delimiter,
            null: value("null").unwrap_or_else(|| if is_csv { "" } else { "\\N" }.to_owned()),
            header,
            quote,
            escape: byte("escape", quote)?,
            escape_formulas,
            force_quote: marked("force_quote")?,
            force_not_null: marked("force_not_null")?,
            force_null: marked("force_null")?,
        })
    }
}

/// Takes the rows of COPY FROM STDIN. Dropping it before `finish` leaves the table as it was.
pub struct RowSink {
    schema: SchemaRef,
    table: SchemaRef,
    targets: Vec<usize>,
    backend: Arc<Backend>,
    rounding: Rounding,
    sender: mpsc::Sender<RecordBatch>,
    /// Runs only while `send` or `finish` polls it, so it cannot outlive the sink.
    append: BoxFuture<'static, Result<u64>>,
}

impl RowSink {
    pub(super) fn new(
        session: &Session,
        name: String,
        table: &Schema,
        targets: Vec<usize>,
    ) -> Result<Self> {
        let fields: Vec<Field> =
            table.fields().iter().map(|field| Field::clone(field).with_nullable(true)).collect();
        let table = Arc::new(Schema::new(fields));
        let (sender, mut receiver) = mpsc::channel(1);
        let batches =
            futures::stream::poll_fn(move |cx| receiver.poll_recv(cx).map(|batch| batch.map(Ok)));
        let (rows, sources) = (
            Box::pin(RecordBatchStreamAdapter::new(table.clone(), batches)),
            session.lake.sources.clone(),
        );
        let rows = session.for_table(rows, &table);
        let append = contained(async move { sources.append(&name, rows).await }).boxed();
        Ok(Self {
            schema: Arc::new(table.project(&targets)?),
            table,
            targets,
            backend: session.backend.clone(),
            rounding: Rounding::new(session.notices()),
            sender,
            append,
        })
    }

    /// The columns that the client sends, all nullable.
    pub fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    /// Warns if some values have more places than a bare `numeric` column is about to keep.
    pub fn check_places(&self, values: &ArrayRef, column: &Field) -> Result<()> {
        self.rounding.check(values, column)
    }

    pub async fn send(&mut self, rows: RecordBatch) -> Result<()> {
        let work = async {
            let columns =
                self.table.fields().iter().enumerate().map(|(position, field)| {
                    match self.targets.iter().position(|&target| target == position) {
                        Some(given) => convert(rows.column(given), field.data_type(), "UTC"),
                        None => Ok(new_null_array(field.data_type(), rows.num_rows())),
                    }
                });
            let batch = RecordBatch::try_new(self.table.clone(), columns.collect::<Result<_>>()?)?;
            tokio::select! {
                biased;
                ended = &mut self.append => ended.and(Err(ErrorKind::Internal.error("COPY ended before its rows did"))),
                _ = self.sender.send(batch) => Ok(()),
            }
        };
        self.backend.guard(work).await
    }

    /// Commits the rows, and counts them.
    pub async fn finish(self) -> Result<u64> {
        self.backend.guard(async { Ok(()) }).await?;
        drop(self.sender);
        self.append.await.inspect(|&count| {
            if count > 0 {
                self.backend.note_write();
            }
        })
    }
}
