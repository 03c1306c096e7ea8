//! The select list: its expressions, their aliases, and what a `*` stands for.

use datafusion::arrow::datatypes::DataType;
use datafusion::sql::sqlparser::ast::{
    self, ExcludeSelectItem, RenameSelectItem, SelectItem, SelectItemQualifiedWildcardKind,
};

use super::call::last_name;
use super::relation::{Attribute, Typed, columns_in, find, folded, no_such_entry};
use super::{Binder, unsupported};
use crate::error::{ErrorKind, Result};
use crate::functions::type_name;

impl Binder<'_> {
    /// The items of a select list. As in DuckDB, an alias can be used after its item, where its
    /// name means nothing else.
    pub(super) fn select_list(&mut self, select: &ast::Select) -> Result<Vec<Attribute>> {
        let mut items = Vec::new();
        for item in &select.projection {
            match item {
                SelectItem::UnnamedExpr(expr) => items.push(self.item(expr)?),
                SelectItem::ExprWithAlias { expr, alias } => {
                    let item = Attribute::new(&alias.value, self.expression(expr)?);
                    // A second mention of `random()` would be drawn anew.
                    if !self.is_column(&item.name)
                        && !self.is_table(&item.name)
                        && !item.value.expr.is_volatile()
                    {
                        self.scope.outputs.push(item.clone());
                    }
                    items.push(item);
                }
                SelectItem::Wildcard(_) if select.from.is_empty() => {
                    return Err(ErrorKind::SyntaxError
                        .error("SELECT * with no tables specified is not valid"));
                }
                SelectItem::Wildcard(options) => {
                    let shown = self.scope.columns.iter().filter(|column| !column.hidden);
                    let columns = shown.cloned().collect();
                    items.extend(self.with_options(columns, options)?);
                }
                SelectItem::QualifiedWildcard(row, options) => {
                    let columns = match row {
                        SelectItemQualifiedWildcardKind::ObjectName(name) => {
                            let path = name.0.iter().filter_map(|part| part.as_ident().cloned());
                            self.columns_under(&path.collect::<Vec<_>>())?
                        }
                        SelectItemQualifiedWildcardKind::Expr(row) => self.columns_of_row(row)?,
                    };
                    items.extend(self.with_options(columns, options)?);
                }
                other => return Err(unsupported(other)),
            }
        }
        items.iter_mut().for_each(|item| item.table = None);
        Ok(items)
    }

    /// The members of a struct, as columns.
    fn members(&mut self, row: Typed) -> Result<Vec<Attribute>> {
        let DataType::Struct(fields) = &row.ty else {
            let message = format!("type {} is not composite", type_name(&row.ty));
            return Err(ErrorKind::WrongObjectType.error(message));
        };
        fields.iter().map(|field| self.field(row.clone(), field.name())).collect()
    }

    fn is_table(&self, name: &str) -> bool {
        let mut columns = self.outer.iter().chain([&self.scope]).flat_map(|scope| &scope.columns);
        columns.any(|column| column.is_in(name))
    }

    /// What `path.*` stands for: the columns of a table, or else the members of a column.
    fn columns_under(&mut self, path: &[ast::Ident]) -> Result<Vec<Attribute>> {
        let table = path.last().map(folded).unwrap_or_default();
        let columns = columns_in(&self.scope.columns, &table);
        if !columns.is_empty() {
            let shown = |column: &Attribute| Attribute { hidden: false, ..column.clone() };
            return Ok(columns.into_iter().map(shown).collect());
        }
        if let Some((columns, _)) = self.columns_of(&table)? {
            return Ok(columns);
        }
        let parent = self.column(path).map_err(|_| no_such_entry(&table))?.value;
        self.members(parent).map_err(|_| no_such_entry(&table))
    }

    /// What `(row).*` stands for.
    fn columns_of_row(&mut self, row: &ast::Expr) -> Result<Vec<Attribute>> {
        if let Some(columns) = self.spread_row(row)? {
            return Ok(columns);
        }
        let row = self.expression(row)?;
        self.members(row)
    }

    /// The columns of a row that need not be made a value first: that of a table, of `ROW`
    /// or of `json_each`.
    pub(super) fn spread_row(&mut self, row: &ast::Expr) -> Result<Option<Vec<Attribute>>> {
        let table = match row {
            ast::Expr::Nested(inner) => return self.spread_row(inner),
            ast::Expr::Function(call) if last_name(&call.name).contains("_each") => {
                return self.columns_of_call(row, None).map(Some);
            }
            ast::Expr::Tuple(_) => return self.named_members(row).map(Some),
            ast::Expr::Identifier(name) if !self.is_column(&name.value) => folded(name),
            ast::Expr::QualifiedWildcard(table, _) => last_name(table),
            _ => return Ok(None),
        };
        Ok(self.columns_of(&table)?.map(|(columns, _)| columns))
    }

    /// The columns of a `*` after its EXCLUDE, REPLACE and RENAME.
    fn with_options(
        &mut self,
        mut columns: Vec<Attribute>,
        options: &ast::WildcardAdditionalOptions,
    ) -> Result<Vec<Attribute>> {
        let position = |columns: &[Attribute], table: Option<&str>, name: &str| {
            find(columns, table, name)?.ok_or_else(|| {
                ErrorKind::UndefinedColumn.error(format!("column \"{name}\" does not exist"))
            })
        };
        if let Some(ExcludeSelectItem::Multiple(names)) = &options.opt_exclude {
            for name in names {
                let mut parts = name.0.iter().rev().filter_map(|part| part.as_ident());
                let name = parts.next().map_or("", |name| &name.value);
                let table = parts.next().map(folded);
                columns.remove(position(&columns, table.as_deref(), name)?);
            }
        }
        for replacement in options.opt_replace.iter().flat_map(|replace| &replace.items) {
            let position = position(&columns, None, &replacement.column_name.value)?;
            columns[position].value = self.expression(&replacement.expr)?;
        }
        if let Some(RenameSelectItem::Multiple(names)) = &options.opt_rename {
            // All are looked up first, so that two columns can swap their names.
            let positions = names.iter().map(|name| position(&columns, None, &name.ident.value));
            let positions = positions.collect::<Result<Vec<_>>>()?;
            for (position, name) in positions.into_iter().zip(names) {
                columns[position].name.clone_from(&name.alias.value);
            }
        }
        Ok(columns)
    }
}
