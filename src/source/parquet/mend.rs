//! Puts right the known slips of old writers, so that the decoder reads their files as other
//! programs do.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::arrow::datatypes::{Field, Schema};
use parquet::arrow::{ARROW_SCHEMA_META_KEY, encode_arrow_schema, parquet_to_arrow_schema};
use parquet::errors::Result;
use parquet::file::metadata::{FileMetaData, KeyValue, ParquetMetaData, ParquetMetaDataReader};
use parquet::schema::types::{SchemaDescriptor, Type};

use super::thrift::{LIST, STRUCT, Thrift};
use crate::source::types;

/// The fields that lead from the footer to the metadata of each column chunk.
const CHUNK_METADATA: [(u32, u8); 3] = [(4, LIST), (1, LIST), (3, STRUCT)];
const BLOOM_FILTER_LENGTH: u32 = 15;
/// The key under which a footer whose columns were renamed keeps their names.
const RENAMED: &str = "hyperspace.renamed";

/// Dremio kept a list of its own in the field that later became the bloom filter's length. This
/// gives the footer without those lists, if it has any and can then be parsed.
pub(super) fn without_foreign_fields(footer: &[u8]) -> Option<ParquetMetaData> {
    let mut footer = footer.to_vec();
    let mut headers = Vec::new();
    find_foreign_fields(&mut Thrift { bytes: &footer, at: 0 }, &CHUNK_METADATA, &mut headers)?;
    headers.first()?;
    for header in headers {
        // A header holds the step from the last field's number. The longest leads to one that is
        // unknown, and skipped.
        footer[header] |= 0xf0;
    }
    ParquetMetaDataReader::decode_metadata(&footer).ok()
}

fn find_foreign_fields(
    thrift: &mut Thrift,
    path: &[(u32, u8)],
    headers: &mut Vec<usize>,
) -> Option<()> {
    thrift.each_field(&mut |field, id, kind| match path.split_first() {
        Some((&(next, LIST), rest)) if (id, kind) == (next, LIST) => {
            field.each_item(&mut |item, _| find_foreign_fields(item, rest, headers))
        }
        Some((&next, rest)) if (id, kind) == next => find_foreign_fields(field, rest, headers),
        None if (id, kind) == (BLOOM_FILTER_LENGTH, LIST) => {
            headers.push(field.at - 1);
            field.skip(kind, 0)
        }
        _ => field.skip(kind, 0),
    })
}

/// The decoder finds columns by name, so a name that is repeated is given its suffix in the footer
/// itself.
pub(super) fn without_repeated_names(footer: ParquetMetaData) -> Result<ParquetMetaData> {
    let file = footer.file_metadata();
    let leaves = file.schema_descr();
    let root = file.schema();
    let names = || root.get_fields().iter().map(|field| field.name());
    if names().collect::<HashSet<_>>().len() == names().count() {
        return Ok(footer);
    }
    let spellings = serde_json::to_string(&names().collect::<Vec<_>>()).ok();
    let names = types::unique_names(names());
    let columns = root.get_fields().iter().zip(&names);
    let columns = columns.map(|(field, name)| renamed(field, name).map(Arc::new));
    let columns = columns.collect::<Result<_>>()?;

    // Arrow's own schema tells time zones and the like, but is heeded only if its names agree.
    let mut extras = file.key_value_metadata().cloned().unwrap_or_default();
    extras.retain(|extra| extra.key != ARROW_SCHEMA_META_KEY && extra.key != RENAMED);
    extras.push(KeyValue::new(RENAMED.to_owned(), spellings));
    if let Ok(schema) = parquet_to_arrow_schema(leaves, file.key_value_metadata()) {
        let fields = schema
            .fields()
            .iter()
            .zip(&names)
            .map(|(field, name)| Field::clone(field).with_name(name));
        let encoded = encode_arrow_schema(&Schema::new(fields.collect::<Vec<_>>()));
        extras.push(KeyValue::new(ARROW_SCHEMA_META_KEY.to_owned(), encoded));
    }
    with_columns(footer, columns, extras)
}

/// The footer with other columns, which have the same leaves, and other keys and values.
pub(super) fn with_columns(
    footer: ParquetMetaData,
    columns: Vec<Arc<Type>>,
    extras: Vec<KeyValue>,
) -> Result<ParquetMetaData> {
    let file = footer.file_metadata();
    let root = Type::group_type_builder(file.schema().name()).with_fields(columns).build()?;
    let file = FileMetaData::new(
        file.version(),
        file.num_rows(),
        file.created_by().map(str::to_owned),
        Some(extras),
        Arc::new(SchemaDescriptor::new(Arc::new(root))),
        file.column_orders().cloned(),
    );
    Ok(ParquetMetaData::new(file, footer.into_builder().take_row_groups()))
}

/// The names that a footer's columns had, if `without_repeated_names` changed them.
pub(super) fn former_names(footer: &ParquetMetaData) -> Option<Vec<String>> {
    let extras = footer.file_metadata().key_value_metadata()?;
    let names = extras.iter().find(|extra| extra.key == RENAMED)?;
    serde_json::from_str(names.value.as_deref()?).ok()
}

fn renamed(field: &Type, name: &str) -> Result<Type> {
    let info = field.get_basic_info();
    let logical = info.logical_type_ref().cloned();
    let id = info.has_id().then(|| info.id());
    match *field {
        Type::PrimitiveType { physical_type, type_length, scale, precision, .. } => {
            Type::primitive_type_builder(name, physical_type)
                .with_repetition(info.repetition())
                .with_converted_type(info.converted_type())
                .with_logical_type(logical)
                .with_length(type_length)
                .with_precision(precision)
                .with_scale(scale)
                .with_id(id)
                .build()
        }
        Type::GroupType { ref fields, .. } => Type::group_type_builder(name)
            .with_repetition(info.repetition())
            .with_converted_type(info.converted_type())
            .with_logical_type(logical)
            .with_fields(fields.clone())
            .with_id(id)
            .build(),
    }
}

/// Some writers leave the file's row count at 0, and then the decoder gives no rows. Others write 0
/// for the offset of a dictionary that is not there.
pub(super) fn without_false_zeros(footer: ParquetMetaData) -> Result<ParquetMetaData> {
    let file = footer.file_metadata().clone();
    let mut row_groups = footer.into_builder().take_row_groups();
    for chunk in row_groups.iter_mut().flat_map(|group| group.columns_mut()) {
        if chunk.dictionary_page_offset() == Some(0) {
            *chunk = chunk.clone().into_builder().set_dictionary_page_offset(None).build()?;
        }
    }
    let file = FileMetaData::new(
        file.version(),
        row_groups.iter().fold(0, |sum: i64, group| sum.saturating_add(group.num_rows())),
        file.created_by().map(str::to_owned),
        file.key_value_metadata().cloned(),
        file.schema_descr_ptr(),
        file.column_orders().cloned(),
    );
    Ok(ParquetMetaData::new(file, row_groups))
}
