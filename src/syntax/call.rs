//! An ordinary call: its arguments, the clauses of an aggregate, and its window.

use datafusion::sql::sqlparser::ast::{
    DuplicateTreatment, Expr, FunctionArg, FunctionArgExpr, FunctionArgOperator,
    FunctionArgumentClause, FunctionArgumentList, FunctionArguments, NullTreatment, ObjectName,
    WindowFrame, WindowFrameBound, WindowFrameUnits, WindowSpec, WindowType,
};

use super::lexer::Kind;
use super::nodes;
use super::reader::{Reader, unsupported};
use crate::error::Result;

impl Reader<'_> {
    /// What follows a function's name.
    pub fn call(&mut self, name: ObjectName) -> Result<Expr> {
        let list = self.in_parentheses(Self::argument_list)?;
        let has_null_treatment = list
            .clauses
            .iter()
            .any(|clause| matches!(clause, FunctionArgumentClause::IgnoreOrRespectNulls(_)));
        let mut call = nodes::function(name, FunctionArguments::List(list));

        if self.take("within group") {
            self.expect("( order by")?;
            call.within_group = self.sort_keys()?;
            self.expect(")")?;
        }
        if self.take("filter (") {
            // DuckDB does without the word.
            self.take("where");
            call.filter = Some(self.boxed_expression()?);
            self.expect(")")?;
        }
        if !has_null_treatment {
            call.null_treatment = self.null_treatment();
        }
        if self.take("over") {
            call.over = Some(match self.at("(") {
                true => WindowType::WindowSpec(self.window()?),
                false => WindowType::NamedWindow(self.identifier()?),
            });
        }
        Ok(Expr::Function(call))
    }

    fn argument_list(&mut self) -> Result<FunctionArgumentList> {
        let mut list = FunctionArgumentList {
            duplicate_treatment: None,
            args: Vec::new(),
            clauses: Vec::new(),
        };
        if self.take_any(&["*", "all *"]).is_some() {
            list.args.push(FunctionArg::Unnamed(FunctionArgExpr::Wildcard));
            return Ok(list);
        }
        if self.take("distinct") {
            list.duplicate_treatment = Some(DuplicateTreatment::Distinct);
        } else if !matches!(self.key(1), ")" | ",") && self.take("all") {
            list.duplicate_treatment = Some(DuplicateTreatment::All);
        }
        list.args = self.arguments()?;

        // DuckDB has IGNORE NULLS after ORDER BY, and others before it.
        let nulls = self.null_treatment();
        let order = self.after("order by", Self::sort_keys)?;
        let nulls = nulls.or_else(|| self.null_treatment());
        list.clauses.extend(nulls.map(FunctionArgumentClause::IgnoreOrRespectNulls));
        list.clauses.extend(order.map(FunctionArgumentClause::OrderBy));
        Ok(list)
    }

    /// The arguments of a call, if it has any.
    pub fn arguments(&mut self) -> Result<Vec<FunctionArg>> {
        let mut arguments = Vec::new();
        while !self.at(")") {
            if self.at("variadic") && !self.may_follow_operand(1) {
                self.skip(1);
                let Expr::Array(array) = self.expression()? else {
                    return unsupported("VARIADIC before anything but ARRAY[...]");
                };
                arguments.extend(array.elem.into_iter().map(nodes::argument));
                break;
            }
            arguments.push(self.argument()?);
            if !self.take(",") {
                break;
            }
        }
        Ok(arguments)
    }

    fn argument(&mut self) -> Result<FunctionArg> {
        let is_named = matches!(self.kind(0), Kind::Word | Kind::QuotedName)
            && matches!(self.key(1), "=>" | ":=" | ":");
        if !is_named {
            return self.expression().map(nodes::argument);
        }
        let name = self.identifier()?;
        self.skip(1);
        let arg = FunctionArgExpr::Expr(self.expression()?);
        Ok(FunctionArg::Named { name, arg, operator: FunctionArgOperator::RightArrow })
    }

    fn null_treatment(&mut self) -> Option<NullTreatment> {
        Some(match self.take_any(&["ignore nulls", "respect nulls"])? {
            "ignore nulls" => NullTreatment::IgnoreNulls,
            _ => NullTreatment::RespectNulls,
        })
    }

    /// A window's definition, in its parentheses.
    pub fn window(&mut self) -> Result<WindowSpec> {
        self.expect("(")?;
        let has_base =
            !matches!(self.key(0), ")" | "partition" | "order" | "rows" | "range" | "groups");
        let window_name = has_base.then(|| self.identifier()).transpose()?;
        let partition_by =
            self.after("partition by", |reader| reader.clause_list(Self::expression))?;
        let order_by = self.after("order by", Self::sort_keys)?;
        let window_frame = self.frame()?;
        self.expect(")")?;
        Ok(WindowSpec {
            window_name,
            partition_by: partition_by.unwrap_or_default(),
            order_by: order_by.unwrap_or_default(),
            window_frame,
        })
    }

    fn frame(&mut self) -> Result<Option<WindowFrame>> {
        let units = match self.take_any(&["rows", "range", "groups"]) {
            None => return Ok(None),
            Some("rows") => WindowFrameUnits::Rows,
            Some("range") => WindowFrameUnits::Range,
            Some(_) => WindowFrameUnits::Groups,
        };
        let has_end = self.take("between");
        let start_bound = self.frame_bound()?;
        let mut end_bound = None;
        if has_end {
            self.expect("and")?;
            end_bound = Some(self.frame_bound()?);
        }
        if self.take("exclude")
            && self.expect_any(&["no others", "current row", "group", "ties"])? != "no others"
        {
            return unsupported("EXCLUDE in a window frame");
        }
        Ok(Some(WindowFrame { units, start_bound, end_bound }))
    }

    fn frame_bound(&mut self) -> Result<WindowFrameBound> {
        if self.take("current row") {
            return Ok(WindowFrameBound::CurrentRow);
        }
        let offset = (!self.take("unbounded")).then(|| self.boxed_expression()).transpose()?;
        Ok(match self.expect_any(&["preceding", "following"])? {
            "preceding" => WindowFrameBound::Preceding(offset),
            _ => WindowFrameBound::Following(offset),
        })
    }
}
