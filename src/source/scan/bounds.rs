//! The bounds and null counts of files and of row groups, in the form that DataFusion prunes by.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray, UInt64Array};
use datafusion::common::pruning::PruningStatistics;
use datafusion::common::{Column, ScalarValue};
use parquet::arrow::arrow_reader::statistics::StatisticsConverter;
use parquet::file::metadata::ParquetMetaData;

use crate::source::FilePick;
use crate::source::file_snapshot::{Content, FileSnapshot, Origin};
use crate::source::parquet::Summary;

/// The position of a column whose bounds DataFusion may prune by.
fn prunable(snapshot: &FileSnapshot, column: &Column) -> Option<usize> {
    snapshot
        .columns
        .iter()
        .position(|own| *own.field.name() == column.name && !own.field.data_type().is_floating())
}

pub(super) struct FileBounds<'a> {
    pub snapshot: &'a FileSnapshot,
    pub picks: &'a [FilePick],
}

impl FileBounds<'_> {
    fn bounds(&self, column: &Column, max: bool) -> Option<ArrayRef> {
        let column = prunable(self.snapshot, column)?;
        let data_type = self.snapshot.columns[column].field.data_type();
        let unknown = ScalarValue::try_new_null(data_type).ok()?;
        let bound = |pick: &FilePick| match self
            .snapshot
            .summary(pick.file, column)
            .and_then(|own| own.bounds.as_ref())
        {
            Some((low, high)) if low.data_type() == *data_type => {
                if max { high } else { low }.clone()
            }
            _ => unknown.clone(),
        };
        ScalarValue::iter_to_array(self.picks.iter().map(bound)).ok()
    }

    /// With deleted rows, since the null counts include them.
    fn rows(&self, pick: &FilePick) -> Option<u64> {
        let Content::Parquet { summary, .. } = &self.snapshot.members[pick.file].content else {
            return None;
        };
        Some(summary.row_groups.last().map_or(0, |rows| rows.end))
    }
}

impl PruningStatistics for FileBounds<'_> {
    fn min_values(&self, column: &Column) -> Option<ArrayRef> {
        self.bounds(column, false)
    }

    fn max_values(&self, column: &Column) -> Option<ArrayRef> {
        self.bounds(column, true)
    }

    fn num_containers(&self) -> usize {
        self.picks.len()
    }

    fn null_counts(&self, column: &Column) -> Option<ArrayRef> {
        let column = prunable(self.snapshot, column)
            .filter(|&at| matches!(self.snapshot.columns[at].origin, Origin::File(_)))?;
        let nulls = |pick: &FilePick| {
            self.snapshot.summary(pick.file, column).map_or(self.rows(pick), |own| own.nulls)
        };
        Some(Arc::new(self.picks.iter().map(nulls).collect::<UInt64Array>()))
    }

    fn row_counts(&self) -> Option<ArrayRef> {
        Some(Arc::new(self.picks.iter().map(|pick| self.rows(pick)).collect::<UInt64Array>()))
    }

    fn contained(&self, _: &Column, _: &HashSet<ScalarValue>) -> Option<BooleanArray> {
        None
    }
}

pub(super) struct GroupBounds<'a> {
    pub snapshot: &'a FileSnapshot,
    pub file: usize,
    pub summary: &'a Summary,
    pub footer: &'a ParquetMetaData,
}

impl GroupBounds<'_> {
    fn converter(&self, column: usize) -> Option<StatisticsConverter<'_>> {
        let own = self.summary.decoded.field(self.snapshot.position(self.file, column)?);
        let converter = StatisticsConverter::try_new(
            own.name(),
            &self.summary.decoded,
            self.footer.file_metadata().schema_descr(),
        );
        let converter = converter
            .ok()
            .filter(|_| own.data_type() == self.snapshot.columns[column].field.data_type())?;
        Some(converter.with_missing_null_counts_as_zero(false))
    }

    pub fn bounds(&self, column: usize, max: bool) -> Option<ArrayRef> {
        let converter = self.converter(column)?;
        let groups = self.footer.row_groups();
        if max { converter.row_group_maxes(groups) } else { converter.row_group_mins(groups) }.ok()
    }
}

impl PruningStatistics for GroupBounds<'_> {
    fn min_values(&self, column: &Column) -> Option<ArrayRef> {
        self.bounds(prunable(self.snapshot, column)?, false)
    }

    fn max_values(&self, column: &Column) -> Option<ArrayRef> {
        self.bounds(prunable(self.snapshot, column)?, true)
    }

    fn num_containers(&self) -> usize {
        self.footer.num_row_groups()
    }

    fn null_counts(&self, column: &Column) -> Option<ArrayRef> {
        let converter = self.converter(prunable(self.snapshot, column)?)?;
        Some(Arc::new(converter.row_group_null_counts(self.footer.row_groups()).ok()?))
    }

    fn row_counts(&self) -> Option<ArrayRef> {
        Some(Arc::new(
            self.summary
                .row_groups
                .iter()
                .map(|rows| rows.end - rows.start)
                .collect::<UInt64Array>(),
        ))
    }

    fn contained(&self, _: &Column, _: &HashSet<ScalarValue>) -> Option<BooleanArray> {
        None
    }
}
