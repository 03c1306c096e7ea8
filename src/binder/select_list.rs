//! The select list: its expressions, their aliases, and what a `*` stands for.

use datafusion::arrow::datatypes::DataType;
use datafusion::sql::sqlparser::ast::{
    self, ExcludeSelectItem, SelectItem, SelectItemQualifiedWildcardKind,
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
        if select.flavor == ast::SelectFlavor::FromFirstNoSelect {
            return self.wildcard(None, &Default::default());
        }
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
                SelectItem::Wildcard(options) => items.extend(self.wildcard(None, options)?),
                SelectItem::QualifiedWildcard(
                    SelectItemQualifiedWildcardKind::ObjectName(table),
                    options,
                ) => {
                    let table = table.0.last().and_then(|part| part.as_ident()).map(folded);
                    items.extend(self.wildcard(Some(&table.unwrap_or_default()), options)?);
                }
                SelectItem::QualifiedWildcard(
                    SelectItemQualifiedWildcardKind::Expr(row),
                    options,
                ) => {
                    let row = self.expression(row)?;
                    let members = self.members(row)?;
                    items.extend(self.with_options(members, options)?);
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

    fn wildcard(
        &mut self,
        table: Option<&str>,
        options: &ast::WildcardAdditionalOptions,
    ) -> Result<Vec<Attribute>> {
        let shown = match table {
            Some(table) => columns_in(&self.scope.columns, table),
            None => self.scope.columns.iter().filter(|column| !column.hidden).collect(),
        };
        let mut columns: Vec<Attribute> =
            shown.into_iter().map(|column| Attribute { hidden: false, ..column.clone() }).collect();
        if let (Some(name), true) = (table, columns.is_empty()) {
            let parent = self.column(&[name.into()]).map_err(|_| no_such_entry(name))?.value;
            columns = self.members(parent).map_err(|_| no_such_entry(name))?;
        }
        self.with_options(columns, options)
    }

    /// The columns of a `*` after its EXCLUDE and REPLACE.
    fn with_options(
        &mut self,
        mut columns: Vec<Attribute>,
        options: &ast::WildcardAdditionalOptions,
    ) -> Result<Vec<Attribute>> {
        if options.opt_ilike.is_some()
            || options.opt_rename.is_some()
            || options.opt_alias.is_some()
        {
            return Err(unsupported(format!("*{options}")));
        }
        let mut left_out: Vec<String> = match &options.opt_exclude {
            Some(ExcludeSelectItem::Single(name)) => vec![last_name(name)],
            Some(ExcludeSelectItem::Multiple(names)) => names.iter().map(last_name).collect(),
            None => Vec::new(),
        };
        if let Some(except) = &options.opt_except {
            left_out.extend(
                [&except.first_element]
                    .into_iter()
                    .chain(&except.additional_elements)
                    .map(|name| name.value.clone()),
            );
        }
        let position = |columns: &[Attribute], name: &str| {
            find(columns, None, name)?.ok_or_else(|| {
                ErrorKind::UndefinedColumn.error(format!("column \"{name}\" does not exist"))
            })
        };
        for name in left_out {
            columns.remove(position(&columns, &name)?);
        }
        for replacement in options.opt_replace.iter().flat_map(|replace| &replace.items) {
            let position = position(&columns, &replacement.column_name.value)?;
            columns[position].value = self.expression(&replacement.expr)?;
        }
        Ok(columns)
    }
}
