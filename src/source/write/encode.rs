//! Encodes batches as Parquet, CSV or JSON, into memory that the caller drains.

use std::io::Write;

use datafusion::arrow::array::{Array, RecordBatch};
use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::arrow::json::writer::{LineDelimited, WriterBuilder};
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;

use crate::error::{Error, ErrorKind, Result};
use crate::source::definition::Format;
use crate::source::options::Options;

/// A row group ends at this size, so that wide rows do not fill memory.
const ROW_GROUP_BYTES: usize = 32 << 20;

pub(super) enum Encoder {
    Parquet(Box<ArrowWriter<Vec<u8>>>),
    Csv(Box<Options>, Compressor),
    /// `array` is whether the rows form one array, and `started` whether one has been written.
    Json {
        array: bool,
        started: bool,
        output: Compressor,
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
        let by_name =
            file_name.rsplit('.').next().filter(|end| matches!(*end, "gz" | "zst" | "bz2" | "xz"));
        let compression = options.compression.as_deref();
        match format {
            Format::Parquet => {
                let codec = match compression.unwrap_or("snappy") {
                    "none" | "uncompressed" => Compression::UNCOMPRESSED,
                    "snappy" => Compression::SNAPPY,
                    "lz4" | "lz4_raw" => Compression::LZ4_RAW,
                    "gzip" => Compression::GZIP(Default::default()),
                    "zstd" => Compression::ZSTD(Default::default()),
                    "brotli" => Compression::BROTLI(Default::default()),
                    other => other.parse().map_err(|_| unknown_compression(other))?,
                };
                let properties = WriterProperties::builder()
                    .set_compression(codec)
                    .set_max_row_group_row_count(Some(options.row_group_size.unwrap_or(1 << 19)));
                schema
                    .fields()
                    .iter()
                    .try_for_each(|field| check_storable(field.name(), field.data_type()))?;
                Ok(Self::Parquet(Box::new(ArrowWriter::try_new(
                    Vec::new(),
                    schema.clone(),
                    Some(properties.build()),
                )?)))
            }
            Format::Csv => {
                let mut options = Box::new(options.clone());
                options.delimiter.get_or_insert(if file_name.contains(".tsv") {
                    b'\t'
                } else {
                    b','
                });
                let mut output = Compressor::new(compression.or(by_name))?;
                if options.header != Some(false) {
                    let mut line = Vec::new();
                    for (position, field) in schema.fields().iter().enumerate() {
                        push_cell(&mut line, position, Some(field.name()), &options);
                    }
                    line.push(b'\n');
                    output.write(&line)?;
                }
                Ok(Self::Csv(options, output))
            }
            Format::Json => {
                let output = Compressor::new(compression.or(by_name))?;
                Ok(Self::Json { array: options.array == Some(true), started: false, output })
            }
            Format::Delta => {
                Err(ErrorKind::FeatureNotSupported
                    .error("Delta tables can be read but not written"))
            }
        }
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
            Self::Csv(options, output) => output.write(&csv_lines(batch, options)?),
            Self::Json { array, started, output } => {
                let mut writer = WriterBuilder::new()
                    .with_explicit_nulls(true)
                    .build::<_, LineDelimited>(Vec::new());
                writer.write(batch)?;
                let lines = writer.into_inner();
                if !*array {
                    return output.write(&lines);
                }
                for line in lines.split(|&byte| byte == b'\n').filter(|line| !line.is_empty()) {
                    output.write(if std::mem::replace(started, true) { b",\n" } else { b"[\n" })?;
                    output.write(line)?;
                }
                Ok(())
            }
        }
    }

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
            Self::Json { array: true, started, output } => {
                output.write(if *started { b"\n]\n" } else { b"[]\n" })?;
                output.finish()
            }
            Self::Csv(_, output) | Self::Json { output, .. } => output.finish(),
        }
    }

    /// The bytes encoded so far, for the caller to take.
    pub fn output(&mut self) -> &mut Vec<u8> {
        match self {
            Self::Parquet(writer) => writer.inner_mut(),
            Self::Csv(_, output) | Self::Json { output, .. } => match output {
                Compressor::None(bytes) => bytes,
                Compressor::Gzip(encoder) => encoder.get_mut(),
                Compressor::Zstd(encoder) => encoder.get_mut(),
            },
        }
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

fn csv_lines(batch: &RecordBatch, options: &Options) -> Result<Vec<u8>> {
    let timestamp = options.timestamp_format.as_deref();
    let format = FormatOptions::new()
        .with_display_error(false)
        .with_date_format(options.date_format.as_deref())
        .with_timestamp_format(timestamp.or(Some("%Y-%m-%d %H:%M:%S%.f")))
        .with_timestamp_tz_format(timestamp.or(Some("%Y-%m-%d %H:%M:%S%.f%:z")));
    let mut columns = Vec::new();
    for column in batch.columns() {
        let comma = options.decimal_comma == Some(true) && column.data_type().is_numeric();
        columns.push((ArrayFormatter::try_new(column, &format)?, column.logical_nulls(), comma));
    }
    let (mut lines, mut text) = (Vec::new(), String::new());
    for row in 0..batch.num_rows() {
        let start = lines.len();
        for (position, (values, nulls, comma)) in columns.iter().enumerate() {
            let is_null = nulls.as_ref().is_some_and(|nulls| nulls.is_null(row));
            text.clear();
            if !is_null {
                values.value(row).write(&mut text)?;
            }
            if *comma {
                text = text.replace('.', ",");
            }
            push_cell(&mut lines, position, (!is_null).then_some(&text), options);
        }
        // Readers drop rows of bare delimiters at the end of a file, so a row of NULLs is marked as
        // meant.
        if let Some(quote) =
            options.quote.unwrap_or(Some(b'"')).filter(|_| lines.len() - start + 1 == columns.len())
        {
            lines.splice(start..start, [quote, quote]);
        }
        lines.push(b'\n');
    }
    Ok(lines)
}

fn push_cell(line: &mut Vec<u8>, position: usize, text: Option<&String>, options: &Options) {
    let delimiter = options.delimiter.unwrap_or(b',');
    if position > 0 {
        line.push(delimiter);
    }
    let null = options.nulls.iter().flatten().next().map_or("", String::as_str);
    let Some(text) = text else { return line.extend_from_slice(null.as_bytes()) };
    let is_plain = |quote| {
        !matches!(text.as_str(), "" | "NULL" | "null" | "\\N")
            && text != null
            && !text.starts_with(' ')
            && !text.bytes().any(|byte| [delimiter, quote, b'\n', b'\r'].contains(&byte))
    };
    let Some(quote) = options.quote.unwrap_or(Some(b'"')).filter(|&quote| !is_plain(quote)) else {
        return line.extend_from_slice(text.as_bytes());
    };
    let escape = options.escape.flatten().unwrap_or(quote);
    line.push(quote);
    for byte in text.bytes() {
        if byte == quote || byte == escape {
            line.push(escape);
        }
        line.push(byte);
    }
    line.push(quote);
}

pub(super) enum Compressor {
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
