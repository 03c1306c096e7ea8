//! Removes from a footer the statistics that would prune rows wrongly, before anything else sees
//! them.

use parquet::basic::{ColumnOrder, SortOrder, Type};
use parquet::errors::Result;
use parquet::file::metadata::{ColumnChunkMetaData, FileMetaData, ParquetMetaData};
use parquet::file::statistics::Statistics;
use parquet::schema::types::ColumnDescriptor;

pub(super) fn without_doubtful_statistics(footer: ParquetMetaData) -> Result<ParquetMetaData> {
    let file = footer.file_metadata().clone();
    let mut builder = footer.into_builder();
    let mut row_groups = builder.take_row_groups();
    for (leaf, chunk) in
        row_groups.iter_mut().flat_map(|group| group.columns_mut().iter_mut().enumerate())
    {
        let ordered = has_sound_order(&file, leaf, chunk.column_descr());
        let kept = chunk.statistics().and_then(|statistics| trusted(statistics, chunk, ordered));
        let drops_pages = !ordered && chunk.column_index_offset().is_some();
        if kept.as_ref() == chunk.statistics() && !drops_pages {
            continue;
        }
        let mut rebuilt = chunk.clone().into_builder().clear_statistics();
        if let Some(statistics) = kept {
            rebuilt = rebuilt.set_statistics(statistics);
        }
        if drops_pages {
            rebuilt = rebuilt.set_column_index_offset(None).set_column_index_length(None);
        }
        *chunk = rebuilt.build()?;
    }
    Ok(builder.set_row_groups(row_groups).build())
}

/// Old writers compared every type as signed, which is right only for signed numbers and booleans.
fn is_plainly_signed(column: &ColumnDescriptor) -> bool {
    match column.physical_type() {
        Type::BOOLEAN => true,
        Type::INT32 | Type::INT64 | Type::FLOAT | Type::DOUBLE => {
            column.sort_order() == SortOrder::SIGNED
        }
        _ => false,
    }
}

fn has_sound_order(file: &FileMetaData, leaf: usize, column: &ColumnDescriptor) -> bool {
    let order = file
        .column_orders()
        .and_then(|orders| orders.get(leaf))
        .copied()
        .unwrap_or(ColumnOrder::UNDEFINED);
    // Before version 4, Arrow's C++ writer compared the bytes of a decimal as unsigned.
    let is_binary_decimal = column.sort_order() == SortOrder::SIGNED && !is_plainly_signed(column);
    let old_writers =
        ["parquet-cpp version", "parquet-cpp-arrow version 2.", "parquet-cpp-arrow version 3."];
    if is_binary_decimal
        && old_writers.iter().any(|old| file.created_by().is_some_and(|by| by.starts_with(old)))
    {
        return false;
    }
    match order {
        ColumnOrder::TYPE_DEFINED_ORDER(_) => column.sort_order() != SortOrder::UNDEFINED,
        ColumnOrder::UNDEFINED => is_plainly_signed(column),
        _ => false,
    }
}

fn trusted(
    statistics: &Statistics,
    chunk: &ColumnChunkMetaData,
    ordered: bool,
) -> Option<Statistics> {
    let column = chunk.column_descr();
    // The pruner takes a missing count for zero. That is only so for a column that cannot hold
    // NULL.
    let nulls = statistics.null_count_opt().or((column.max_def_level() == 0).then_some(0));
    let nulls = nulls.filter(|&nulls| nulls <= chunk.num_values() as u64)?;
    let is_reversed = match statistics {
        Statistics::Int32(bounds) if is_plainly_signed(column) => {
            bounds.min_opt() > bounds.max_opt()
        }
        Statistics::Int64(bounds) if is_plainly_signed(column) => {
            bounds.min_opt() > bounds.max_opt()
        }
        _ => false,
    };
    if ordered && !is_reversed && (!statistics.is_min_max_deprecated() || is_plainly_signed(column))
    {
        return Some(statistics.clone());
    }
    let nulls = Some(nulls);
    Some(match statistics.physical_type() {
        Type::BOOLEAN => Statistics::boolean(None, None, None, nulls, false),
        Type::INT32 => Statistics::int32(None, None, None, nulls, false),
        Type::INT64 => Statistics::int64(None, None, None, nulls, false),
        Type::INT96 => Statistics::int96(None, None, None, nulls, false),
        Type::FLOAT => Statistics::float(None, None, None, nulls, false),
        Type::DOUBLE => Statistics::double(None, None, None, nulls, false),
        Type::BYTE_ARRAY => Statistics::byte_array(None, None, None, nulls, false),
        Type::FIXED_LEN_BYTE_ARRAY => {
            Statistics::fixed_len_byte_array(None, None, None, nulls, false)
        }
    })
}
