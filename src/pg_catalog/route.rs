//! Tells catalog queries from users' queries. Every query passes here, so the walk ends at the
//! first user table.

use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{
    Expr, ObjectName, Query, SetExpr, TableFactor, Visit, Visitor,
};

use super::types::Type;
use super::{functions, names, tables};

/// What a query takes from the catalogs.
#[derive(Default)]
pub struct Usage {
    pub tables: bool,
    /// Functions or casts that mean something only in the catalogs.
    pub functions: bool,
}

/// `None` if the query reads anything but the catalogs, writes, or has no use for them.
pub fn catalog_usage(query: &Query, is_user_relation: &dyn Fn(&str) -> bool) -> Option<Usage> {
    let mut walk = Walk { is_user_relation, ctes: Vec::new(), usage: Usage::default() };
    (query.visit(&mut walk).is_continue() && (walk.usage.tables || walk.usage.functions))
        .then_some(walk.usage)
}

struct Walk<'a> {
    is_user_relation: &'a dyn Fn(&str) -> bool,
    ctes: Vec<String>,
    usage: Usage,
}

impl Walk<'_> {
    fn table(&mut self, name: &ObjectName) -> bool {
        let (schema, name) = names::qualified(name);
        let is_system = match schema.as_deref() {
            // A CTE of this name may be out of scope here, and then the name is the user's table.
            None if (self.is_user_relation)(&name) => false,
            None if self.ctes.contains(&name) => return true,
            None => tables::find(None, &name).is_some(),
            Some(schema) => tables::is_system_schema(schema),
        };
        self.usage.tables |= is_system;
        is_system
    }

    fn function(&mut self, name: &ObjectName) -> bool {
        let (schema, name) = names::qualified(name);
        self.usage.functions |= functions::is_about_catalogs(&name)
            || schema.as_deref().is_some_and(tables::is_system_schema);
        !functions::named(&name).is_empty()
    }
}

fn proceed(is_catalog: bool) -> ControlFlow<()> {
    if is_catalog { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
}

impl Visitor for Walk<'_> {
    type Break = ();

    fn pre_visit_query(&mut self, query: &Query) -> ControlFlow<()> {
        self.ctes.extend(
            query
                .with
                .iter()
                .flat_map(|with| &with.cte_tables)
                .map(|cte| names::fold(&cte.alias.name)),
        );
        proceed(!matches!(&*query.body, SetExpr::Select(select) if select.into.is_some()))
    }

    fn pre_visit_table_factor(&mut self, factor: &TableFactor) -> ControlFlow<()> {
        proceed(match factor {
            TableFactor::Table { name, args: None, .. } => self.table(name),
            TableFactor::Table { name, .. } | TableFactor::Function { name, .. } => {
                self.function(name)
            }
            _ => true,
        })
    }

    fn pre_visit_expr(&mut self, expr: &Expr) -> ControlFlow<()> {
        match expr {
            Expr::Function(function) => {
                self.function(&function.name);
            }
            Expr::Cast { data_type, .. } => {
                let target =
                    Type::named(&data_type.to_string()).map(|ty| ty.element().unwrap_or(ty));
                self.usage.functions |= target.is_some_and(Type::is_oid);
            }
            _ => {}
        }
        ControlFlow::Continue(())
    }
}
