//! One SELECT: its select list, and the clauses up to QUALIFY.

use datafusion::sql::sqlparser::ast::{
    Distinct, ExcludeSelectItem, Expr, GroupByExpr, IdentWithAlias, NamedWindowDefinition,
    NamedWindowExpr, RenameSelectItem, ReplaceSelectElement, ReplaceSelectItem, Select, SelectInto,
    SelectItem, SelectItemQualifiedWildcardKind, WildcardAdditionalOptions,
};

use super::nodes;
use super::reader::{Reader, unsupported};
use crate::error::Result;

impl Reader<'_> {
    /// As in DuckDB, FROM may come first, and then the select list may be left out.
    pub fn select(&mut self) -> Result<Box<Select>> {
        let mut select = nodes::select();
        let from_first = self.after("from", Self::tables)?;
        match self.take("select") {
            true => self.select_list(&mut select)?,
            false => select.projection.push(SelectItem::Wildcard(Default::default())),
        }
        select.from = match from_first {
            Some(tables) => tables,
            None => self.after("from", Self::tables)?.unwrap_or_default(),
        };
        self.later_clauses(&mut select)?;
        Ok(select)
    }

    /// The select list, with DISTINCT before it and INTO after it.
    fn select_list(&mut self, select: &mut Select) -> Result<()> {
        let key = |reader: &mut Self| reader.expression().map(nodes::without_parentheses);
        select.distinct = match self.take_any(&["distinct on", "distinct", "all"]) {
            Some("distinct on") => Some(Distinct::On(self.parenthesized(key)?)),
            Some("distinct") => Some(Distinct::Distinct),
            _ => None,
        };
        let is_empty = self.at_closing() || self.at_keyword();
        if !is_empty || select.distinct.is_some() {
            select.projection = self.clause_list(Self::select_item)?;
        }
        if self.take("into") {
            self.take_any(&["local", "global"]);
            let temporary = self.take_any(&["temp", "temporary"]).is_some();
            let unlogged = self.take("unlogged");
            let table = self.take("table");
            select.into =
                Some(SelectInto { temporary, unlogged, table, name: self.object_name()? });
        }
        Ok(())
    }

    fn later_clauses(&mut self, select: &mut Select) -> Result<()> {
        select.selection = self.after("where", Self::expression)?;
        if self.take("group") {
            self.expect("by")?;
            select.group_by = self.group_by()?;
        }
        select.having = self.after("having", Self::expression)?;

        // QUALIFY may stand on either side of WINDOW.
        select.qualify = self.after("qualify", Self::expression)?;
        if self.take("window") {
            select.named_window = self.clause_list(Self::named_window)?;
        }
        if select.qualify.is_none() {
            select.qualify = self.after("qualify", Self::expression)?;
        }
        if self.at("using sample") {
            return unsupported("USING SAMPLE");
        }
        Ok(())
    }

    fn select_item(&mut self) -> Result<SelectItem> {
        if self.take("*") {
            return self.wildcard_options().map(SelectItem::Wildcard);
        }
        let row = match self.expression()? {
            Expr::QualifiedWildcard(table, _) => SelectItemQualifiedWildcardKind::ObjectName(table),
            row if self.take(". *") => SelectItemQualifiedWildcardKind::Expr(row),
            expr => {
                return Ok(match self.column_alias()? {
                    Some(alias) => SelectItem::ExprWithAlias { expr, alias },
                    None => SelectItem::UnnamedExpr(expr),
                });
            }
        };
        let options = self.wildcard_options()?;
        // PostgreSQL takes an alias here too, and the columns keep their names.
        self.after("as", Self::identifier)?;
        Ok(SelectItem::QualifiedWildcard(row, options))
    }

    /// DuckDB's EXCLUDE, REPLACE and RENAME.
    fn wildcard_options(&mut self) -> Result<WildcardAdditionalOptions> {
        let mut options = WildcardAdditionalOptions::default();
        if self.take("exclude") {
            let names = self.one_or_parenthesized(Self::object_name)?;
            options.opt_exclude = Some(ExcludeSelectItem::Multiple(names));
        }
        if self.take("replace") {
            let items = self.one_or_parenthesized(|reader| {
                let expr = reader.expression()?;
                let as_keyword = reader.take("as");
                let column_name = reader.identifier()?;
                Ok(Box::new(ReplaceSelectElement { expr, column_name, as_keyword }))
            })?;
            options.opt_replace = Some(ReplaceSelectItem { items });
        }
        if self.take("rename") {
            let items = self.one_or_parenthesized(|reader| {
                let ident = reader.identifier()?;
                reader.expect("as")?;
                Ok(IdentWithAlias { ident, alias: reader.identifier()? })
            })?;
            options.opt_rename = Some(RenameSelectItem::Multiple(items));
        }
        Ok(options)
    }

    fn one_or_parenthesized<T>(
        &mut self,
        mut item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        if self.at("(") { self.parenthesized(item) } else { Ok(vec![item(self)?]) }
    }

    fn group_by(&mut self) -> Result<GroupByExpr> {
        let quantifier = self.take_any(&["all", "distinct"]);
        if quantifier == Some("all") && (self.ends_item(0) || self.at("with")) {
            return Ok(GroupByExpr::All(Vec::new()));
        }
        let mut elements = self.clause_list(Self::grouping_element)?;
        if quantifier == Some("distinct") {
            let first = elements.remove(0);
            elements.insert(0, nodes::prefixed("DISTINCT", first));
        }
        Ok(GroupByExpr::Expressions(elements, Vec::new()))
    }

    fn grouping_element(&mut self) -> Result<Expr> {
        let keys = |reader: &mut Self| match reader.take("( )") {
            true => Ok(Vec::new()),
            false => reader.expression().map(grouping_keys),
        };
        if self.take("grouping sets") {
            let mut sets = Vec::new();
            for element in self.parenthesized(Self::grouping_element)? {
                match element {
                    Expr::GroupingSets(inner) => sets.extend(inner),
                    element => sets.push(grouping_keys(element)),
                }
            }
            return Ok(Expr::GroupingSets(sets));
        }
        if self.key(1) == "("
            && let Some(word) = self.take_any(&["rollup", "cube"])
        {
            let parts = self.parenthesized(keys)?;
            return Ok(if word == "cube" { Expr::Cube(parts) } else { Expr::Rollup(parts) });
        }
        let mut keys = keys(self)?;
        Ok(if keys.len() == 1 { keys.remove(0) } else { Expr::Tuple(keys) })
    }

    fn named_window(&mut self) -> Result<NamedWindowDefinition> {
        let name = self.identifier()?;
        self.expect("as")?;
        Ok(NamedWindowDefinition(name, NamedWindowExpr::WindowSpec(self.window()?)))
    }
}

/// The keys that a key or a row of keys stands for.
fn grouping_keys(element: Expr) -> Vec<Expr> {
    match nodes::without_parentheses(element) {
        Expr::Tuple(members) => members.into_iter().flat_map(grouping_keys).collect(),
        key => vec![key],
    }
}
