//! The little of a footer that a snapshot keeps for every file: columns, row groups, sizes and
//! bounds.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::datatypes::{DataType, Field, Fields, Schema, SchemaRef, TimeUnit};
use datafusion::common::ScalarValue;
use datafusion::datasource::physical_plan::parquet::Int96Coercer;
use parquet::arrow::arrow_reader::statistics::StatisticsConverter;
use parquet::arrow::parquet_to_arrow_schema;
use parquet::basic::Type;
use parquet::errors::Result;
use parquet::file::metadata::ParquetMetaData;
use pgwire::api::Type as SqlType;

use super::guard::DeltaChunk;
use super::meaning::{Meaning, Meanings};
use super::mend;
use crate::source::conform::restored_type;
use crate::source::types;

/// Sizes are only for estimates. One that claims more than this must not overflow their sums.
const LARGEST_CHUNK: i64 = 1 << 40;

#[derive(Debug)]
pub struct Summary {
    /// What the decoder is asked to give.
    pub decoded: SchemaRef,
    /// The same columns under unique names, in the types that a table gives out.
    pub columns: Fields,
    pub by_column: Vec<ColumnSummary>,
    pub row_groups: Vec<Range<u64>>,
    /// Whether the file has two columns of one name.
    pub repeats_names: bool,
    pub(super) delta_chunks: Vec<DeltaChunk>,
}

#[derive(Debug, Default)]
pub struct ColumnSummary {
    pub bytes: u64,
    pub decoded_bytes: u64,
    pub nulls: Option<u64>,
    /// No value lies outside these, but for NaN. Those of text may have been cut short.
    pub bounds: Option<(ScalarValue, ScalarValue)>,
    /// Whether its values are other than what the decoder gives.
    pub has_meaning: bool,
}

impl Summary {
    /// `like` is the summary of another file, whose schemas are shared if they are the same.
    pub(super) fn of(footer: &ParquetMetaData, like: Option<&Summary>) -> Result<Self> {
        let former_names = mend::former_names(footer);
        let decoded = decoded_schema(footer)?;
        let (decoded, columns) = match like.filter(|like| *like.decoded == decoded) {
            Some(like) if former_names.is_none() && !like.repeats_names => {
                (like.decoded.clone(), like.columns.clone())
            }
            _ => {
                let columns = table_columns(&decoded, former_names.as_deref());
                (Arc::new(decoded), columns)
            }
        };
        let leaves = footer.file_metadata().schema_descr();
        let blank = |field: &Arc<Field>| ColumnSummary {
            has_meaning: Meaning::of(field).is_some(),
            ..ColumnSummary::default()
        };
        let mut by_column: Vec<_> = decoded.fields().iter().map(blank).collect();
        for leaf in 0..leaves.num_columns() {
            let root = leaves.get_column_root_idx(leaf);
            let (Some(column), Some(field)) = (by_column.get_mut(root), decoded.fields().get(root))
            else {
                continue;
            };
            let chunks = || footer.row_groups().iter().map(|group| group.column(leaf));
            let add = |sum: u64, bytes: i64| sum + bytes.clamp(0, LARGEST_CHUNK) as u64;
            column.bytes = chunks().map(|chunk| chunk.compressed_size()).fold(column.bytes, add);
            let decoded = chunks()
                .map(|c| c.unencoded_byte_array_data_bytes().unwrap_or(c.uncompressed_size()));
            column.decoded_bytes = decoded.fold(column.decoded_bytes, add);
            if !field.data_type().is_nested() {
                column.nulls = chunks().map(|chunk| chunk.statistics()?.null_count_opt()).sum();
                column.bounds = bounds(footer, leaf, field).filter(|_| !column.has_meaning);
            }
        }
        let rows = footer.row_groups().iter().map(|group| group.num_rows().max(0) as u64);
        let row_groups = rows.scan(0, |end: &mut u64, rows| {
            Some(std::mem::replace(end, end.saturating_add(rows))..*end)
        });
        Ok(Self {
            row_groups: row_groups.collect(),
            decoded,
            columns,
            by_column,
            repeats_names: former_names.is_some(),
            delta_chunks: DeltaChunk::all(footer),
        })
    }

    /// Whether a column has early timestamps in Spark's legacy calendar, or may have, whose zone the
    /// file does not give.
    pub fn lacks_a_zone(&self) -> bool {
        let lacks = |meaning: &Meaning| matches!(meaning, Meaning::LegacyInstant { zone: None });
        self.decoded.fields().iter().filter_map(|field| Meaning::of(field)).any(|it| it.any(lacks))
    }

    pub fn columns_with_binary_as_text(&self) -> Fields {
        let as_text = |field: &Arc<Field>| match field.data_type() {
            DataType::BinaryView => Arc::new(Field::new(field.name(), DataType::Utf8View, true)),
            _ => field.clone(),
        };
        self.columns.iter().map(as_text).collect()
    }
}

/// The columns of a file as a table gives them out.
fn table_columns(decoded: &Schema, former_names: Option<&[String]>) -> Fields {
    let names = types::unique_names(decoded.fields().iter().map(|field| field.name().as_str()));
    let column = |(position, (name, own)): (usize, (String, &Arc<Field>))| {
        let meaning = Meaning::of(own);
        let data_type = match &meaning {
            Some(meaning) => meaning.data_type(&types::normalized(own.data_type())),
            None => restored_type(own),
        };
        let field = Field::new(name, types::normalized(&data_type), true);
        let field = field.with_metadata(own.metadata().clone());
        let sql_type = match meaning {
            Some(Meaning::Variant) => Some(SqlType::JSON),
            _ => types::remembered(&field),
        };

        let field = types::remembering(field.with_metadata(Default::default()), sql_type);
        let spelling = former_names.and_then(|names| names.get(position)).unwrap_or(own.name());
        types::spelled(field, spelling)
    };
    names.into_iter().zip(decoded.fields()).enumerate().map(column).collect()
}

/// Each field is marked with its [`Meaning`], and as `uuid` if it is one.
fn decoded_schema(footer: &ParquetMetaData) -> Result<Schema> {
    let leaves = footer.file_metadata().schema_descr();
    let extras = footer.file_metadata().key_value_metadata();
    let mut schema = parquet_to_arrow_schema(leaves, extras)
        .or_else(|_| parquet_to_arrow_schema(leaves, None))?;
    // Nanoseconds would overflow outside the years 1677 to 2262.
    if leaves.columns().iter().any(|leaf| leaf.physical_type() == Type::INT96) {
        schema =
            Int96Coercer::new(leaves, &schema, &TimeUnit::Microsecond).coerce().unwrap_or(schema);
    }
    let mut meanings = Meanings::new(footer);
    let plain = |field: &Arc<Field>| {
        let data_type = match field.data_type() {
            DataType::Dictionary(_, value) => value,
            other => other,
        };
        let data_type = match types::normalized(data_type) {
            view @ (DataType::Utf8View | DataType::BinaryView) => view,
            _ => data_type.clone(),
        };
        let is_uuid = meanings.is_at_uuid();
        let meaning = meanings.of_next(&types::normalized(&data_type));

        let uuid = if data_type.is_nested() { SqlType::UUID_ARRAY } else { SqlType::UUID };
        let field = field.as_ref().clone().with_data_type(data_type);
        Meaning::mark(meaning.as_ref(), types::remembering(field, is_uuid.then_some(uuid)))
    };
    // DataFusion skips our column adapter for a file whose schema equals the table's, and floats
    // need it for their NaNs.
    let has_floats = schema.fields().iter().any(|field| field.data_type().is_floating());
    let mark = has_floats.then(|| ("hyperspace.adapt".to_owned(), String::new()));
    Ok(Schema::new_with_metadata(
        schema.fields().iter().map(plain).collect::<Fields>(),
        mark.into_iter().collect(),
    ))
}

fn bounds(
    footer: &ParquetMetaData,
    leaf: usize,
    field: &Field,
) -> Option<(ScalarValue, ScalarValue)> {
    let converter =
        StatisticsConverter::from_column_index(leaf, field, footer.file_metadata().schema_descr())
            .ok()?;
    let with_values = || {
        let nulls = move |group: &parquet::file::metadata::RowGroupMetaData| {
            group.column(leaf).statistics()?.null_count_opt()
        };
        footer
            .row_groups()
            .iter()
            .filter(move |group| group.num_rows() as u64 != nulls(group).unwrap_or(0))
    };
    let extreme = |bounds: ArrayRef, side: std::cmp::Ordering| {
        let mut all = (0..bounds.len())
            .map(|at| ScalarValue::try_from_array(&bounds, at).ok().filter(is_bound));
        let first = all.next()??;
        all.try_fold(first, |best, next| {
            next.map(|next| if next.partial_cmp(&best) == Some(side) { next } else { best })
        })
    };
    let least = extreme(converter.row_group_mins(with_values()).ok()?, std::cmp::Ordering::Less)?;
    Some((
        least,
        extreme(converter.row_group_maxes(with_values()).ok()?, std::cmp::Ordering::Greater)?,
    ))
}

fn is_bound(value: &ScalarValue) -> bool {
    match value {
        ScalarValue::Float32(Some(number)) => !number.is_nan(),
        ScalarValue::Float64(Some(number)) => !number.is_nan(),
        other => !other.is_null() && other.size() < 512,
    }
}
