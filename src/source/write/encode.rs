//! Encodes batches as Parquet, CSV or JSON, into memory that the caller drains.

use std::io::Write;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, StringBuilder};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;

use crate::error::{Error, ErrorKind, Result};
use crate::source::definition::Format;
use crate::source::options::Options;
use crate::value::{Column, CsvTarget, CsvWriter, JsonWriter, OutputSettings};

/// A row group ends at this size, so that wide rows do not fill memory.
const ROW_GROUP_BYTES: usize = 32 << 20;

/// The rows of a row group, unless an option says otherwise.
const ROW_GROUP_ROWS: usize = 1 << 19;

/// The bytes of one file in the making.
pub(super) enum Encoder {
    Parquet(Box<ArrowWriter<Vec<u8>>>),
    Text(Box<TextEncoder>),
}

/// Writes CSV or JSON, with values as `value` spells them.
pub(super) struct TextEncoder {
    lines: Lines,
    settings: OutputSettings,
    output: Compressor,
}

/// What each row becomes.
enum Lines {
    Csv {
        writer: CsvWriter,
        date_format: Option<String>,
        timestamp_format: Option<String>,
    },
    /// One object a line.
    Json(JsonWriter),
    /// The same, with commas between them and brackets around them.
    JsonArray {
        writer: JsonWriter,
        has_rows: bool,
    },
}

impl Encoder {
    pub fn new(
        format: Format,
        schema: &SchemaRef,
        options: &Options,
        file_name: &str,
    ) -> Result<Self> {
        let file_name = file_name.to_ascii_lowercase();
        let names = || schema.fields().iter().map(|field| field.name().as_str());
        let mut header = Vec::new();
        let lines = match format {
            Format::Parquet => return Self::parquet(schema, options),
            Format::Csv => {
                let writer = csv_writer(options, &file_name);
                if options.header != Some(false) {
                    writer.write_header(names(), &mut header);
                }
                let Options { date_format, timestamp_format, .. } = options.clone();
                Lines::Csv { writer, date_format, timestamp_format }
            }
            Format::Json if options.array == Some(true) => {
                Lines::JsonArray { writer: JsonWriter::for_file(names()), has_rows: false }
            }
            Format::Json => Lines::Json(JsonWriter::for_file(names())),
            Format::Delta => {
                let message = "Delta tables can be read but not written";
                return Err(ErrorKind::FeatureNotSupported.error(message));
            }
        };

        let extension = file_name.rsplit('.').next();
        let by_name =
            extension.filter(|end| matches!(*end, "gz" | "gzip" | "zst" | "zstd" | "bz2" | "xz"));
        let mut output = Compressor::new(options.compression.as_deref().or(by_name))?;
        output.write(&header)?;

        // Of the session's settings only the time zone applies, so that every file reads back.
        let time_zone = options.output.time_zone;
        let settings = OutputSettings { time_zone, ..OutputSettings::default() };
        Ok(Self::Text(Box::new(TextEncoder { lines, settings, output })))
    }

    fn parquet(schema: &SchemaRef, options: &Options) -> Result<Self> {
        let codec = match options.compression.as_deref().unwrap_or("snappy") {
            "none" | "uncompressed" => Compression::UNCOMPRESSED,
            "snappy" => Compression::SNAPPY,
            "lz4" | "lz4_raw" => Compression::LZ4_RAW,
            "gzip" => Compression::GZIP(Default::default()),
            "zstd" => Compression::ZSTD(Default::default()),
            "brotli" => Compression::BROTLI(Default::default()),
            other => other.parse().map_err(|_| unknown_compression(other))?,
        };
        for field in schema.fields() {
            check_storable(field.name(), field.data_type())?;
        }

        let properties = WriterProperties::builder()
            .set_compression(codec)
            .set_max_row_group_row_count(Some(options.row_group_size.unwrap_or(ROW_GROUP_ROWS)));
        let writer = ArrowWriter::try_new(Vec::new(), schema.clone(), Some(properties.build()))?;
        Ok(Self::Parquet(Box::new(writer)))
    }

    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        match self {
            Self::Parquet(writer) => {
                writer.write(batch)?;
                if writer.memory_size() > ROW_GROUP_BYTES {
                    writer.flush()?;
                }
                Ok(())
            }
            Self::Text(encoder) => encoder.write(batch),
        }
    }

    /// The memory that `flush` turns into output.
    pub fn buffered(&self) -> usize {
        if let Self::Parquet(writer) = self { writer.memory_size() } else { 0 }
    }

    pub fn flush(&mut self) -> Result<()> {
        if let Self::Parquet(writer) = self {
            writer.flush()?;
        }
        Ok(())
    }

    pub fn finish(&mut self) -> Result<()> {
        match self {
            Self::Parquet(writer) => Ok(writer.finish().map(drop)?),
            Self::Text(encoder) => {
                if let Lines::JsonArray { has_rows, .. } = encoder.lines {
                    encoder.output.write(if has_rows { b"\n]\n" } else { b"[]\n" })?;
                }
                encoder.output.finish()
            }
        }
    }

    /// The bytes encoded so far, for the caller to take.
    pub fn output(&mut self) -> &mut Vec<u8> {
        match self {
            Self::Parquet(writer) => writer.inner_mut(),
            Self::Text(encoder) => match &mut encoder.output {
                Compressor::None(bytes) => bytes,
                Compressor::Gzip(encoder) => encoder.get_mut(),
                Compressor::Zstd(encoder) => encoder.get_mut(),
            },
        }
    }
}

impl TextEncoder {
    fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let batch = match &self.lines {
            Lines::Csv { date_format, timestamp_format, .. } => {
                with_formats(batch, date_format.as_deref(), timestamp_format.as_deref())?
            }
            _ => batch.clone(),
        };
        let columns = Column::all(&batch, batch.schema_ref(), &self.settings)?;

        let mut out = Vec::new();
        for row in 0..batch.num_rows() {
            match &mut self.lines {
                Lines::Csv { writer, .. } => writer.write_row(&columns, row, &mut out),
                Lines::Json(writer) => {
                    writer.write_row(&columns, row, &mut out);
                    out.push(b'\n');
                }
                Lines::JsonArray { writer, has_rows } => {
                    out.extend_from_slice(if *has_rows { b",\n" } else { b"[\n" });
                    *has_rows = true;
                    writer.write_row(&columns, row, &mut out);
                }
            }
        }
        self.output.write(&out)
    }
}

fn check_storable(column: &str, data_type: &DataType) -> Result<()> {
    match data_type {
        DataType::Struct(fields) if !fields.is_empty() => {
            fields.iter().try_for_each(|f| check_storable(column, f.data_type()))
        }
        DataType::List(inner) | DataType::Map(inner, _) => {
            check_storable(column, inner.data_type())
        }
        DataType::Struct(_) | DataType::Union(..) => Err(ErrorKind::FeatureNotSupported.error(
            format!("column \"{column}\" has a type that Parquet cannot store: {data_type}"),
        )),
        _ => Ok(()),
    }
}

fn csv_writer(options: &Options, file_name: &str) -> CsvWriter {
    let quote = options.quote.unwrap_or(Some(b'"'));
    CsvWriter {
        delimiter: options.delimiter.unwrap_or(if file_name.contains(".tsv") {
            b'\t'
        } else {
            b','
        }),
        quote,
        escape: options.escape.flatten().or(quote).unwrap_or(b'"'),
        null: options.nulls.iter().flatten().next().cloned().unwrap_or_default(),
        escape_formulas: options.escape_formulas,
        target: CsvTarget::File { decimal_comma: options.decimal_comma == Some(true) },
    }
}

/// Makes text of the dates and timestamps for which the user gave a `strftime` format.
fn with_formats(
    batch: &RecordBatch,
    date_format: Option<&str>,
    timestamp_format: Option<&str>,
) -> Result<RecordBatch> {
    if date_format.is_none() && timestamp_format.is_none() {
        return Ok(batch.clone());
    }
    let formats = FormatOptions::new()
        .with_display_error(false)
        .with_date_format(date_format)
        .with_timestamp_format(timestamp_format)
        .with_timestamp_tz_format(timestamp_format);

    let mut fields = batch.schema_ref().fields().to_vec();
    let mut columns = batch.columns().to_vec();
    for (field, column) in fields.iter_mut().zip(&mut columns) {
        let has_format = match field.data_type() {
            DataType::Date32 => date_format.is_some(),
            DataType::Timestamp(..) => timestamp_format.is_some(),
            _ => false,
        };
        if has_format {
            *field = Arc::new(Field::new(field.name(), DataType::Utf8, true));
            *column = formatted(column, &formats)?;
        }
    }
    Ok(RecordBatch::try_new(Arc::new(Schema::new(fields)), columns)?)
}

fn formatted(column: &ArrayRef, formats: &FormatOptions) -> Result<ArrayRef> {
    let values = ArrayFormatter::try_new(column, formats)?;
    let mut texts = StringBuilder::new();
    for row in 0..column.len() {
        if column.is_null(row) {
            texts.append_null();
        } else {
            // The builder collects what is written to it, until `append_value` ends the value.
            values.value(row).write(&mut texts)?;
            texts.append_value("");
        }
    }
    Ok(Arc::new(texts.finish()))
}

/// Collects the bytes of a text file, compressed or not.
enum Compressor {
    None(Vec<u8>),
    Gzip(Box<flate2::write::GzEncoder<Vec<u8>>>),
    Zstd(Box<zstd::Encoder<'static, Vec<u8>>>),
}

fn unknown_compression(name: &str) -> Error {
    ErrorKind::InvalidParameterValue
        .error(format!("cannot write compression \"{name}\""))
        .with_hint("Use none, gzip or zstd, or for Parquet also snappy, lz4 or brotli.")
}

impl Compressor {
    fn new(name: Option<&str>) -> Result<Self> {
        match name {
            None | Some("none" | "uncompressed") => Ok(Self::None(Vec::new())),
            Some("gzip" | "gz") => Ok(Self::Gzip(Box::new(flate2::write::GzEncoder::new(
                Vec::new(),
                Default::default(),
            )))),
            Some("zstd" | "zst") => Ok(Self::Zstd(Box::new(zstd::Encoder::new(Vec::new(), 0)?))),
            Some(other) => Err(unknown_compression(other)),
        }
    }

    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        Ok(match self {
            Self::None(output) => output.write_all(bytes),
            Self::Gzip(encoder) => encoder.write_all(bytes),
            Self::Zstd(encoder) => encoder.write_all(bytes),
        }?)
    }

    fn finish(&mut self) -> Result<()> {
        Ok(match self {
            Self::None(_) => Ok(()),
            Self::Gzip(encoder) => encoder.try_finish(),
            Self::Zstd(encoder) => encoder.do_finish(),
        }?)
    }
}
