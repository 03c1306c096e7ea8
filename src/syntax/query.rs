//! A whole query: WITH, the set operations of its body, and ORDER BY and LIMIT.

use datafusion::sql::sqlparser::ast::helpers::attached_token::AttachedToken;
use datafusion::sql::sqlparser::ast::{
    Cte, CteAsMaterialized, Expr, Fetch, LimitClause, Offset, OffsetRows, OrderBy, OrderByExpr,
    OrderByKind, OrderByOptions, Parens, Query, SetExpr, SetOperator, SetQuantifier, TableFactor,
    Values, With,
};

use super::nodes;
use super::reader::{Reader, unsupported};
use crate::error::Result;

/// What stands around a query's body.
#[derive(Default)]
struct Clauses {
    with: Option<With>,
    order_by: Option<OrderBy>,
    limit: Option<Expr>,
    offset: Option<Offset>,
    fetch: Option<Fetch>,
}

impl Clauses {
    /// The query of these clauses and a body.
    ///
    /// As in PostgreSQL, they join those of a body in parentheses, so `(SELECT a FROM t) ORDER BY b`
    /// can see `b`. Only if both have the same clause is one query put around the other.
    fn around(self, body: SetExpr) -> Box<Query> {
        let mut query = match body {
            SetExpr::Query(inner) if !self.clashes_with(&inner) => inner,
            body => nodes::query(body),
        };
        let (limit, offset) = match query.limit_clause.take() {
            Some(LimitClause::LimitOffset { limit, offset, .. }) => {
                (limit.or(self.limit), offset.or(self.offset))
            }
            _ => (self.limit, self.offset),
        };
        if limit.is_some() || offset.is_some() {
            let limit_by = Vec::new();
            query.limit_clause = Some(LimitClause::LimitOffset { limit, offset, limit_by });
        }
        query.with = query.with.take().or(self.with);
        query.order_by = query.order_by.take().or(self.order_by);
        query.fetch = query.fetch.take().or(self.fetch);
        query
    }

    fn clashes_with(&self, query: &Query) -> bool {
        let (has_limit, has_offset) = match &query.limit_clause {
            Some(LimitClause::LimitOffset { limit, offset, .. }) => {
                (limit.is_some(), offset.is_some())
            }
            _ => (false, false),
        };
        let is_counted = self.limit.is_some() || self.fetch.is_some();
        (self.with.is_some() && query.with.is_some())
            || (self.order_by.is_some() && query.order_by.is_some())
            || (self.offset.is_some() && has_offset)
            || (is_counted && (has_limit || query.fetch.is_some()))
    }
}

impl Reader<'_> {
    /// Whether a token is the first word of a query, and not a name that looks like one.
    pub fn is_query_word(&self, ahead: usize) -> bool {
        match self.key(ahead) {
            "select" => true,
            "values" => matches!(self.key(ahead + 1), "(" | "row"),
            "with" | "from" | "table" | "summarize" => {
                self.key(ahead + 1) != "[" && !self.may_follow_operand(ahead + 1)
            }
            _ => false,
        }
    }

    /// Whether a token, after a query in parentheses, shows that to be part of a query too.
    pub fn may_follow_query(&self, ahead: usize) -> bool {
        match self.key(ahead) {
            ")" | "union" | "intersect" | "except" | "order" | "limit" | "offset" | "fetch"
            | "for" => true,
            "minus" => self.key(ahead + 1) == "(" || self.is_query_word(ahead + 1),
            _ => false,
        }
    }

    /// Whether Oracle's word for EXCEPT is next, and not an alias that is spelled so.
    pub fn at_minus(&self) -> bool {
        self.at("minus") && (self.may_follow_query(0) || matches!(self.key(1), "all" | "distinct"))
    }

    pub fn query(&mut self) -> Result<Box<Query>> {
        self.nested(|reader| {
            let with = reader.after("with", Self::with)?;
            let body = reader.unions()?;
            Ok(Clauses { with, ..reader.closing_clauses()? }.around(*body))
        })
    }

    pub fn subquery(&mut self) -> Result<Box<Query>> {
        self.in_parentheses(Self::query)
    }

    /// What DESCRIBE and SUMMARIZE take: a query, or a table, path or function.
    pub fn query_or_table(&mut self) -> Result<Box<Query>> {
        if self.is_query_word(0) || self.at_subquery() {
            return self.query();
        }
        Ok(nodes::query(nodes::select_from(self.table_factor()?, &[])))
    }

    fn with(&mut self) -> Result<With> {
        let recursive = self.key(1) != "as" && self.take("recursive");
        let mut cte_tables = vec![self.common_table()?];
        while self.take(",") && !self.is_query_word(0) {
            cte_tables.push(self.common_table()?);
        }
        Ok(With { with_token: AttachedToken::empty(), recursive, cte_tables })
    }

    fn common_table(&mut self) -> Result<Cte> {
        let mut alias = self.alias(false)?;
        alias.explicit = false;
        self.expect("as")?;
        let materialized = match self.take_any(&["materialized", "not materialized"]) {
            Some("materialized") => Some(CteAsMaterialized::Materialized),
            Some(_) => Some(CteAsMaterialized::NotMaterialized),
            None => None,
        };
        let query = self.subquery()?;
        if let Some(clause) = self.take_any(&["search", "cycle"]) {
            return unsupported(&format!("{} in a WITH query", clause.to_uppercase()));
        }
        let closing_paren_token = AttachedToken::empty();
        Ok(Cte { alias, query, from: None, materialized, closing_paren_token })
    }

    /// A chain of UNION and EXCEPT, which bind less tightly than INTERSECT.
    fn unions(&mut self) -> Result<Box<SetExpr>> {
        let mut left = self.intersections()?;
        loop {
            let op = match self.key(0) {
                "union" => SetOperator::Union,
                "except" | "minus" => SetOperator::Except,
                _ => return Ok(left),
            };
            self.skip(1);
            let set_quantifier = self.set_quantifier();
            left = set_operation(left, op, set_quantifier, self.intersections()?);
        }
    }

    fn intersections(&mut self) -> Result<Box<SetExpr>> {
        let mut left = self.simple_query()?;
        while self.take("intersect") {
            let set_quantifier = self.set_quantifier();
            left =
                set_operation(left, SetOperator::Intersect, set_quantifier, self.simple_query()?);
        }
        Ok(left)
    }

    fn set_quantifier(&mut self) -> SetQuantifier {
        match (self.take_any(&["all", "distinct"]), self.take("by name")) {
            (None, false) => SetQuantifier::None,
            (None, true) => SetQuantifier::ByName,
            (Some("all"), false) => SetQuantifier::All,
            (Some("all"), true) => SetQuantifier::AllByName,
            (Some(_), false) => SetQuantifier::Distinct,
            (Some(_), true) => SetQuantifier::DistinctByName,
        }
    }

    fn simple_query(&mut self) -> Result<Box<SetExpr>> {
        let body = match self.key(0) {
            "select" | "from" => self.select().map(SetExpr::Select),
            "(" => self.subquery().map(SetExpr::Query),
            "values" => self.values(),
            "table" => self.whole_table(),
            "summarize" => self.summarize(),
            verb @ ("insert" | "update" | "delete" | "merge") => {
                unsupported(&format!("{} inside a query", verb.to_uppercase()))
            }
            _ => self.expected("a query"),
        };
        body.map(Box::new)
    }

    fn values(&mut self) -> Result<SetExpr> {
        self.expect("values")?;
        let rows = self.clause_list(|reader| {
            reader.take("row");
            Ok(Parens {
                opening_token: AttachedToken::empty(),
                content: reader.parenthesized(Self::expression)?,
                closing_token: AttachedToken::empty(),
            })
        })?;
        Ok(SetExpr::Values(Values { explicit_row: false, value_keyword: false, rows }))
    }

    fn whole_table(&mut self) -> Result<SetExpr> {
        self.expect("table")?;
        Ok(nodes::select_from(self.table_factor()?, &[]))
    }

    fn summarize(&mut self) -> Result<SetExpr> {
        self.expect("summarize")?;
        let summary = TableFactor::Function {
            lateral: false,
            name: nodes::named(nodes::SUMMARIZE),
            args: vec![nodes::argument(Expr::Subquery(self.query_or_table()?))],
            with_ordinality: false,
            alias: None,
        };
        Ok(nodes::select_from(summary, &[]))
    }

    /// ORDER BY, and then the clauses that come in any order.
    fn closing_clauses(&mut self) -> Result<Clauses> {
        let order_by = self.after("order by", Self::order_by)?;
        let mut clauses = Clauses { order_by, ..Clauses::default() };
        loop {
            if clauses.limit.is_none() && self.take("limit") {
                clauses.limit = (!self.take("all")).then(|| self.expression()).transpose()?;
            } else if clauses.offset.is_none() && self.take("offset") {
                clauses.offset = Some(Offset { value: self.expression()?, rows: OffsetRows::None });
                self.take_any(&["row", "rows"]);
            } else if clauses.fetch.is_none() && self.take("fetch") {
                clauses.fetch = Some(self.fetch()?);
            } else if self.take("for") {
                self.lock()?;
            } else {
                return Ok(clauses);
            }
        }
    }

    fn order_by(&mut self) -> Result<OrderBy> {
        let kind = match self.take("all") {
            true => OrderByKind::All(self.direction()?),
            false => OrderByKind::Expressions(self.sort_keys()?),
        };
        Ok(OrderBy { kind, interpolate: None })
    }

    pub fn sort_keys(&mut self) -> Result<Vec<OrderByExpr>> {
        self.clause_list(|reader| {
            let expr = nodes::without_parentheses(reader.expression()?);
            Ok(OrderByExpr { expr, options: reader.direction()?, with_fill: None })
        })
    }

    fn direction(&mut self) -> Result<OrderByOptions> {
        let asc = match self.take_any(&["asc", "desc", "using"]) {
            Some("using") => match self.symbol()? {
                "<" | "~<~" => Some(true),
                ">" | "~>~" => Some(false),
                symbol => return unsupported(&format!("ORDER BY ... USING {symbol}")),
            },
            word => word.map(|word| word == "asc"),
        };
        let nulls = self.after("nulls", |reader| reader.expect_any(&["first", "last"]))?;
        Ok(OrderByOptions { asc, nulls_first: nulls.map(|place| place == "first") })
    }

    fn fetch(&mut self) -> Result<Fetch> {
        self.take_any(&["first", "next"]);
        let has_count = !matches!(self.key(0), "row" | "rows");
        let quantity = has_count.then(|| self.expression()).transpose()?;
        self.take_any(&["row", "rows"]);
        let with_ties = self.take_any(&["only", "with ties"]) == Some("with ties");
        Ok(Fetch { with_ties, percent: false, quantity })
    }

    /// FOR UPDATE and its kin. No statement changes or deletes a row, so there is nothing that such
    /// a lock would keep out or wait for.
    fn lock(&mut self) -> Result<()> {
        self.expect_any(&["update", "no key update", "share", "key share", "read only"])?;
        if self.take("of") {
            self.list(Self::object_name)?;
        }
        self.take_any(&["nowait", "skip locked"]);
        Ok(())
    }
}

fn set_operation(
    left: Box<SetExpr>,
    op: SetOperator,
    set_quantifier: SetQuantifier,
    right: Box<SetExpr>,
) -> Box<SetExpr> {
    Box::new(SetExpr::SetOperation { left, op, set_quantifier, right })
}
