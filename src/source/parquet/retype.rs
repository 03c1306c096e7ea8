//! Changes the types in a footer that the decoder would misread, or refuse the whole file for.
//!
//! | Type | The decoder | Becomes |
//! |---|---|---|
//! | INTERVAL | Drops the months | Plain bytes, with a [`Meaning`] |
//! | ENUM | Gives bytes | STRING |
//! | One that it does not know | Refuses the file | Its physical type, with a refusal for that column |
//! | A column with no leaves | Numbers the later columns wrongly | Nothing |

use std::collections::HashMap;
use std::sync::Arc;

use parquet::arrow::{ARROW_SCHEMA_META_KEY, parquet_to_arrow_schema};
use parquet::basic::{ConvertedType, LogicalType, Type as Physical};
use parquet::errors::Result;
use parquet::file::metadata::{FileMetaData, KeyValue, ParquetMetaData};
use parquet::schema::types::{ColumnDescPtr, SchemaDescriptor, Type, TypePtr};

use super::meaning::Meaning;
use super::mend::with_columns;

/// The key under which a changed footer keeps the meanings of its leaves.
const RETYPED: &str = "hyperspace.retyped";
/// The decoder makes room for a batch of fixed-length values before it reads one. So a length
/// beyond this must be borne out by the column's size.
const PLAUSIBLE_LENGTH: i32 = 64 << 10;

/// The meanings that `decodable` left in a footer, by the numbers of their leaves.
pub(super) fn meanings(file: &FileMetaData) -> HashMap<usize, Meaning> {
    let entry = file.key_value_metadata().into_iter().flatten().rfind(|entry| entry.key == RETYPED);
    entry.and_then(|entry| serde_json::from_str(entry.value.as_deref()?).ok()).unwrap_or_default()
}

/// The footer, with only types that the decoder reads rightly. `place` names the file in refusals.
pub(super) fn decodable(footer: ParquetMetaData, place: &str) -> Result<ParquetMetaData> {
    let file = footer.file_metadata();
    let leaves = file.schema_descr();
    let mut extras = file.key_value_metadata().cloned().unwrap_or_default();
    // Arrow's writer says which parts of its intervals are in use, and the decoder heeds that.
    let is_from_arrow = extras.iter().any(|extra| extra.key == ARROW_SCHEMA_META_KEY);
    let is_convertible = parquet_to_arrow_schema(leaves, None).is_ok();

    let mut columns = Vec::new();
    let mut meanings: HashMap<usize, Meaning> = HashMap::new();
    let mut end = 0;
    for column in file.schema().get_fields() {
        let own = end..end + count_leaves(column);
        end = own.end;
        if own.is_empty() {
            continue;
        }
        let fault = match own.clone().any(|leaf| is_too_long(&footer, leaf)) {
            true => Some("its values are longer than the column".to_owned()),
            false if is_convertible => None,
            false => conversion_fault(column)?,
        };
        if let Some(fault) = fault {
            let name = column.name();
            let message = format!("cannot read column \"{name}\" of file \"{place}\": {fault}");
            meanings.insert(own.start, Meaning::Refused(message));
            columns.push(rebuilt(column, true, is_from_arrow)?);
            continue;
        }

        let is_interval = |leaf: &ColumnDescPtr| is_interval(leaf.self_type(), is_from_arrow);
        let intervals = own.filter(|&leaf| is_interval(&leaves.columns()[leaf]));
        meanings.extend(intervals.map(|leaf| (leaf, Meaning::Interval)));
        columns.push(rebuilt(column, false, is_from_arrow)?);
    }

    if meanings.is_empty() && columns == file.schema().get_fields() {
        return Ok(footer);
    }
    extras.push(KeyValue::new(RETYPED.to_owned(), serde_json::to_string(&meanings).ok()));
    with_columns(footer, columns, extras)
}

fn count_leaves(field: &Type) -> usize {
    match field {
        Type::PrimitiveType { .. } => 1,
        Type::GroupType { fields, .. } => fields.iter().map(|member| count_leaves(member)).sum(),
    }
}

fn is_interval(leaf: &Type, is_from_arrow: bool) -> bool {
    !is_from_arrow && leaf.get_basic_info().converted_type() == ConvertedType::INTERVAL
}

fn is_too_long(footer: &ParquetMetaData, leaf: usize) -> bool {
    let column = footer.file_metadata().schema_descr().column(leaf);
    let mut sizes = footer.row_groups().iter().map(|group| group.column(leaf).uncompressed_size());
    column.physical_type() == Physical::FIXED_LEN_BYTE_ARRAY
        && column.type_length() > PLAUSIBLE_LENGTH
        && sizes.all(|size| size < i64::from(column.type_length()))
}

/// Why the decoder has no Arrow type for a column, if it has none.
fn conversion_fault(column: &TypePtr) -> Result<Option<String>> {
    let alone = Type::group_type_builder("file").with_fields(vec![column.clone()]).build()?;
    let converted = parquet_to_arrow_schema(&SchemaDescriptor::new(Arc::new(alone)), None);
    Ok(converted.err().map(|error| error.to_string()))
}

/// A field with its intervals and enumerations changed, or with `is_refused` all its annotations gone.
fn rebuilt(field: &TypePtr, is_refused: bool, is_from_arrow: bool) -> Result<TypePtr> {
    let info = field.get_basic_info();
    let id = info.has_id().then(|| info.id());
    let changed = match field.as_ref() {
        Type::GroupType { fields, .. } => {
            let members = fields.iter().map(|member| rebuilt(member, is_refused, is_from_arrow));
            let members = members.collect::<Result<Vec<_>>>()?;
            if !is_refused && members == *fields {
                return Ok(field.clone());
            }
            let mut group = Type::group_type_builder(field.name()).with_fields(members).with_id(id);
            if !is_refused {
                group = group.with_converted_type(info.converted_type());
                group = group.with_logical_type(info.logical_type_ref().cloned());
            }
            group.with_repetition(info.repetition()).build()?
        }
        Type::PrimitiveType { physical_type, type_length, .. } => {
            let is_enum = !is_refused && info.converted_type() == ConvertedType::ENUM;
            if !is_refused && !is_enum && !is_interval(field, is_from_arrow) {
                return Ok(field.clone());
            }
            Type::primitive_type_builder(field.name(), *physical_type)
                .with_repetition(info.repetition())
                .with_logical_type(is_enum.then_some(LogicalType::String))
                .with_length(*type_length)
                .with_id(id)
                .build()?
        }
    };
    Ok(Arc::new(changed))
}
