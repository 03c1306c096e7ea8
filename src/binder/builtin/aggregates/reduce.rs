//! Makes the expression that calls one aggregate or window function.

use datafusion::arrow::compute::SortOptions;
use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::common::tree_node::TreeNode;
use datafusion::logical_expr::expr::{AggregateFunction, WindowFunction, WindowFunctionParams};
use datafusion::logical_expr::function::WindowUDFFieldArgs;
use datafusion::logical_expr::type_coercion::functions::fields_with_udf;
use datafusion::logical_expr::utils::find_window_exprs;
use datafusion::logical_expr::{Case, Expr, Operator, WindowFunctionDefinition, lit};

use crate::binder::builtin::{fields_of, no_such_function};
use crate::binder::call::Modifiers;
use crate::binder::guards::{computes, needs_guard};
use crate::binder::lift::query_of;
use crate::binder::relation::{Typed, description_of_call};
use crate::binder::window::Over;
use crate::binder::{Binder, unsupported};
use crate::cures::{with_room_for_copies, without_shortcuts};
use crate::error::{ErrorKind, Result};
use crate::functions::aggregates::BetweenEdges;

impl Binder<'_> {
    /// The aggregate or window function that the session state holds under this name.
    pub fn reduce(
        &mut self,
        name: &str,
        arguments: Vec<Typed>,
        modifiers: Modifiers,
    ) -> Result<Typed> {
        let state = self.around.state;
        let window = state.window_functions().get(name).filter(|_| modifiers.over.is_some());
        let function = match (window, state.aggregate_functions().get(name)) {
            (Some(window), _) => window.clone().into(),
            (None, Some(aggregate)) => aggregate.clone().into(),
            (None, None) => return Err(no_such_function(name, &arguments)),
        };
        let description = description_of_call(name, &arguments);
        Ok(self.reduce_by(function, arguments, modifiers)?.described(description))
    }

    /// The same for a function that is given.
    pub(super) fn reduce_by(
        &mut self,
        function: WindowFunctionDefinition,
        arguments: Vec<Typed>,
        modifiers: Modifiers,
    ) -> Result<Typed> {
        use WindowFunctionDefinition::{AggregateUDF, WindowUDF};
        let name = function.name().to_owned();
        let wanted = |fields: &[FieldRef]| match &function {
            WindowUDF(function) => fields_with_udf(fields, function.as_ref()),
            AggregateUDF(function) => fields_with_udf(fields, function.as_ref()),
        };
        let mut arguments = self.fit(&name, arguments, &|fields| wanted(fields).ok())?;
        if modifiers.distinct {
            let keys = arguments.into_iter().map(|value| self.with_one_zero(value));
            arguments = keys.collect::<Result<_>>()?;
        }

        let fields = wanted(&fields_of(&arguments))?;
        let result = match &function {
            WindowUDF(function) => function.field(WindowUDFFieldArgs::new(&fields, &name))?,
            AggregateUDF(function) => function.return_field(&fields)?,
        };
        let is_count = *result.data_type() == DataType::UInt64
            && (name == "approx_distinct"
                || arguments.iter().all(|own| own.ty != DataType::UInt64));

        let arguments = arguments.into_iter().map(|value| value.expr).collect();
        let returns = result.data_type();
        let value = Typed::new(call(function, arguments, modifiers, returns)?, returns.clone());
        if is_count { self.cast(value, &DataType::Int64) } else { self.with_one_nan(&name, value) }
    }
}

fn call(
    function: WindowFunctionDefinition,
    mut args: Vec<Expr>,
    modifiers: Modifiers,
    returns: &DataType,
) -> Result<Expr> {
    use WindowFunctionDefinition::{AggregateUDF, WindowUDF};
    let Modifiers { distinct, filter, mut order_by, nulls, over } = modifiers;
    if over.is_some() && !find_window_exprs(&args).is_empty() {
        return Err(ErrorKind::WindowingError.error("window function calls cannot be nested"));
    }
    if let Some(filter) = &filter {
        for operand in args.iter_mut().chain(order_by.iter_mut().map(|key| &mut key.expr)) {
            guard(operand, filter)?;
        }
    }

    let function = match function {
        // DataFusion's form of `bit_xor` for groups knows nothing of DISTINCT (24989).
        AggregateUDF(function) if over.is_some() || (distinct && function.name() == "bit_xor") => {
            AggregateUDF(without_shortcuts(function))
        }
        WindowUDF(function) => WindowUDF(with_room_for_copies(function, returns)),
        other => other,
    };
    match (over, function) {
        (None, AggregateUDF(function)) => Ok(Expr::AggregateFunction(AggregateFunction::new_udf(
            function, args, distinct, filter, order_by, nulls,
        ))),
        (Some(Over { partition_by, order_by: keys, frame, edges }), fun) if order_by.is_empty() => {
            let params = WindowFunctionParams {
                args,
                partition_by,
                order_by: keys,
                window_frame: frame,
                filter,
                null_treatment: nulls,
                distinct,
            };
            Ok(between_edges(WindowFunction { fun, params }, edges, returns).into())
        }
        _ => Err(unsupported("ORDER BY among the arguments of a window function")),
    }
}

/// The same call, over only those rows of its frame whose keys lie between `edges`, if it has any.
fn between_edges(
    call: WindowFunction,
    edges: [Option<Expr>; 2],
    returns: &DataType,
) -> WindowFunction {
    let computed = edges.each_ref().map(Option::is_some);
    let Some(key) = call.params.order_by.first().filter(|_| computed.contains(&true)).cloned()
    else {
        return call;
    };

    let WindowFunction { fun: function, mut params } = call;
    params.args.push(params.filter.take().map_or(lit(true), |filter| *filter));
    params.args.push(key.expr);
    params.args.extend(edges.map(|edge| edge.unwrap_or(lit(false))));
    let wrapped = BetweenEdges {
        function,
        returns: returns.clone(),
        distinct: std::mem::take(&mut params.distinct),
        order: SortOptions::new(!key.asc, key.nulls_first),
        computed,
    };
    WindowFunction { fun: wrapped.into_function().into(), params }
}

/// DataFusion computes the arguments before it applies FILTER, but `sum(1 / x) FILTER (WHERE x <>
/// 0)` must not divide by zero. So one that could fail is computed only for the rows that pass.
fn guard(operand: &mut Expr, filter: &Expr) -> Result<()> {
    // A guard costs an aggregate no index, so every call gets one, not only those that often fail.
    let needs_filter = operand.exists(|part| {
        Ok(match part {
            Expr::ScalarFunction(call) => !["one_nan", "one_zero"].contains(&call.name()),
            Expr::BinaryExpr(binary) => matches!(binary.op, Operator::Divide | Operator::Modulo),
            _ => query_of(part).is_some_and(|query| computes(&query.subquery, needs_guard)),
        })
    })?;
    if needs_filter && !filter.is_volatile() {
        let arm = (Box::new(filter.clone()), Box::new(std::mem::take(operand)));
        *operand = Expr::Case(Case::new(None, vec![arm], None));
    }
    Ok(())
}
