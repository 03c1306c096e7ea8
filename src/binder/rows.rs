//! Rows as values.

use super::Binder;
use super::relation::{Attribute, Typed};
use crate::error::Result;

impl Binder<'_> {
    /// What a table's name means as a value: a struct of its columns, or a JSON object if one of
    /// them is JSON.
    pub(super) fn whole_row(&mut self, table: &str) -> Result<Option<Attribute>> {
        let columns: Vec<&Attribute> =
            self.scope.columns.iter().filter(|column| column.is_in(table)).collect();
        let parts = columns
            .iter()
            .flat_map(|column| [Typed::constant(column.name.as_str()), column.value.clone()]);
        let parts: Vec<Typed> = parts.collect();
        let row = match &parts[..] {
            [] => return Ok(None),
            _ if parts.iter().any(|part| part.is_json()) => self.build_json(&parts, true)?,
            _ => self.library("named_struct", parts)?,
        };
        Ok(Some(Attribute::new(table, row)))
    }
}
