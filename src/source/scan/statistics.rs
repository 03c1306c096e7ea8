//! What a scan tells the optimizer. DataFusion answers `count`, `min` and `max` from exact figures,
//! so a figure is exact only if it is beyond doubt.

use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::common::stats::Precision;
use datafusion::common::{ColumnStatistics, ScalarValue, Statistics};

use crate::source::FilePick;
use crate::source::Snapshot;
use crate::source::file_snapshot::{FileSnapshot, Origin};

/// `columns` has, for each column of the scan's table, the snapshot's column if it is read. `width`
/// counts all.
pub(super) fn of_file(
    snapshot: &FileSnapshot,
    pick: &FilePick,
    columns: &[Option<usize>],
    width: usize,
) -> Statistics {
    let member = &snapshot.members[pick.file];
    let picked = pick.rows.as_ref().filter(|_| snapshot.has_row_numbers());
    let rows = picked
        .map_or(member.rows, |rows| rows.iter().map(|rows| rows.end - rows.start).sum())
        as usize;
    let share = (rows as f64 / member.rows.max(1) as f64).min(1.0);
    let mut statistics = vec![ColumnStatistics::new_unknown(); width];
    let mut total = 0;
    for (statistics, column) in statistics.iter_mut().zip(columns) {
        let Some(column) = *column else { continue };
        let data_type = snapshot.columns[column].field.data_type();
        let summary = snapshot.summary(pick.file, column);
        if let Origin::Path(values) = &snapshot.columns[column].origin {
            let value = ScalarValue::try_from_array(values, pick.file)
                .ok()
                .filter(|value| !value.is_null() && rows > 0);
            statistics.null_count = Precision::Exact(if value.is_some() { 0 } else { rows });
            statistics.min_value = value.map_or(Precision::Absent, Precision::Exact);
            statistics.max_value = statistics.min_value.clone();
        } else if let Some(summary) = summary {
            statistics.null_count =
                summary.nulls.map_or(Precision::Absent, |nulls| Precision::Exact(nulls as usize));
            if let Some((min, max)) = summary
                .bounds
                .clone()
                .filter(|(min, _)| is_exact(data_type) && min.data_type() == *data_type)
            {
                (statistics.min_value, statistics.max_value) =
                    (Precision::Exact(min), Precision::Exact(max));
            }
        } else if snapshot.position(pick.file, column).is_none() {
            statistics.null_count = Precision::Exact(rows);
        }
        let stored = summary
            .map_or(member.file.size as f64 / member.columns.len().max(1) as f64, |s| {
                s.decoded_bytes as f64
            });
        let bytes = data_type
            .primitive_width()
            .map_or_else(|| (stored * share) as usize + 16 * rows, |width| width * rows);
        statistics.byte_size = Precision::Inexact(bytes);
        total += bytes;
    }
    let statistics = Statistics {
        num_rows: Precision::Exact(rows),
        total_byte_size: Precision::Inexact(total),
        column_statistics: statistics,
    };
    if snapshot.has_row_numbers() && picked.is_none() {
        statistics
    } else {
        statistics.to_inexact()
    }
}

/// Bounds of floats leave NaN out, and those of text may be cut short.
fn is_exact(data_type: &DataType) -> bool {
    data_type.is_integer()
        || data_type.is_temporal()
        || matches!(data_type, DataType::Decimal128(..) | DataType::Boolean)
}

pub(super) fn merged(files: &[Statistics], schema: &Schema) -> Statistics {
    let Some((first, rest)) = files.split_first() else {
        return Statistics::new_unknown(schema)
            .with_num_rows(Precision::Exact(0))
            .with_total_byte_size(Precision::Exact(0));
    };
    let mut total = first.clone();
    for file in rest {
        total.num_rows = total.num_rows.add(&file.num_rows);
        total.total_byte_size = total.total_byte_size.add(&file.total_byte_size);
        for (total, file) in total.column_statistics.iter_mut().zip(&file.column_statistics) {
            total.null_count = total.null_count.add(&file.null_count);
            total.byte_size = total.byte_size.add(&file.byte_size);
            total.min_value = total.min_value.min(&file.min_value);
            total.max_value = total.max_value.max(&file.max_value);
        }
    }
    total
}
