//! Calls: picks an overload, and hands aggregates, windows and set-returning calls to their stage
//! of the SELECT.

use datafusion::sql::sqlparser::ast::{
    self, FunctionArg, FunctionArgExpr, FunctionArgumentClause, FunctionArguments,
};

use super::expr::array_of;
use super::{Binder, Typed, unsupported};
use crate::error::{ErrorKind, Result};
use crate::pg_catalog::functions::{self, Function, Kind};
use crate::pg_catalog::names;
use crate::pg_catalog::plan::{Aggregate, Call, Expr, Subquery, Window};
use crate::pg_catalog::types::Type;

fn overload(name: &str, given: &[Type]) -> Result<(&'static Function, Vec<Type>, Type)> {
    let accepting = |function: &'static Function| {
        function.accepts(given).map(|(types, result)| (function, types, result))
    };
    functions::named(name).iter().find_map(accepting).ok_or_else(|| {
        let types = given.iter().map(Type::to_string).collect::<Vec<_>>().join(", ");
        let what = if name.starts_with(char::is_alphabetic) { "function" } else { "operator" };
        (ErrorKind::UndefinedFunction.error(format!("{what} {name}({types}) does not exist")))
            .with_hint(
                "A query that uses catalog functions can call only some of the other functions.",
            )
    })
}

impl Binder {
    pub(super) fn call(&mut self, name: &str, arguments: Vec<Typed>) -> Result<Call> {
        let (function, types, result) =
            overload(name, &arguments.iter().map(|a| a.ty).collect::<Vec<_>>())?;
        self.note_type(result);
        self.reads_lake |= matches!(name, "pg_database_size" | "pg_tablespace_size");
        let arguments =
            arguments.into_iter().zip(types).map(|(argument, ty)| self.convert(argument, ty));
        Ok(Call { function, arguments: arguments.collect::<Result<_>>()?, result })
    }

    pub(super) fn scalar(&mut self, name: &str, arguments: Vec<Typed>) -> Result<Typed> {
        let call = self.call(name, arguments)?;
        Ok(Typed { ty: call.result, expr: Expr::Call(call) })
    }

    /// `value operator ANY (array)`, or else `ALL`.
    pub(super) fn quantified(
        &mut self,
        any: bool,
        operator: &str,
        value: Typed,
        array: Typed,
    ) -> Result<Typed> {
        let element = array.ty.element().or(Some(array.ty).filter(|ty| *ty == Type::UNKNOWN));
        let element =
            element.ok_or_else(|| ErrorKind::WrongObjectType.error("ANY and ALL need an array"))?;
        let (function, types, result) = overload(operator, &[value.ty, element])?;
        if result != Type::BOOL {
            return Err(ErrorKind::WrongObjectType
                .error("ANY and ALL need an operator that gives a boolean"));
        }
        let arguments =
            [self.convert(value, types[0])?, self.convert(array, array_of(types[1])?)?].into();
        Ok(Typed { expr: Expr::Quantified(any, Call { function, arguments, result }), ty: result })
    }

    pub(super) fn arguments(&mut self, arguments: &[FunctionArg]) -> Result<Vec<Typed>> {
        let bind = |argument: &FunctionArg| match argument {
            FunctionArg::Unnamed(FunctionArgExpr::Expr(expr)) => self.expr(expr),
            FunctionArg::Unnamed(FunctionArgExpr::Wildcard) => {
                Ok(Typed::constant(true, Type::BOOL))
            }
            _ => Err(unsupported(format!("the argument {argument}"))),
        };
        arguments.iter().map(bind).collect()
    }

    pub(super) fn function(&mut self, sql: &ast::Function) -> Result<Typed> {
        let (_, name) = names::qualified(&sql.name);
        let list = match &sql.args {
            FunctionArguments::Subquery(query) if name == "array" => {
                return self.subquery(Subquery::Array, query);
            }
            FunctionArguments::Subquery(_) => return Err(unsupported(sql)),
            FunctionArguments::None => return self.scalar(&name, Vec::new()),
            FunctionArguments::List(list) => list,
        };
        if functions::named(&name)
            .first()
            .is_some_and(|f| matches!(f.kind, Kind::Aggregate | Kind::Window))
        {
            return self.aggregate(&name, sql, list);
        }
        if sql.over.is_some() || sql.filter.is_some() || !list.clauses.is_empty() {
            return Err(unsupported(sql));
        }
        let sets_before = self.set_calls();
        let arguments = self.arguments(&list.args)?;
        match (name.as_str(), &arguments[..]) {
            ("coalesce", _) => {
                let (values, ty) = self.unify(arguments)?;
                return Ok(Typed { expr: Expr::Coalesce(values.into()), ty });
            }
            ("pg_typeof", [value]) => return Ok(Typed::constant(value.ty.0, Type::REGTYPE)),
            _ => {}
        }
        let call = self.call(&name, arguments)?;
        let ty = call.result;
        if call.function.kind == Kind::Scalar {
            return Ok(Typed { expr: Expr::Call(call), ty });
        }
        if ty == Type::RECORD && name != "_pg_expandarray" {
            return Err(unsupported(format!("{name}() outside FROM")));
        }
        self.refuse_sets_since(sets_before)?;
        let (slot, sets) = &mut self.stages(&name)?.sets;
        sets.push(Expr::Call(call));
        Ok(Typed { expr: Expr::Column(*slot, sets.len() - 1), ty })
    }

    fn set_calls(&mut self) -> usize {
        self.scope().stages.as_ref().map_or(0, |stages| stages.sets.1.len())
    }

    /// Set-returning calls all run together and last, so neither they nor a window can take one as
    /// input.
    fn refuse_sets_since(&mut self, before: usize) -> Result<()> {
        if self.set_calls() > before {
            Err(unsupported("a set-returning call in this place"))
        } else {
            Ok(())
        }
    }

    fn aggregate(
        &mut self,
        name: &str,
        sql: &ast::Function,
        list: &ast::FunctionArgumentList,
    ) -> Result<Typed> {
        // A plain aggregate's arguments come before all the later stages, and so cannot use them.
        let stages = if sql.over.is_none() { self.scope().stages.take() } else { None };
        let sets_before = self.set_calls();
        let arguments = self.arguments(&list.args)?;
        let aggregate = Aggregate {
            call: self.call(name, arguments)?,
            distinct: list.duplicate_treatment == Some(ast::DuplicateTreatment::Distinct),
            filter: sql
                .filter
                .as_ref()
                .map(|filter| self.expect_type(filter, Type::BOOL))
                .transpose()?,
            order_by: match &list.clauses[..] {
                [] => Vec::new(),
                [FunctionArgumentClause::OrderBy(keys)] => self.sort_keys(keys, &[])?,
                _ => return Err(unsupported(sql)),
            },
        };
        let ty = aggregate.call.result;
        let expr = match &sql.over {
            None if aggregate.call.function.kind == Kind::Aggregate => {
                self.scope().stages = stages;
                let (slot, aggregates) = &mut self.stages(name)?.aggregates;
                aggregates.push(aggregate);
                Expr::Column(*slot, aggregates.len() - 1)
            }
            Some(ast::WindowType::WindowSpec(spec))
                if spec.window_frame.is_none() && spec.window_name.is_none() =>
            {
                let partition_by = spec
                    .partition_by
                    .iter()
                    .map(|key| Ok(self.expr(key)?.expr))
                    .collect::<Result<_>>()?;
                let order_by = self.sort_keys(&spec.order_by, &[])?;
                self.refuse_sets_since(sets_before)?;
                let slot = self.slot()?;
                self.stages(name)?
                    .windows
                    .push((slot, Window { aggregate, partition_by, order_by }));
                Expr::Column(slot, 0)
            }
            _ => return Err(unsupported(sql)),
        };
        Ok(Typed { expr, ty })
    }
}
