//! Rewrites expressions over a table's columns into expressions over one file's.
//!
//! A float column is always wrapped in a conversion. That gives every NaN one form, and also hides
//! the column from DataFusion's pruning, which does not know that Parquet's bounds leave NaN out.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, make_array};
use datafusion::arrow::datatypes::{DataType, FieldRef, Schema, SchemaRef};
use datafusion::common::ScalarValue;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::error::Result;
use datafusion::logical_expr::ColumnarValue;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::{CastExpr, Column, Literal};
use datafusion::physical_expr_adapter::{PhysicalExprAdapter, PhysicalExprAdapterFactory};

use super::meaning::{Meaning, refusal};
use crate::error::ErrorKind;
use crate::source::conform::{conform, may_have_nan};
use crate::source::types;

/// By the name of each of the table's columns, the field under which files store it.
#[derive(Debug, Clone)]
pub struct ColumnAdapter(pub Arc<HashMap<String, FieldRef>>);

impl PhysicalExprAdapterFactory for ColumnAdapter {
    fn create(&self, table: SchemaRef, file: SchemaRef) -> Result<Arc<dyn PhysicalExprAdapter>> {
        let names = types::unique_names(file.fields().iter().map(|field| field.name().as_str()));
        let positions = names
            .iter()
            .enumerate()
            .map(|(position, name)| (types::fold(name), position))
            .collect();
        Ok(Arc::new(FileAdapter { stored: self.clone(), table, file, positions }))
    }
}

#[derive(Debug)]
struct FileAdapter {
    stored: ColumnAdapter,
    table: SchemaRef,
    file: SchemaRef,
    positions: HashMap<String, usize>,
}

impl PhysicalExprAdapter for FileAdapter {
    fn rewrite(&self, expr: Arc<dyn PhysicalExpr>) -> Result<Arc<dyn PhysicalExpr>> {
        expr.transform_up(|expr| match expr.downcast_ref::<Column>() {
            Some(column) => self.column(column.name()).map(Transformed::yes),
            None => Ok(Transformed::no(expr)),
        })
        .data()
    }
}

impl FileAdapter {
    fn column(&self, name: &str) -> Result<Arc<dyn PhysicalExpr>> {
        let field = Arc::new(self.table.field_with_name(name)?.clone());
        let stored = self.stored.0.get(name).unwrap_or(&field);
        let Some(&position) = self.positions.get(&types::fold(stored.name())) else {
            return Ok(Arc::new(Literal::new(ScalarValue::try_new_null(field.data_type())?)));
        };
        let own = self.file.field(position);
        let input = Arc::new(Column::new(own.name(), position));
        let from = own.data_type();
        let to = field.data_type();
        let meaning = match Meaning::of(own) {
            Some(Meaning::Refused(message)) => return Err(refusal(&message).into()),
            Some(meaning) if types::holds_variant(to) => meaning.without_variants(),
            meaning => meaning,
        };
        Ok(match meaning {
            None if from == to && to == stored.data_type() && !may_have_nan(to) => input,
            None if keeps_order(from, to) => Arc::new(CastExpr::new(input, to.clone(), None)),
            _ => Arc::new(Conform { input, meaning, stored: stored.data_type().clone(), field }),
        })
    }
}

/// Whether a plain cast is exact, and pruning may see through it.
fn keeps_order(from: &DataType, to: &DataType) -> bool {
    match (from, to) {
        (DataType::Timestamp(from, Some(_)), DataType::Timestamp(to, Some(_))) => from == to,
        _ => from.is_integer() && to.is_integer() && types::widen(from, to).as_ref() == Some(to),
    }
}

/// Turns a file's column into the table's.
#[derive(Debug, Clone, Eq)]
struct Conform {
    input: Arc<dyn PhysicalExpr>,
    meaning: Option<Meaning>,
    /// The field's type with its members named as in the files.
    stored: DataType,
    field: FieldRef,
}

impl PartialEq for Conform {
    fn eq(&self, other: &Self) -> bool {
        *self.input == *other.input
            && self.meaning == other.meaning
            && self.stored == other.stored
            && self.field == other.field
    }
}

impl std::hash::Hash for Conform {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        (&self.input, &self.meaning, &self.stored, &self.field).hash(state);
    }
}

impl fmt::Display for Conform {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "conform({})", self.input)
    }
}

impl PhysicalExpr for Conform {
    fn return_field(&self, _: &Schema) -> Result<FieldRef> {
        Ok(self.field.clone())
    }

    fn evaluate(&self, batch: &RecordBatch) -> Result<ColumnarValue> {
        let mut values = self.input.evaluate(batch)?.into_array(batch.num_rows())?;
        if let Some(meaning) = &self.meaning {
            values = meaning.apply(&conform(&values, &types::normalized(values.data_type()))?)?;
        }
        let values = conform(&values, &self.stored).map_err(|error| {
            let name = self.field.name();
            let wanted = types::name(self.field.data_type());
            ErrorKind::DatatypeMismatch
                .error(format!("column \"{name}\" cannot be read as {wanted}: {error}"))
        })?;
        if self.stored == *self.field.data_type() {
            return Ok(ColumnarValue::Array(values));
        }
        Ok(ColumnarValue::Array(make_array(renamed(values.to_data(), self.field.data_type())?)))
    }

    fn children(&self) -> Vec<&Arc<dyn PhysicalExpr>> {
        vec![&self.input]
    }

    fn with_new_children(
        self: Arc<Self>,
        children: Vec<Arc<dyn PhysicalExpr>>,
    ) -> Result<Arc<dyn PhysicalExpr>> {
        let input = children.into_iter().next().unwrap_or_else(|| self.input.clone());
        Ok(Arc::new(Self { input, ..Self::clone(&self) }))
    }

    fn fmt_sql(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.input.fmt_sql(f)
    }
}

/// The same values under a type that differs only in the names of its members.
fn renamed(
    data: datafusion::arrow::array::ArrayData,
    to: &DataType,
) -> Result<datafusion::arrow::array::ArrayData> {
    if !to.is_nested() {
        return Ok(data);
    }
    let children = data
        .child_data()
        .iter()
        .zip(types::members(to))
        .map(|(child, member)| renamed(child.clone(), member.data_type()));
    let children = children.collect::<Result<_>>()?;
    Ok(data.into_builder().data_type(to.clone()).child_data(children).build()?)
}
