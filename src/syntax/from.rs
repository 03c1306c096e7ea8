//! The items of FROM, and their joins.

use datafusion::sql::sqlparser::ast::{
    FunctionArg, Join, JoinConstraint, JoinOperator, ObjectName, TableAlias, TableAliasColumnDef,
    TableFactor, TableSample, TableSampleKind, TableSampleMethod, TableSampleModifier,
    TableSampleQuantity, TableWithJoins,
};

use super::lexer::Kind;
use super::nodes;
use super::reader::{Reader, unsupported};
use crate::error::Result;

/// Makes a join's node of its condition.
type JoinKind = fn(JoinConstraint) -> JoinOperator;

/// The words of each kind of join. SEMI and ANTI are DuckDB's.
const JOINS: [(&str, JoinKind); 14] = [
    ("join", JoinOperator::Join),
    ("inner join", JoinOperator::Inner),
    ("left join", JoinOperator::Left),
    ("left outer join", JoinOperator::Left),
    ("right join", JoinOperator::Right),
    ("right outer join", JoinOperator::Right),
    ("full join", JoinOperator::FullOuter),
    ("full outer join", JoinOperator::FullOuter),
    ("semi join", JoinOperator::Semi),
    ("left semi join", JoinOperator::Semi),
    ("right semi join", JoinOperator::RightSemi),
    ("anti join", JoinOperator::Anti),
    ("left anti join", JoinOperator::Anti),
    ("right anti join", JoinOperator::RightAnti),
];

impl Reader<'_> {
    /// What follows FROM.
    pub fn tables(&mut self) -> Result<Vec<TableWithJoins>> {
        self.clause_list(Self::joined_tables)
    }

    fn joined_tables(&mut self) -> Result<TableWithJoins> {
        self.nested(|reader| {
            let relation = reader.table_factor()?;
            let mut joins = Vec::new();
            while let Some(join) = reader.join()? {
                joins.push(join);
            }
            Ok(TableWithJoins { relation, joins })
        })
    }

    /// The next join, if there is one.
    fn join(&mut self) -> Result<Option<Join>> {
        let join = |relation, join_operator| Some(Join { relation, global: false, join_operator });
        if self.take("cross") {
            self.expect("join")?;
            return Ok(join(self.table_factor()?, JoinOperator::CrossJoin(JoinConstraint::None)));
        }
        if let Some(word) = self.take_any(&["asof", "positional"]) {
            return unsupported(&format!("{} JOIN", word.to_uppercase()));
        }
        let is_natural = self.take("natural");
        let Some((_, kind)) = JOINS.into_iter().find(|(words, _)| self.take(words)) else {
            let has_begun = self.take_any(&["inner", "left", "right", "full"]).is_some();
            return if is_natural || has_begun { self.expected("JOIN") } else { Ok(None) };
        };
        if is_natural {
            return Ok(join(self.table_factor()?, kind(JoinConstraint::Natural)));
        }

        // Every join before this one's condition belongs to its right side, as `b JOIN c ON x` does
        // in `a JOIN b JOIN c ON x ON y`.
        let right = self.joined_tables()?;
        let right = match right.joins.is_empty() {
            true => right.relation,
            false => TableFactor::NestedJoin { table_with_joins: Box::new(right), alias: None },
        };
        Ok(join(right, kind(self.join_condition()?)))
    }

    fn join_condition(&mut self) -> Result<JoinConstraint> {
        if self.take("on") {
            return self.expression().map(JoinConstraint::On);
        }
        if !self.take("using") {
            return self.expected("ON or USING, which only CROSS JOIN goes without,");
        }
        let name = |reader: &mut Self| Ok(ObjectName::from(vec![reader.identifier()?]));
        let names = self.parenthesized(name)?;
        if self.at("as") {
            return unsupported("an alias after USING");
        }
        Ok(JoinConstraint::Using(names))
    }

    /// One item, without the joins after it.
    pub fn table_factor(&mut self) -> Result<TableFactor> {
        let lateral = self.take("lateral");
        if self.at_subquery() {
            let subquery = self.subquery()?;
            let alias = self.optional_alias(false)?;
            return Ok(TableFactor::Derived { lateral, subquery, alias, sample: self.sample()? });
        }
        if self.at("(") && !lateral {
            let table_with_joins = Box::new(self.in_parentheses(Self::joined_tables)?);
            let alias = self.optional_alias(false)?;
            return Ok(TableFactor::NestedJoin { table_with_joins, alias });
        }
        if self.at("rows from (") {
            self.skip(2);
            let calls = self.parenthesized(|reader| reader.expression().map(nodes::argument))?;
            return self.table_function(nodes::named(nodes::ROWS_FROM), calls);
        }
        if self.take_any(&["unnest (", "pg_catalog . unnest ("]).is_some() {
            return self.unnest();
        }
        self.named_factor(lateral)
    }

    /// A table, a path or a function.
    fn named_factor(&mut self, lateral: bool) -> Result<TableFactor> {
        if self.at_keyword() || self.at_closing() {
            return self.expected("a table");
        }
        // No table inherits from another, so `ONLY t` and `t *` are both `t`.
        let is_only = !self.ends_item(1) && self.key(1) != "as" && self.take("only");
        let name = match is_only && self.at("(") {
            true => self.in_parentheses(Self::object_name)?,
            false => self.object_name()?,
        };
        if lateral || self.at("(") {
            let arguments = self.in_parentheses(Self::arguments)?;
            return self.table_function(name, arguments);
        }
        self.take("*");
        let alias = self.optional_alias(false)?;
        Ok(nodes::table(name, alias, self.sample()?))
    }

    /// What follows the arguments of a function, which may read the items before it.
    fn table_function(&mut self, name: ObjectName, args: Vec<FunctionArg>) -> Result<TableFactor> {
        let with_ordinality = self.take("with ordinality");
        let alias = match self.at("as (") {
            // A list of column definitions needs no name.
            true => {
                self.skip(1);
                let own = name.0.last().and_then(|part| part.as_ident()).cloned();
                let columns = self.alias_columns(true)?;
                own.map(|own| nodes::alias(own, columns))
            }
            false => self.optional_alias(true)?,
        };
        Ok(TableFactor::Function { lateral: false, name, args, with_ordinality, alias })
    }

    fn unnest(&mut self) -> Result<TableFactor> {
        let array_exprs = self.list(Self::expression)?;
        self.expect(")")?;
        let with_ordinality = self.take("with ordinality");
        Ok(TableFactor::UNNEST {
            alias: self.optional_alias(false)?,
            array_exprs,
            with_offset: false,
            with_offset_alias: None,
            with_ordinality,
        })
    }

    fn optional_alias(&mut self, may_have_types: bool) -> Result<Option<TableAlias>> {
        (self.at_table_alias() || self.take("as")).then(|| self.alias(may_have_types)).transpose()
    }

    /// A table's new name, and those of its columns.
    pub fn alias(&mut self, may_have_types: bool) -> Result<TableAlias> {
        let name = self.identifier()?;
        let columns = if self.at("(") { self.alias_columns(may_have_types)? } else { Vec::new() };
        Ok(nodes::alias(name, columns))
    }

    fn alias_columns(&mut self, may_have_types: bool) -> Result<Vec<TableAliasColumnDef>> {
        self.parenthesized(|reader| {
            let name = reader.identifier()?;
            let has_type = may_have_types && reader.kind(0) != Kind::Punctuation;
            let data_type = has_type.then(|| reader.data_type()).transpose()?;
            Ok(TableAliasColumnDef { name, data_type })
        })
    }

    /// `TABLESAMPLE method (percent)`, if that is next.
    fn sample(&mut self) -> Result<Option<TableSampleKind>> {
        if self.take_any(&["tablesample", "sample"]).is_none() {
            return Ok(None);
        }
        let method = match self.take_any(&["bernoulli", "row", "system", "block"]) {
            Some("bernoulli" | "row") => TableSampleMethod::Bernoulli,
            Some(_) => TableSampleMethod::System,
            None => return unsupported("TABLESAMPLE without BERNOULLI or SYSTEM"),
        };
        let parenthesized = self.take("(");
        let value = match self.key(1) == "%" && self.key(2) == ")" {
            true => self.operand()?,
            false => self.expression()?,
        };
        if self.take_any(&["percent", "%", "rows"]) == Some("rows") {
            return unsupported("a sample of a number of rows");
        }
        if parenthesized {
            self.expect(")")?;
        }
        if self.take_any(&["repeatable", "seed"]).is_some() {
            return unsupported("TABLESAMPLE with REPEATABLE");
        }
        Ok(Some(TableSampleKind::AfterTableAlias(Box::new(TableSample {
            modifier: TableSampleModifier::TableSample,
            name: Some(method),
            quantity: Some(TableSampleQuantity { parenthesized, value, unit: None }),
            seed: None,
            bucket: None,
            offset: None,
        }))))
    }
}
