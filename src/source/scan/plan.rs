//! Builds DataFusion's file scan for a request. The work is in proportion to the files picked.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Schema};
use datafusion::catalog::Session;
use datafusion::common::ScalarValue;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{
    FileGroup, FileScanConfigBuilder, FileSource, ParquetSource,
};
use datafusion::datasource::source::DataSourceExec;
use datafusion::datasource::table_schema::TableSchema;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::physical_expr::expressions::{Column, Literal};
use datafusion::physical_expr::projection::{ProjectionExpr, ProjectionExprs};
use datafusion::physical_plan::ExecutionPlan;
use object_store::path::Path;
use parquet::arrow::RowNumber;

#[cfg(feature = "cluster")]
use super::portable::Asked;
use super::prune::Pruner;
use super::source::{FILE_NAME, SnapshotSource};
use super::statistics;
use crate::error::{ErrorKind, Result};
use crate::heap::PORTION;
use crate::source::file_snapshot::{Content, FileSnapshot, Member, Origin};
use crate::source::parquet::{ColumnAdapter, Readers, RowFetch, access_plan};
use crate::source::text;
use crate::source::{FilePick, ScanRequest, Snapshot};

const FILE_NUMBER: &str = "__hyperspace_file";
const ROW_NUMBER: &str = "__hyperspace_row";
/// A scan of fewer bytes stays on one core, where its rows also keep the files' order.
const SMALL_SCAN: u64 = 1 << 20;
/// With no more than one row in so many wanted, it pays to find out where the pages lie.
const SPARSE: u64 = 16;

/// What a reader needs to know of the file that DataFusion hands it.
pub struct Scanned {
    pub member: Arc<Member>,
}

impl Scanned {
    pub fn of(file: &PartitionedFile) -> Result<&Self> {
        file.extension()
            .ok_or_else(|| ErrorKind::Internal.error("a scanned file is not one of a snapshot"))
    }
}

pub async fn plan(
    snapshot: &FileSnapshot,
    session: &dyn Session,
    request: ScanRequest,
) -> Result<Arc<dyn ExecutionPlan>> {
    let pruner = Pruner::new(snapshot, session, &request.filters);
    let everything =
        || (0..snapshot.members.len()).map(|file| FilePick { file, rows: None }).collect();
    let mut picks = pruner.files(request.files.unwrap_or_else(everything));
    for pick in &mut picks {
        if let Content::Parquet { live, .. } = &snapshot.members[pick.file].content {
            let likely = pruner.rows_by_float_bounds(pick.file).await?;
            for rows in [live.as_deref(), likely.as_deref()].into_iter().flatten() {
                pick.rows = Some(
                    pick.rows
                        .as_ref()
                        .map_or_else(|| rows.to_vec(), |picked| intersect(picked, rows)),
                );
            }
        }
    }
    picks.retain(|pick| pick.rows.as_ref().is_none_or(|rows| !rows.is_empty()));

    // DataFusion wants the columns of the files first, then those that are constant for a file,
    // then the row number.
    let is_stored = |&column: &usize| matches!(snapshot.columns[column].origin, Origin::File(_));
    let (stored, constant): (Vec<_>, Vec<_>) = (0..snapshot.columns.len()).partition(is_stored);
    let fields = |columns: &[usize]| {
        columns.iter().map(|&at| snapshot.columns[at].field.clone()).collect::<Vec<_>>()
    };
    let mut constants = fields(&constant);
    constants.push(Arc::new(Field::new(FILE_NUMBER, DataType::UInt32, false)));
    constants.push(Arc::new(Field::new(FILE_NAME, DataType::Utf8, true)));
    let mut table = TableSchema::builder(Arc::new(Schema::new(fields(&stored))))
        .with_table_partition_cols(constants);
    let numbered = request.lineage && snapshot.has_row_numbers();
    if numbered {
        table = table.with_virtual_columns(vec![
            Field::new(ROW_NUMBER, DataType::Int64, false).with_extension_type(RowNumber),
        ]);
    }
    let table = table.build();

    let column = |name: &str| {
        Ok(ProjectionExpr::new(
            Arc::new(Column::new_with_schema(name, table.table_schema())?),
            name,
        ))
    };
    let mut outputs = request
        .columns
        .iter()
        .map(|&at| column(snapshot.columns[at].field.name()))
        .collect::<Result<Vec<_>>>()?;
    if request.lineage {
        let zero =
            || ProjectionExpr::new(Arc::new(Literal::new(ScalarValue::Int64(Some(0)))), ROW_NUMBER);
        outputs.extend([column(FILE_NUMBER)?, if numbered { column(ROW_NUMBER)? } else { zero() }]);
    }

    let mut wanted = vec![false; snapshot.columns.len()];
    request.columns.iter().for_each(|&column| wanted[column] = true);
    let order: Vec<_> =
        stored.iter().chain(&constant).map(|&column| wanted[column].then_some(column)).collect();
    let width = table.table_schema().fields().len();
    let per_file: Vec<_> =
        picks.iter().map(|pick| statistics::of_file(snapshot, pick, &order, width)).collect();
    let mut total = statistics::merged(&per_file, table.table_schema());
    if !request.filters.is_empty() {
        total = total.to_inexact();
    }
    let files = picks.iter().zip(per_file).map(|(pick, statistics)| {
        let mut file = partitioned_file(snapshot, pick, &constant, &request.columns)?;
        file.statistics = Some(Arc::new(statistics));
        Ok(file)
    });
    let small =
        (session.config_options().optimizer.repartition_file_min_size as u64).clamp(1, SMALL_SCAN);
    let groups =
        spread(files.collect::<Result<_>>()?, session.config().target_partitions(), &picks, small);

    let pruning = pruner.predicate(table.table_schema());
    let source = SnapshotSource {
        reader: reader(snapshot, session, table),
        projection: ProjectionExprs::new(outputs),
        pruning,
        most_rows: rows_in_a_portion(snapshot, &picks, &request.columns),
        #[cfg(feature = "cluster")]
        asked: Arc::new(Asked {
            definition: snapshot.definition.clone(),
            fingerprint: snapshot.fingerprint(),
            columns: request.columns,
            lineage: request.lineage,
            picks,
        }),
    };
    // Files are read through their own locations, so the store that DataFusion looks up goes
    // unused.
    let config = FileScanConfigBuilder::new(ObjectStoreUrl::local_filesystem(), Arc::new(source))
        .with_file_groups(groups)
        .with_statistics(total)
        .with_limit(request.limit.filter(|_| request.filters.is_empty()))
        .with_expr_adapter(Some(Arc::new(ColumnAdapter(Arc::new(stored_fields(snapshot))))));
    Ok(DataSourceExec::from_data_source(config.build()))
}

/// How many rows make a batch of modest size in every file, by what Parquet's footers say.
fn rows_in_a_portion(snapshot: &FileSnapshot, picks: &[FilePick], columns: &[usize]) -> usize {
    let row_bytes = |pick: &FilePick| {
        let Content::Parquet { summary, .. } = &snapshot.members[pick.file].content else {
            return 0;
        };
        let rows = summary.row_groups.last().map_or(0, |group| group.end).max(1);
        let of_column = |&column: &usize| {
            let least = snapshot.columns[column].field.data_type().primitive_width().unwrap_or(16);
            let stored = snapshot.summary(pick.file, column).map_or(0, |own| own.decoded_bytes);
            least.max((stored / rows) as usize)
        };
        columns.iter().map(of_column).fold(0, usize::saturating_add)
    };
    (PORTION / picks.iter().map(row_bytes).max().unwrap_or(0).max(1)).max(1)
}

fn reader(
    snapshot: &FileSnapshot,
    session: &dyn Session,
    table: TableSchema,
) -> Arc<dyn FileSource> {
    if !snapshot.has_row_numbers() {
        return text::source(table, snapshot);
    }
    let mut options = session.table_options().parquet.clone();
    options.global = session.config_options().execution.parquet.clone();
    options.global.coerce_int96 = None;
    let readers = Arc::new(Readers(snapshot.footers.clone()));
    Arc::new(
        ParquetSource::new(table)
            .with_table_parquet_options(options)
            .with_parquet_file_reader_factory(readers),
    )
}

fn stored_fields(snapshot: &FileSnapshot) -> HashMap<String, FieldRef> {
    let renamed = snapshot.columns.iter().filter_map(|column| match &column.origin {
        Origin::File(stored) if *stored != column.field => {
            Some((column.field.name().clone(), stored.clone()))
        }
        _ => None,
    });
    renamed.collect()
}

fn partitioned_file(
    snapshot: &FileSnapshot,
    pick: &FilePick,
    constant: &[usize],
    read: &[usize],
) -> Result<PartitionedFile> {
    let member = &snapshot.members[pick.file];
    let mut file = PartitionedFile::new("", member.file.size)
        .with_extension(Scanned { member: member.clone() });
    file.object_meta.location =
        Path::parse(&member.identity.path).unwrap_or_else(|_| member.file.location.path().clone());
    for &column in constant {
        if let Origin::Path(values) = &snapshot.columns[column].origin {
            file.partition_values.push(ScalarValue::try_from_array(values, pick.file)?);
        }
    }
    file.partition_values.extend([
        ScalarValue::from(pick.file as u32),
        ScalarValue::from(member.identity.path.as_str()),
    ]);
    if let Content::Parquet { summary, .. } = &member.content {
        file.arrow_schema = Some(summary.decoded.clone());
        if let Some(rows) = &pick.rows {
            let access = access_plan(&summary.row_groups, rows);
            let row_groups = access.row_group_indexes();
            let spanned: u64 = row_groups
                .iter()
                .map(|&group| summary.row_groups[group].end - summary.row_groups[group].start)
                .sum();
            if rows.iter().map(|rows| rows.end - rows.start).sum::<u64>() <= spanned / SPARSE {
                let columns = read
                    .iter()
                    .filter_map(|&column| snapshot.position(pick.file, column))
                    .collect();
                file = file.with_extension(RowFetch { row_groups, columns });
            }
            file = file.with_extension(access);
        }
    }
    Ok(file)
}

/// Deals the files out, cutting large ones into byte ranges. Idle partitions take files from the
/// others as they run.
fn spread(
    files: Vec<PartitionedFile>,
    partitions: usize,
    picks: &[FilePick],
    small: u64,
) -> Vec<FileGroup> {
    let total: u64 = files.iter().map(|file| file.object_meta.size).sum();
    if partitions <= 1 || (total < small && files.len() < 64) {
        return vec![FileGroup::new(files)];
    }
    let piece = (total / partitions as u64 / 2).max(small);
    let mut pieces = Vec::new();
    for (file, pick) in files.into_iter().zip(picks) {
        let size = file.object_meta.size;
        let most = match Scanned::of(&file).map(|scanned| &scanned.member.content) {
            Ok(Content::Parquet { summary, .. }) => {
                summary.row_groups.len().min(pick.rows.as_ref().map_or(usize::MAX, |rows| {
                    rows.iter().map(|rows| (rows.end - rows.start) as usize).sum()
                }))
            }
            Ok(Content::Text(layout)) if layout.is_splittable() => usize::MAX,
            _ => 1,
        };
        let count = size.div_ceil(piece).min(most as u64).max(1);
        if count == 1 {
            pieces.push(file);
        } else {
            let cut = |at: u64| (u128::from(size) * u128::from(at) / u128::from(count)) as i64;
            pieces.extend((0..count).map(|at| file.clone().with_range(cut(at), cut(at + 1))));
        }
    }
    let count = partitions.min(pieces.len());
    let total = pieces.len();
    let mut pieces = pieces.into_iter();
    (0..count)
        .map(|at| pieces.by_ref().take(total * (at + 1) / count - total * at / count).collect())
        .collect()
}

fn intersect(a: &[Range<u64>], b: &[Range<u64>]) -> Vec<Range<u64>> {
    let overlaps = |range: &Range<u64>| {
        let start = range.start;
        let end = range.end;
        let from = b[b.partition_point(|other| other.end <= start)..].iter();
        from.take_while(move |other| other.start < end)
            .map(move |other| other.start.max(start)..other.end.min(end))
    };
    a.iter().flat_map(overlaps).collect()
}
