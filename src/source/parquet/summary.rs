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

use crate::source::types;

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
}

#[derive(Debug, Default)]
pub struct ColumnSummary {
    pub bytes: u64,
    pub decoded_bytes: u64,
    pub nulls: Option<u64>,
    /// No value lies outside these, but for NaN. Those of text may have been cut short.
    pub bounds: Option<(ScalarValue, ScalarValue)>,
}

impl Summary {
    /// `like` is the summary of another file, whose schemas are shared if they are the same.
    pub(super) fn of(footer: &ParquetMetaData, like: Option<&Summary>) -> Result<Self> {
        let decoded = decoded_schema(footer)?;
        let (decoded, columns) = match like.filter(|like| *like.decoded == decoded) {
            Some(like) => (like.decoded.clone(), like.columns.clone()),
            None => {
                let names =
                    types::unique_names(decoded.fields().iter().map(|field| field.name().as_str()));
                let column = |(name, own): (_, &Arc<Field>)| {
                    Field::new(name, types::normalized(own.data_type()), true)
                };
                let columns = names.into_iter().zip(decoded.fields()).map(column).collect();
                (Arc::new(decoded), columns)
            }
        };
        let leaves = footer.file_metadata().schema_descr();
        let mut by_column: Vec<_> =
            decoded.fields().iter().map(|_| ColumnSummary::default()).collect();
        for leaf in 0..leaves.num_columns() {
            let root = leaves.get_column_root_idx(leaf);
            let (Some(column), Some(field)) = (by_column.get_mut(root), decoded.fields().get(root))
            else {
                continue;
            };
            let chunks = || footer.row_groups().iter().map(|group| group.column(leaf));
            column.bytes +=
                chunks().map(|chunk| chunk.compressed_size().max(0) as u64).sum::<u64>();
            let decoded = chunks()
                .map(|c| c.unencoded_byte_array_data_bytes().unwrap_or(c.uncompressed_size()));
            column.decoded_bytes += decoded.map(|bytes| bytes.max(0) as u64).sum::<u64>();
            if !field.data_type().is_nested() {
                column.nulls = chunks().map(|chunk| chunk.statistics()?.null_count_opt()).sum();
                column.bounds = bounds(footer, leaf, field);
            }
        }
        let rows = footer.row_groups().iter().map(|group| group.num_rows().max(0) as u64);
        let row_groups = rows.scan(0, |end: &mut u64, rows| {
            Some(std::mem::replace(end, end.saturating_add(rows))..*end)
        });
        let repeats_names = super::mend::has_renamed_columns(footer);
        Ok(Self { decoded, columns, by_column, row_groups: row_groups.collect(), repeats_names })
    }

    pub fn columns_with_binary_as_text(&self) -> Fields {
        let as_text = |field: &Arc<Field>| match field.data_type() {
            DataType::BinaryView => Arc::new(Field::new(field.name(), DataType::Utf8View, true)),
            _ => field.clone(),
        };
        self.columns.iter().map(as_text).collect()
    }
}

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
    let plain = |field: &Arc<Field>| {
        let data_type = match field.data_type() {
            DataType::Dictionary(_, value) => value,
            other => other,
        };
        let data_type = match types::normalized(data_type) {
            view @ (DataType::Utf8View | DataType::BinaryView) => view,
            _ => data_type.clone(),
        };
        field.as_ref().clone().with_data_type(data_type)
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
