//! Why an index was not used: a code for programs, and a sentence on what would make it usable.

use crate::value::quote_identifier;

#[derive(Debug, Clone, PartialEq)]
pub enum WhyNot {
    Disabled,
    Deleted,
    Damaged,
    /// The query asks where its rows are stored.
    NeedsSourcePosition,
    SourceChanged,
    DeletesDisabled,
    TooMuchAppended,
    TooMuchDeleted,
    ColumnChanged(String),
    MissingColumns(Vec<String>),
    /// Nothing filters, joins, groups or sorts by this first key.
    FirstKeyUnused(String),
    /// No filter is on any of these keys.
    NoKeyFiltered(Vec<String>),
    SourceIsCheaper,
    AnotherApplied(String),
}

impl WhyNot {
    pub fn code(&self) -> &'static str {
        match self {
            Self::Disabled => "INDEXES_DISABLED",
            Self::Deleted => "INDEX_DELETED",
            Self::Damaged => "INDEX_DAMAGED",
            Self::NeedsSourcePosition => "SOURCE_POSITION_REQUIRED",
            Self::SourceChanged => "SOURCE_DATA_CHANGED",
            Self::DeletesDisabled => "NO_DELETE_SUPPORT",
            Self::TooMuchAppended => "TOO_MUCH_APPENDED",
            Self::TooMuchDeleted => "TOO_MUCH_DELETED",
            Self::ColumnChanged(_) => "COL_SCHEMA_MISMATCH",
            Self::MissingColumns(_) => "MISSING_REQUIRED_COL",
            Self::FirstKeyUnused(_) => "NO_FIRST_INDEXED_COL_COND",
            Self::NoKeyFiltered(_) => "NO_INDEXED_COL_COND",
            Self::SourceIsCheaper => "SOURCE_IS_CHEAPER",
            Self::AnotherApplied(_) => "ANOTHER_INDEX_APPLIED",
        }
    }

    pub fn sentence(&self, index: &str) -> String {
        let index = quote_identifier(index);
        match self {
            Self::Disabled => "Indexes are off; SET hyperspace.enabled = on.".into(),
            Self::Deleted => format!("It was dropped; RESTORE INDEX {index} brings it back."),
            Self::Damaged => {
                format!("A file of it is missing or damaged; REFRESH INDEX {index} FULL mends it.")
            }
            Self::NeedsSourcePosition => {
                "The query asks for its rows' source file or position; leave that out.".into()
            }
            Self::SourceChanged => format!(
                "Its source has changed; REFRESH INDEX {index} INCREMENTAL, or SET hyperspace.index.hybridscan.enabled = on."
            ),
            Self::DeletesDisabled => format!(
                "Source files were deleted or replaced; REFRESH INDEX {index} INCREMENTAL, or SET \
                 hyperspace.index.hybridscan.delete.enabled = on."
            ),
            Self::TooMuchAppended => {
                format!(
                    "So much was appended that the source is cheaper to read; REFRESH INDEX {index} INCREMENTAL."
                )
            }
            Self::TooMuchDeleted => {
                format!(
                    "So much was deleted or replaced that the source is cheaper to read; REFRESH INDEX {index} FULL."
                )
            }
            Self::ColumnChanged(column) => {
                format!(
                    "This query reads column {column} as another type or in another way; REFRESH INDEX {index} FULL."
                )
            }
            Self::MissingColumns(columns) => {
                format!(
                    "It lacks {}; INCLUDE what it lacks, or filter its key down to few rows.",
                    columns.join(", ")
                )
            }
            Self::FirstKeyUnused(key) => {
                format!(
                    "The query would have to filter, join, group or sort by its first key, {key}."
                )
            }
            Self::NoKeyFiltered(keys) => {
                format!("The query would have to filter by one of {}.", keys.join(", "))
            }
            Self::SourceIsCheaper => {
                "Reading the source costs less; a filter that keeps fewer rows would use it.".into()
            }
            Self::AnotherApplied(other) => {
                format!(
                    "Index {other} serves this scan at no more cost; without it, this one could."
                )
            }
        }
    }
}
