//! The functions in FROM that make rows of JSON.

use datafusion::sql::sqlparser::ast::{self, TableAlias};

use super::{In, family, labeled};
use crate::binder::relation::{Attribute, Typed};
use crate::binder::types::column_type;
use crate::binder::{Binder, unsupported};
use crate::error::{ErrorKind, Result};
use crate::functions::Class;

const TABLES: [&str; 4] = ["json_each", "json_each_text", "json_to_record", "json_to_recordset"];

impl Binder<'_> {
    /// The columns of a call in FROM, or `None` if it is of some other function.
    pub fn json_table(
        &mut self,
        name: &str,
        arguments: &[Typed],
        alias: Option<&TableAlias>,
    ) -> Result<Option<Vec<Attribute>>> {
        let is_jsonb = name.starts_with("jsonb");
        let name = name.replace("jsonb", "json");
        let json = match arguments {
            [json] if TABLES.contains(&name.as_str()) && In::Document.accepts(json) => json.clone(),
            _ => return Ok(None),
        };
        let json = if is_jsonb { self.cast_to_jsonb(json)? } else { self.json_text_of(json)? };

        let object = match name.as_str() {
            "json_to_record" => "json_of_kind($1, 'object')",
            "json_to_recordset" => "json_of_kind(unnest(json_elements($1)), 'object')",
            _ => {
                let key = self.expand("unnest(json_keys($1))", vec![json.clone()])?;
                let value = self.expand("unnest(json_values($1))", vec![json])?;
                let value = match name.ends_with("text") {
                    true => self.library("json_text", vec![value])?,
                    false => labeled(value, family(is_jsonb)),
                };
                return Ok(Some(vec![Attribute::new("key", key), Attribute::new("value", value)]));
            }
        };
        let object = self.expand(object, vec![json])?;
        self.record_columns(&object, alias).map(Some)
    }

    /// The members of an object that a column definition list names, as the types that it gives.
    fn record_columns(
        &mut self,
        object: &Typed,
        alias: Option<&TableAlias>,
    ) -> Result<Vec<Attribute>> {
        let definitions = alias.map_or(&[][..], |alias| &alias.columns);
        let mut columns = Vec::new();
        for definition in definitions {
            let Some(sql) = &definition.data_type else { break };
            // Keys match by case, and PostgreSQL folds a name that is not quoted.
            let key = match definition.name.quote_style {
                Some(_) => definition.name.value.clone(),
                None => definition.name.value.to_ascii_lowercase(),
            };
            let operands = vec![object.clone(), Typed::constant(key.as_str())];
            let text = self.expand(member_as_text(sql)?, operands)?;
            columns.push(Attribute::new(key, self.explicit_cast(text, sql, false)?));
        }
        if columns.is_empty() || columns.len() < definitions.len() {
            return Err(ErrorKind::SyntaxError
                .error("a column definition list is required for functions returning \"record\"")
                .with_hint("Write it as in: json_to_recordset(j) AS t(a int, b text)."));
        }
        Ok(columns)
    }
}

/// SQL for the member `$2` of the object `$1`, as text that can be cast to the type `sql`.
fn member_as_text(sql: &ast::DataType) -> Result<&'static str> {
    let is_json = sql.to_string().to_lowercase().starts_with("json");
    Ok(match Class::of(&column_type(sql)?) {
        Class::List if is_json => return Err(unsupported(format!("a column of type {sql}"))),
        Class::List => "json_array_literal(json_member($1, $2))",
        _ if is_json => "nullif(json_member($1, $2), 'null')",
        _ => "json_text(json_member($1, $2))",
    })
}
