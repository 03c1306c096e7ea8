//! The aggregates that go by the rank of values: percentiles, the mode, and the rank that another
//! row would have.

use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::{Expr, Operator, lit};
use datafusion::sql::sqlparser::ast;

use super::{in_any_order, only_where, usual_name};
use crate::binder::builtin::no_such_function;
use crate::binder::call::Modifiers;
use crate::binder::relation::Typed;
use crate::binder::{Binder, unsupported};
use crate::error::{ErrorKind, Result};
use crate::functions::{Class, INTERVAL, TIMESTAMP};

const HYPOTHETICAL: [&str; 4] = ["rank", "dense_rank", "percent_rank", "cume_dist"];

impl Binder<'_> {
    /// `name(direct) WITHIN GROUP (ORDER BY keys)`.
    pub fn within_group(
        &mut self,
        name: &str,
        keys: &[ast::OrderByExpr],
        direct: Vec<Typed>,
        mut flags: Modifiers,
    ) -> Result<Typed> {
        if flags.distinct || flags.nulls.is_some() || !flags.order_by.is_empty() {
            return Err(ErrorKind::SyntaxError
                .error("cannot use DISTINCT, ORDER BY or a treatment of NULLs with WITHIN GROUP"));
        }
        if flags.over.is_some() {
            return Err(unsupported(format!("OVER for ordered-set aggregate {name}")));
        }

        let name = usual_name(name);
        let values = self.expressions(keys.iter().map(|key| &key.expr))?;
        let descending = keys.first().is_some_and(|key| key.options.asc == Some(false));
        let mut arguments = [&values[..], &direct].concat();
        match (name, values.len(), direct.len()) {
            ("mode", 1, 0) | ("percentile_cont" | "percentile_disc", 1, 1) => {
                self.by_rank(name, arguments, descending, flags)
            }
            (_, sorted, given) if HYPOTHETICAL.contains(&name) && sorted == given => {
                self.hypothetical(name, keys, values, direct, flags)
            }
            ("approx_percentile_cont" | "approx_percentile_cont_with_weight", 1, _) => {
                arguments[0] = self.cast(arguments[0].clone(), &DataType::Float64)?;
                flags.order_by = vec![arguments[0].expr.clone().sort(!descending, descending)];
                self.reduce(name, arguments, flags)
            }
            _ if HYPOTHETICAL.contains(&name) || name == "mode" || name.contains("percentile_") => {
                Err(no_such_function(name, &[direct, values].concat()))
            }
            _ => Err(ErrorKind::WrongObjectType.error(format!(
                "{name} is not an ordered-set aggregate, so it cannot have WITHIN GROUP"
            ))),
        }
    }

    /// As in DuckDB, a decimal keeps its type, and what has no middle gives the lower value.
    pub(super) fn median(&mut self, value: Typed, flags: Modifiers) -> Result<Typed> {
        let name = match value.class() {
            Class::Integer | Class::Float if !flags.distinct => {
                let value = self.cast(value, &DataType::Float64)?;
                return self.reduce("median", vec![value], in_any_order(flags));
            }
            Class::Numeric => return self.one_of("median", value, in_any_order(flags)),
            Class::Text | Class::Bytes | Class::Boolean | Class::List | Class::Other => {
                "percentile_disc"
            }
            _ => "percentile_cont",
        };
        self.by_rank(name, vec![value, Typed::constant(0.5_f64)], false, flags)
    }

    /// `mode(value)`, or a percentile of a value and a fraction or a list of them.
    pub(super) fn by_rank(
        &mut self,
        name: &str,
        arguments: Vec<Typed>,
        descending: bool,
        flags: Modifiers,
    ) -> Result<Typed> {
        use Class::*;
        let refusal = || no_such_function(name, &arguments);
        let mut value = arguments[0].clone();
        if name == "percentile_cont" {
            let ty = match value.class() {
                _ if value.untyped => DataType::Float64,
                Integer | Numeric | Float | Null => DataType::Float64,
                Interval | Time => INTERVAL,
                Date => TIMESTAMP,
                Timestamp | Instant => value.ty.clone(),
                _ => return Err(refusal()),
            };
            value = self.cast(value, &ty)?;
        }

        let mut others = Vec::new();
        if let Some(fraction) = arguments.get(1) {
            let ty = match fraction.class() {
                List => DataType::new_list(DataType::Float64, true),
                _ if fraction.untyped => DataType::Float64,
                Integer | Numeric | Float | Null => DataType::Float64,
                _ => return Err(refusal()),
            };
            others.push(self.cast(fraction.clone(), &ty)?);
        }
        let is_one = others.iter().all(|fraction| fraction.class() != List);
        let value = if value.has_characters() { self.shown(value)? } else { value };
        let description = value.description_of_result();
        let description = if is_one { description } else { description.of_array() };
        others.push(Typed::constant(descending));

        // The two zeros are equal, which only the mode can show.
        let value = self.settle(value)?;
        let value = self.unpacked(value)?;
        let key = match name {
            "mode" => self.key_of(value.clone())?,
            _ => self.comparand(value.clone())?,
        };
        let item = if key.expr == value.expr { value } else { self.pair(key, value)? };
        let result =
            self.collect_into(&format!("collected_{name}"), item, others, in_any_order(flags));
        Ok(result?.described(description))
    }

    /// The rank that a row of the values `direct` would have among the group's rows.
    fn hypothetical(
        &mut self,
        name: &str,
        keys: &[ast::OrderByExpr],
        values: Vec<Typed>,
        direct: Vec<Typed>,
        flags: Modifiers,
    ) -> Result<Typed> {
        // A row counts if a key sorts it earlier and all keys before that one are equal. For
        // `cume_dist` it also counts if all are equal.
        let mut counts = lit(name == "cume_dist");
        let depth = self.depth;
        for ((key, value), own) in keys.iter().zip(&values).zip(&direct).rev() {
            self.descend()?;
            let pair = self.unify(vec![value.clone(), own.clone()], "WITHIN GROUP")?;
            let is_equal =
                self.compare(pair[0].clone(), Operator::IsNotDistinctFrom, pair[1].clone())?;
            counts = self.sorts_earlier(pair, &key.options)?.or(is_equal.and(counts));
        }
        self.depth = depth;

        let earlier = only_where(Typed::boolean(counts), flags.clone());
        let earlier = match name {
            "dense_rank" => {
                let keys = values.into_iter().map(|value| self.key_of(value));
                let keys = keys.collect::<Result<_>>()?;
                let row = self.library("struct", keys)?;
                self.count(vec![row], Modifiers { distinct: true, ..earlier })?
            }
            _ => self.count(Vec::new(), earlier)?,
        };
        let all = self.count(Vec::new(), flags)?;
        let body = match name {
            "percent_rank" => "$1::float8 / greatest($2, 1)",
            "cume_dist" => "($1 + 1)::float8 / ($2 + 1)",
            _ => "$1 + 1",
        };
        let rank = self.expand(body, vec![earlier, all])?;

        // The direct values must be the same throughout a group. They are checked for that once
        // they are mentioned outside the aggregates.
        let mut varying = direct.into_iter().filter(|value| value.expr.any_column_refs());
        varying.try_fold(rank, |rank, value| {
            self.scope.ranked.push(value.expr.clone());
            self.expand("$1 + 0 * ($2 IS NULL)::int", vec![rank, value])
        })
    }

    /// Whether the first of two values of one type sorts before the second.
    fn sorts_earlier(&mut self, pair: Vec<Typed>, order: &ast::OrderByOptions) -> Result<Expr> {
        let ascending = order.asc.unwrap_or(true);
        let op = if ascending { Operator::Lt } else { Operator::Gt };
        let by_value = self.compare(pair[0].clone(), op, pair[1].clone())?;
        let [first, second] = [0, 1].map(|position| pair[position].expr.clone());
        let by_null = match order.nulls_first.unwrap_or(!ascending) {
            true => first.is_null().and(second.is_not_null()),
            false => first.is_not_null().and(second.is_null()),
        };
        Ok(by_value.is_true().or(by_null))
    }
}
