//! Which files a source has and how they are read, as SQL says it and as it is stored.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::datatypes::{Field, Fields, Schema, SchemaRef};
use serde::{Deserialize, Serialize};

use super::options::Options;
use super::{paths, types};
use crate::error::{ErrorKind, Result};
use crate::storage::{Access, Storage};
use crate::value::{TypeName, as_unchecked, declared_as, declared_type};

/// Raise this in a release that would detect another header, title or notation in a text file, and
/// keep the old rules for the tables that were stored under them.
const DETECTION: u32 = 2;

/// What SQL says about a source, before anything is detected.
#[derive(Debug, Clone, Default)]
pub struct SourceRequest {
    pub location: String,
    /// `parquet`, `csv`, `json` or `delta`. `None` to tell from the files.
    pub format: Option<String>,
    /// As the user spelled them, with lower-case names. A list or struct value is JSON text.
    pub options: BTreeMap<String, String>,
    pub columns: Option<SchemaRef>,
    /// Per column, the spelling of a type that says more than its Arrow type, such as `jsonb`.
    pub declared_types: BTreeMap<String, String>,
    pub partitioned_by: Vec<String>,
}

impl SourceRequest {
    /// The same request, with these columns and the types that they are marked with.
    pub fn with_columns(self, columns: SchemaRef) -> Self {
        let spelled =
            |field: &Arc<Field>| Some((field.name().clone(), declared_type(field)?.spelling()));
        let declared_types = columns.fields().iter().filter_map(spelled).collect();
        Self { columns: Some(columns), declared_types, ..self }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Format {
    Parquet,
    Csv,
    Json,
    Delta,
}

impl Format {
    pub fn parse(name: &str) -> Result<Self> {
        match name.to_ascii_lowercase().as_str() {
            "parquet" => Ok(Self::Parquet),
            "csv" | "tsv" => Ok(Self::Csv),
            "json" | "ndjson" | "jsonl" => Ok(Self::Json),
            "delta" | "deltatable" => Ok(Self::Delta),
            _ => Err(ErrorKind::FeatureNotSupported
                .error(format!("format \"{name}\" is not supported"))
                .with_hint("The formats are PARQUET, CSV, JSON and DELTA.")),
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Parquet => "parquet",
            Self::Csv => "csv",
            Self::Json => "json",
            Self::Delta => "delta",
        }
    }
}

/// How the stored columns bear on a snapshot's schema.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum ColumnRule {
    /// The files decide. The stored columns serve only while there are no files.
    Detected,
    /// The stored columns stay. The files may widen them and add more.
    AtLeast,
    /// The stored columns are the schema.
    Declared,
}

/// Which files to read and how, with whatever was detected. Stored with tables and with indexes.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct SourceDefinition {
    /// A file, folder or glob in one canonical spelling: relative inside the lake, absolute outside
    /// it. Several are a JSON array.
    pub location: String,
    /// `None` only until the files have been seen.
    pub(super) format: Option<Format>,
    /// The user's options, under their main names.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(super) options: BTreeMap<String, String>,
    pub(super) columns: Fields,
    pub(super) column_rule: ColumnRule,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) partitioned_by: Vec<String>,
    /// Per column, how dates and numbers were written. It settles later files that are ambiguous by
    /// themselves.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(super) notations: BTreeMap<String, super::text::Notation>,
    /// The edition of the rules by which text files are detected. The first release stored none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) detection: Option<u32>,
    /// Per column, PostgreSQL's type where that says more than the files can, as `jsonb` and
    /// `timestamp(0)` do.
    /// A source with no declared columns learns these from its Parquet files.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(super) declared_types: BTreeMap<String, String>,
    /// Whether braces are wildcards and files with odd names are passed over, which the first
    /// release did not store or do.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(super) skips_strays: bool,
    /// Set for a table that owns its folder.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) owner: Option<Owner>,
}

/// The identity of a managed table.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct Owner {
    /// Tells a table from an earlier one of the same name.
    pub id: String,
    /// Files that a rival CREATE TABLE may yet write into the folder, and that are not this
    /// table's.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub disowned: Vec<String>,
}

impl Owner {
    /// The id is a UUID of version 8, where earlier releases made one of version 4.
    pub fn fresh() -> Self {
        let id = uuid::Builder::from_custom_bytes(rand::random()).into_uuid();
        Self { id: id.to_string(), disowned: Vec::new() }
    }

    /// Whether the table is from a release that neither marked a table's files in their names, nor
    /// made a folder for a table without rows.
    pub fn predates_marks(&self) -> bool {
        !uuid::Uuid::parse_str(&self.id).is_ok_and(|id| id.get_version_num() == 8)
    }
}

impl SourceDefinition {
    /// `parquet`, `csv`, `json` or `delta`.
    pub fn format(&self) -> &'static str {
        self.format.map_or("", Format::name)
    }

    /// The options that the user gave, under their main names.
    pub fn options(&self) -> &BTreeMap<String, String> {
        &self.options
    }

    /// The source's columns, marked with the types that it remembers. Plans have no such marks.
    pub fn with_declared_types(&self, columns: SchemaRef) -> SchemaRef {
        if self.declared_types.is_empty() {
            return columns;
        }
        let fields = columns.fields().iter().map(|field| {
            let name = self.declared_type(field.name());
            let field = declared_as(Field::clone(field), name.as_ref());
            if name.is_some() && self.owner.is_none() { as_unchecked(field) } else { field }
        });
        Arc::new(Schema::new(fields.collect::<Fields>()))
    }

    /// The type that it remembers of a column.
    pub(super) fn declared_type(&self, column: &str) -> Option<TypeName> {
        TypeName::parse(self.declared_types.get(column)?).ok()
    }

    /// Whether this is a table that the first release stored, which keeps the files that it had. A
    /// path that was stored with an index is read as a query of that path reads it now.
    pub(super) fn has_first_choice_of_files(&self) -> bool {
        !self.skips_strays && self.column_rule != ColumnRule::Detected
    }

    /// The same source at its newest version, if this one travels in time.
    pub fn latest(&self) -> Self {
        let mut latest = self.clone();
        latest.options.retain(|name, _| name != "version" && name != "timestamp");
        latest
    }

    /// With `ignore_errors`, what decides which rows are dropped beyond the columns' readings: a
    /// declared type takes values that a detected one does not, such as `007`. Two reads of a file
    /// give the same rows only if this is equal.
    pub fn tolerance(&self) -> Option<String> {
        let options = Options::parse(&self.options).ok().filter(|options| options.ignore_errors)?;
        let typed: Vec<_> = options.types.iter().map(|field| field.name()).collect();
        Some(format!("{} {typed:?} {:?}", self.declared().is_some(), options.row_limit))
    }

    pub(super) fn of(request: &SourceRequest, storage: &Storage) -> Result<Self> {
        let options = Options::canonical(&request.options)?;
        let declared = match &request.columns {
            Some(schema) if !schema.fields().is_empty() => Some(schema.fields().clone()),
            _ => Options::parse(&options)?.columns.map(Fields::from),
        };
        let format = request.format.as_deref().map(Format::parse).transpose()?;
        let may_be_text = !matches!(format, Some(Format::Parquet | Format::Delta));
        Ok(Self {
            location: canonical_location(&request.location, storage)?,
            format,
            options,
            column_rule: if declared.is_some() {
                ColumnRule::Declared
            } else {
                ColumnRule::Detected
            },
            columns: declare(&declared.unwrap_or_default())?,
            partitioned_by: request.partitioned_by.clone(),
            notations: BTreeMap::new(),
            detection: may_be_text.then_some(DETECTION),
            declared_types: request.declared_types.clone(),
            skips_strays: true,
            owner: None,
        })
    }

    /// The options, with what else in the definition bears on how a file is sampled.
    pub(super) fn reading_options(&self) -> Result<Options> {
        let mut options = Options::parse(&self.options)?;
        // A path that was stored with an index must be read as a query of that path reads it now.
        options.first_edition =
            self.detection.is_none() && self.column_rule != ColumnRule::Detected;
        let declared = self.declared().into_iter().flatten().map(|column| column.name());
        options.known_names =
            declared.chain(&options.names).map(|name| types::fold(name)).collect();
        Ok(options)
    }

    pub(super) fn declared(&self) -> Option<&Fields> {
        (self.column_rule == ColumnRule::Declared).then_some(&self.columns)
    }
}

fn canonical_location(location: &str, storage: &Storage) -> Result<String> {
    let paths = paths::list_in(location).unwrap_or(vec![location.to_owned()]);
    let spelled = paths.iter().map(|path| Ok(storage.spell(&storage.resolve(path, Access::Read)?)));
    Ok(paths::location_of_list(&spelled.collect::<Result<Vec<_>>>()?))
}

/// Declared columns in the types that scans give.
fn declare(columns: &Fields) -> Result<Fields> {
    let mut seen = std::collections::HashSet::new();
    let declare = |column: &Arc<Field>| {
        if !seen.insert(types::fold(column.name())) {
            return Err(ErrorKind::DuplicateColumn
                .error(format!("column \"{}\" specified more than once", column.name())));
        }
        let data_type = types::settled(&types::normalized(column.data_type()));
        Ok(Field::new(column.name(), data_type, column.is_nullable()))
    };
    columns.iter().map(declare).collect()
}
