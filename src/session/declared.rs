//! Makes the rows that go into a table obey its columns' types, and tells of numbers that are
//! rounded though no precision was declared.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::{Field, Schema};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::execution::memory_pool::MemoryLimit;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::StreamExt;

use super::Session;
use crate::binder::{NUMERIC_PLACES, holds_bare_numerics};
use crate::error::Result;
use crate::functions::{as_declared, convert, has_more_places};
use crate::notice::Notices;
use crate::value::{TypeName, declared_type};

/// Warns, once in a statement, that a bare `numeric` column does not hold all of a number.
pub struct Rounding {
    notices: Notices,
    has_warned: AtomicBool,
}

impl Rounding {
    pub fn new(notices: &Notices) -> Self {
        Self { notices: notices.clone(), has_warned: AtomicBool::new(false) }
    }

    /// Looks at values that are about to be converted to the type of `column`.
    pub fn check(&self, values: &ArrayRef, column: &Field) -> Result<()> {
        if holds_bare_numerics(column.data_type())
            && values.data_type() != column.data_type()
            && !self.has_warned.load(Ordering::Relaxed)
            && has_more_places(values, NUMERIC_PLACES)?
        {
            self.warn();
        }
        Ok(())
    }

    pub fn warn(&self) {
        self.has_warned.store(true, Ordering::Relaxed);
        self.notices.warn(
            "numbers are rounded to 10 places, which is what a numeric column holds unless it is \
             declared with more",
        );
    }
}

/// What is done to the rows for one table.
struct Intake {
    /// Each column as it is written, and the type that the table remembers of it.
    columns: Vec<(Field, Option<TypeName>)>,
    rounding: Rounding,
    memory_limit: usize,
}

impl Intake {
    fn stored(&self, batch: &RecordBatch) -> Result<Vec<ArrayRef>> {
        let stored = |(values, (field, declared)): (&ArrayRef, &(Field, Option<TypeName>))| {
            self.rounding.check(values, field)?;
            let values = convert(values, field.data_type(), "UTC")?;
            match declared {
                Some(name) => as_declared(&values, name, self.memory_limit),
                None => Ok(values),
            }
        };
        batch.columns().iter().zip(&self.columns).map(stored).collect()
    }
}

impl Session {
    /// The same rows, as they are stored in a table with these columns. The values for a bare
    /// `numeric` may still have another type.
    pub(super) fn for_table(
        &self,
        rows: SendableRecordBatchStream,
        table: &Schema,
    ) -> SendableRecordBatchStream {
        let given = rows.schema();
        let columns = given.fields().iter().zip(table.fields()).map(|(given, own)| {
            let typed = if holds_bare_numerics(own.data_type()) { own } else { given };
            (Field::clone(given).with_data_type(typed.data_type().clone()), declared_type(own))
        });
        let intake = Intake {
            columns: columns.collect(),
            rounding: Rounding::new(self.notices()),
            memory_limit: match self.state().runtime_env().memory_pool.memory_limit() {
                MemoryLimit::Finite(bytes) => bytes,
                _ => usize::MAX,
            },
        };

        let fields: Vec<Field> = intake.columns.iter().map(|(field, _)| field.clone()).collect();
        let schema = Arc::new(Schema::new(fields));
        let written = schema.clone();
        let batches = rows
            .map(move |batch| Ok(RecordBatch::try_new(written.clone(), intake.stored(&batch?)?)?));
        Box::pin(RecordBatchStreamAdapter::new(schema, batches))
    }
}
