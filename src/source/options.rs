//! The options of `read_*`, CREATE EXTERNAL TABLE and COPY TO, under DuckDB's names and their usual
//! aliases.

use std::collections::BTreeMap;

use datafusion::arrow::datatypes::Field;
use encoding_rs::Encoding;
use serde_json::Value;

use super::definition::Format;
use super::load::Load;
use super::types;
use crate::error::{Error, ErrorKind, Result};
use crate::value::{OutputSettings, parse_boolean};

const DEFAULT_ROW_LIMIT: usize = 32 << 20;

/// Each option's main name, then its aliases.
const NAMES: &[&[&str]] = &[
    &["all_varchar"],
    &["allow_quoted_nulls"],
    &["append", "overwrite_or_ignore"],
    &["auto_detect"],
    &["binary_as_string"],
    &["columns"],
    &["comment"],
    &["compression", "codec"],
    &["dateformat", "date_format"],
    &["decimal_separator"],
    &["delim", "delimiter", "sep", "separator"],
    &["encoding"],
    &["escape"],
    &["escape_formulas"],
    &["filename"],
    &["format"],
    &["header", "has_header"],
    &["hive_partitioning"],
    &["hive_types"],
    &["ignore_errors"],
    &["max_line_size", "maximum_line_size", "maximum_object_size"],
    &["names", "column_names"],
    &["new_line", "newlines_in_values"],
    &["null_padding", "truncated_rows"],
    &["nullstr", "null", "null_value"],
    &["overwrite"],
    &["parallel"],
    &["quote"],
    &["row_group_size", "max_row_group_size"],
    &["sample_size", "schema_infer_max_rec"],
    &["skip"],
    &["thousands"],
    &["timestamp"],
    &["timestampformat", "timestamp_format"],
    &["types", "dtypes", "column_types"],
    &["union_by_name"],
    &["version"],
    &["array"],
];

/// `None` leaves a matter to detection. For a character that may be turned off, `Some(None)` is
/// off.
#[derive(Debug, Clone, Default)]
pub(super) struct Options {
    pub all_varchar: bool,
    pub keep_quoted_nulls: bool,
    pub append: bool,
    pub array: Option<bool>,
    pub binary_as_string: bool,
    pub columns: Option<Vec<Field>>,
    pub comment: Option<u8>,
    pub compression: Option<String>,
    pub date_format: Option<String>,
    pub decimal_comma: Option<bool>,
    pub delimiter: Option<u8>,
    pub encoding: Option<&'static Encoding>,
    pub escape: Option<Option<u8>>,
    pub escape_formulas: bool,
    pub filename: bool,
    /// No option, but whether the table keeps the first release's rules of detection.
    pub first_edition: bool,
    pub header: Option<bool>,
    /// No option, but the folded names of the columns, if the user gave them in any way.
    pub known_names: Vec<String>,
    pub load: Option<Load>,
    pub no_hive: bool,
    pub ignore_errors: bool,
    pub row_limit: usize,
    pub names: Vec<String>,
    pub null_padding: bool,
    pub nulls: Option<Vec<String>>,
    /// No option, but the settings of the session that exports.
    pub output: OutputSettings,
    pub overwrite: Option<bool>,
    pub quote: Option<Option<u8>>,
    pub row_group_size: Option<usize>,
    /// In rows. `usize::MAX` is the whole file.
    pub sample_size: Option<usize>,
    pub skip: Option<usize>,
    pub timestamp: Option<String>,
    pub timestamp_format: Option<String>,
    /// A field with no name stands for the column at its position.
    pub types: Vec<Field>,
    pub version: Option<u64>,
}

impl Options {
    /// The options under their main names. Refuses unknown names.
    pub fn canonical(given: &BTreeMap<String, String>) -> Result<BTreeMap<String, String>> {
        let rename = |(name, value): (&String, &String)| {
            let bare = name.strip_prefix("format.").unwrap_or(name);
            if name == Load::OPTION {
                return Ok((name.clone(), value.clone()));
            }
            let Some(names) = NAMES.iter().find(|names| names.contains(&bare)) else {
                let known: Vec<_> = NAMES.iter().map(|names| names[0]).collect();
                return Err(ErrorKind::InvalidParameterValue
                    .error(format!("option \"{name}\" is not recognized"))
                    .with_hint(format!("The options are {}.", known.join(", "))));
            };
            Ok((names[0].to_owned(), value.clone()))
        };
        given.iter().map(rename).collect()
    }

    pub fn parse(canonical: &BTreeMap<String, String>) -> Result<Self> {
        let mut options = Self { row_limit: DEFAULT_ROW_LIMIT, ..Self::default() };
        for (name, value) in canonical {
            options.set(Given { name, value })?;
        }
        if options.delimiter.is_some() && options.delimiter == options.quote.unwrap_or(Some(b'"')) {
            return Err(
                ErrorKind::InvalidParameterValue.error("the delimiter and the quote must differ")
            );
        }
        Ok(options)
    }

    fn set(&mut self, given: Given) -> Result<()> {
        match given.name {
            "all_varchar" => self.all_varchar = given.flag()?,
            "allow_quoted_nulls" => self.keep_quoted_nulls = !given.flag()?,
            "append" => self.append = given.flag()?,
            "array" => self.array = Some(given.flag()?),
            "binary_as_string" => self.binary_as_string = given.flag()?,
            "columns" => {
                let columns = Some(given.fields()?)
                    .filter(|all| all.iter().all(|column| !column.name().is_empty()));
                self.columns = Some(
                    columns.ok_or_else(|| given.invalid("a struct such as {'id': 'bigint'}"))?,
                );
            }
            "comment" => self.comment = given.character()?,
            "compression" => {
                self.compression = Some(given.value.to_lowercase()).filter(|name| name != "auto")
            }
            "dateformat" => self.date_format = Some(given.time_format()?),
            "decimal_separator" => {
                self.decimal_comma = Some(given.choice(&[(",", true), (".", false)])?)
            }
            "delim" => {
                self.delimiter =
                    Some(given.character()?.ok_or_else(|| given.invalid("one ASCII character"))?)
            }
            "encoding" => {
                let label = given.value.replace('_', "-").to_lowercase().replace("latin-", "latin");
                let encoding =
                    Encoding::for_label_no_replacement(label.trim_end_matches("-sig").as_bytes());
                self.encoding =
                    Some(encoding.ok_or_else(|| {
                        given.invalid("a name such as 'utf-8' or 'windows-1252'")
                    })?);
            }
            "escape" => self.escape = Some(given.character()?),
            "escape_formulas" => self.escape_formulas = given.flag()?,
            "filename" => self.filename = given.flag()?,
            "format" => {
                let lines = Some(false);
                let array = Some(true);
                let choices = [
                    ("auto", None),
                    ("array", array),
                    ("newline_delimited", lines),
                    ("nd", lines),
                    ("unstructured", lines),
                ];
                self.array = given.choice(&choices)?;
            }
            "header" => self.header = Some(given.flag()?),
            "hive_partitioning" => self.no_hive = !given.flag()?,
            "hive_types" | "types" => self.types.splice(0..0, given.fields()?).for_each(drop),
            "ignore_errors" => self.ignore_errors = given.flag()?,
            Load::OPTION => {
                let load = serde_json::from_str(given.value);
                self.load = Some(load.map_err(|_| given.invalid("left to COPY"))?);
            }
            "max_line_size" => self.row_limit = given.number()?.clamp(1, 1 << 30),
            "names" => self.names = given.list(),
            "null_padding" => self.null_padding = given.flag()?,
            "nullstr" => self.nulls = Some(given.list()),
            "overwrite" => self.overwrite = Some(given.flag()?),
            "quote" => self.quote = Some(given.character()?),
            "row_group_size" => self.row_group_size = Some(given.number()?.max(1)),
            "sample_size" => {
                self.sample_size =
                    Some(if given.value == "-1" { usize::MAX } else { given.number()? })
            }
            "skip" => self.skip = Some(given.number()?),
            "thousands" => {
                let implied = given.choice(&[
                    (",", Some(false)),
                    (".", Some(true)),
                    (" ", None),
                    ("'", None),
                    ("", None),
                ])?;
                self.decimal_comma = self.decimal_comma.or(implied);
            }
            "timestamp" => self.timestamp = Some(given.value.to_owned()),
            "timestampformat" => self.timestamp_format = Some(given.time_format()?),
            "version" => self.version = Some(given.number()? as u64),
            // The rest ask for what is always done, and are taken so that DuckDB's calls run as
            // they are.
            _ => {}
        }
        Ok(())
    }

    /// Refuses an option that would do nothing for the format, since its user expects it to do
    /// something.
    pub fn check_reading(canonical: &BTreeMap<String, String>, format: Format) -> Result<()> {
        let applies = |name: &str| match name {
            "append" | "escape_formulas" | "overwrite" | "row_group_size" => false,
            Load::OPTION => true,
            "version" | "timestamp" => format == Format::Delta,
            _ if format == Format::Delta => false,
            "columns" | "compression" | "filename" | "hive_partitioning" | "hive_types"
            | "types" | "union_by_name" => true,
            "binary_as_string" => format == Format::Parquet,
            "array" | "format" => format == Format::Json,
            "auto_detect" | "dateformat" | "encoding" | "ignore_errors" | "max_line_size"
            | "sample_size" | "timestampformat" => format != Format::Parquet,
            _ => format == Format::Csv,
        };
        match canonical.keys().find(|name| !applies(name)) {
            Some(name) => Err(ErrorKind::InvalidParameterValue
                .error(format!("option \"{name}\" does not apply to reading {}", format.name()))),
            None => Ok(()),
        }
    }
}

struct Given<'a> {
    name: &'a str,
    value: &'a str,
}

impl Given<'_> {
    fn invalid(&self, wanted: &str) -> Error {
        ErrorKind::InvalidParameterValue
            .error(format!("option \"{}\" must be {wanted}, not '{}'", self.name, self.value))
    }

    fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Result<T> {
        let found = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(self.value));
        found.map(|(_, value)| *value).ok_or_else(|| {
            let names: Vec<_> = choices.iter().map(|(name, _)| format!("'{name}'")).collect();
            self.invalid(&format!("one of {}", names.join(", ")))
        })
    }

    fn flag(&self) -> Result<bool> {
        // An option with no value is switched on.
        if self.value.is_empty() {
            return Ok(true);
        }
        parse_boolean(self.value).ok_or_else(|| self.invalid("true or false"))
    }

    fn number(&self) -> Result<usize> {
        self.value.trim().parse().map_err(|_| self.invalid("a whole number, 0 or more"))
    }

    fn character(&self) -> Result<Option<u8>> {
        match self.value.as_bytes() {
            [] => Ok(None),
            b"\\t" | b"tab" => Ok(Some(b'\t')),
            [byte] if !matches!(byte, b'\r' | b'\n') => Ok(Some(*byte)),
            _ => Err(self.invalid("one ASCII character")),
        }
    }

    fn time_format(&self) -> Result<String> {
        // DuckDB's `%f` is a fraction of a second, which chrono spells with the point.
        let format = self.value.replace(".%f", "%.f").replace(".%g", "%.f");
        match chrono::format::StrftimeItems::new(&format).parse() {
            Ok(_) => Ok(format),
            Err(_) => Err(self.invalid("a format such as '%d/%m/%Y'")),
        }
    }

    fn list(&self) -> Vec<String> {
        serde_json::from_str(self.value).unwrap_or_else(|_| vec![self.value.to_owned()])
    }

    fn fields(&self) -> Result<Vec<Field>> {
        let invalid = || self.invalid("a struct such as {'id': 'bigint'}");
        let field = |name: &str, value: &Value| {
            Ok(Field::new(name, types::parse(value.as_str().ok_or_else(invalid)?)?, true))
        };
        match serde_json::from_str(self.value) {
            Ok(Value::Object(named)) => {
                named.iter().map(|(name, value)| field(name, value)).collect()
            }
            Ok(Value::Array(listed)) => listed.iter().map(|value| field("", value)).collect(),
            _ => Err(invalid()),
        }
    }
}
