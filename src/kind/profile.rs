//! A scan in numbers, with none of its literal values. Costs are worked out from it, and the
//! workload record stores it.

use serde::{Deserialize, Serialize};

use crate::source::SourceDefinition;

/// The threshold that advice is given for, which is the default of
/// `hyperspace.planner.costThreshold`.
pub const USUAL_COST_THRESHOLD: u64 = 64 << 20;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ScanProfile {
    pub source: SourceDefinition,
    pub rows: f64,
    pub bytes: u64,
    pub files: usize,
    /// Whether a scan reads only the columns that it needs, and rows can be fetched by number.
    pub columnar: bool,
    /// The columns that the scan reads.
    pub columns: Vec<ColumnProfile>,
    pub conditions: Vec<Condition>,
    /// The share of rows that pass all filters.
    pub share: f64,
    /// The share of the source that its own partitions and statistics leave to be read.
    pub unpruned: f64,
    /// Below this many bytes, any index that applies is used, so that people can watch it work on
    /// toy data.
    #[serde(skip, default = "usual_cost_threshold")]
    pub cost_threshold: u64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ColumnProfile {
    pub name: String,
    /// Bytes for each row, as the source stores them or as an index would.
    pub width: f64,
    pub distinct: Option<f64>,
    /// Whether an index keyed by it gives an order that operators can use.
    pub orderable: bool,
}

/// Filters that an index on one column could serve.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Condition {
    pub column: String,
    /// Whether they name single values, and not ranges.
    pub equality: bool,
    pub share: f64,
}

fn usual_cost_threshold() -> u64 {
    USUAL_COST_THRESHOLD
}

impl ScanProfile {
    pub fn is_small(&self) -> bool {
        self.bytes < self.cost_threshold
    }

    pub fn condition(&self, column: &str) -> Option<&Condition> {
        self.conditions.iter().find(|condition| condition.column == column)
    }

    pub fn column(&self, name: &str) -> Option<&ColumnProfile> {
        self.columns.iter().find(|column| column.name == name)
    }
}
