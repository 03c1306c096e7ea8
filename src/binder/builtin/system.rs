//! The functions whose value comes from the session, and those of the catalogs that give rows.
//!
//! Each of the former but the clock binds to a constant, so one state serves every connection.

use datafusion::common::ScalarValue;
use pgwire::api::Type;

use super::DEFINITIONS;
use crate::binder::relation::{Attribute, Typed};
use crate::binder::{Binder, unsupported};
use crate::error::Result;
use crate::functions::{CLOCK, TEXT, instant, item_type, type_name};
use crate::value::{PgType, duckdb_type_name, unmarked_type};

/// What `version()` gives.
fn version() -> String {
    let (own, machine) = (env!("CARGO_PKG_VERSION"), std::env::consts::ARCH);
    format!("PostgreSQL 15.0 (Hyperspace {own}) on {machine}, compiled by rustc, 64-bit")
}

/// A function that gives rows of several columns, each defined in SQL.
struct RowFunction {
    name: &'static str,
    arguments: usize,
    /// Each column's name and body. The sets in the bodies are expanded side by side.
    columns: &'static [(&'static str, &'static str)],
}

const ROW_FUNCTIONS: &[RowFunction] = &[
    RowFunction {
        name: "_pg_expandarray",
        arguments: 1,
        columns: &[("x", "unnest($1)"), ("n", "generate_series(1, cardinality($1))")],
    },
    RowFunction {
        name: "pg_options_to_table",
        arguments: 1,
        columns: &[
            ("option_name", "split_part(unnest($1::text[]), '=', 1)"),
            ("option_value", "substring(unnest($1::text[]), '=(.*)')"),
        ],
    },
    RowFunction {
        name: "pg_get_keywords",
        arguments: 0,
        columns: &[
            ("word", "unnest(pg_keywords(0))"),
            ("catcode", r#"unnest(pg_keywords(1))::"char""#),
            ("catdesc", "unnest(pg_keywords(2))"),
        ],
    },
    // No table has partitions.
    RowFunction {
        name: "pg_partition_ancestors",
        arguments: 1,
        columns: &[("relid", "unnest('{}'::int8[])::regclass")],
    },
    RowFunction {
        name: "pg_partition_tree",
        arguments: 1,
        columns: &[
            ("relid", "unnest('{}'::int8[])::regclass"),
            ("parentrelid", "unnest('{}'::int8[])::regclass"),
            ("isleaf", "unnest('{}'::int8[]) = 0"),
            ("level", "unnest('{}'::int8[])::int"),
        ],
    },
];

/// The names of the functions that the binder defines itself, for `pg_proc`. Some come twice.
pub fn function_names() -> impl Iterator<Item = &'static str> {
    let of_the_session = [
        "clock_timestamp",
        "current_database",
        "current_schema",
        "current_setting",
        "current_user",
        "pg_backend_pid",
        "pg_is_in_recovery",
        "pg_typeof",
        "session_user",
        "set_config",
        "unnest",
    ];
    let defined = DEFINITIONS.iter().copied().flatten().map(|definition| definition.0);
    let defined = defined.filter(|name| name.starts_with(char::is_alphabetic));
    defined.chain(of_the_session).chain(ROW_FUNCTIONS.iter().map(|function| function.name))
}

impl Binder<'_> {
    /// `None` if there is no such function.
    pub fn session_function(&mut self, name: &str, arguments: &[Typed]) -> Result<Option<Typed>> {
        let around = self.around;
        let at = |microseconds| {
            Typed::constant(ScalarValue::TimestampMicrosecond(
                Some(microseconds),
                Some(around.settings.zone().into()),
            ))
        };
        let value = match (name, arguments) {
            ("now" | "current_timestamp" | "transaction_timestamp", [] | [_]) => at(around.now),
            ("statement_timestamp", []) => at(self.began),
            ("clock_timestamp", []) => {
                let time = self.library(CLOCK, Vec::new())?;
                self.cast(time, &instant(around.settings.zone()))?
            }
            ("localtimestamp", [] | [_]) => self.expand("now()::timestamp", Vec::new())?,
            ("current_date", []) => self.expand("now()::date", Vec::new())?,
            ("current_time" | "localtime", [] | [_]) => self.expand("now()::time", Vec::new())?,
            ("version", []) => Typed::constant(version()),
            ("current_user" | "session_user" | "user" | "current_role", []) => {
                as_name(&around.settings.setting("session_authorization", around.state)?)
            }
            ("current_database" | "current_catalog", []) => as_name(around.database),
            ("current_schema", []) => as_name("public"),
            ("pg_backend_pid", []) => Typed::constant(around.pid),
            ("pg_is_in_recovery", []) => Typed::constant(false),
            // No advisory lock can be taken, so there is none to release.
            ("pg_advisory_unlock_all", []) => Typed::constant(""),
            ("pg_typeof", [value]) => type_of(value),
            ("typeof", [value]) if value.is_json() => Typed::constant("JSON"),
            ("typeof", [value]) => Typed::constant(duckdb_type_name(&value.ty)),
            ("current_setting", [_] | [_, _])
                if arguments
                    .iter()
                    .any(|value| value.literal().is_none_or(ScalarValue::is_null)) =>
            {
                self.catalog_function("pg_setting", arguments)?
            }
            ("current_setting", [name, missing_ok @ ..]) => {
                let shown =
                    self.known_text(name)?.map(|name| around.settings.setting(&name, around.state));
                let shown = if is_true(missing_ok.first()) {
                    shown.and_then(Result::ok)
                } else {
                    shown.transpose()?
                };
                Typed::constant(ScalarValue::Utf8(shown))
            }
            ("set_config", [name, value, local]) => {
                let local =
                    self.cast(local.clone(), &datafusion::arrow::datatypes::DataType::Boolean)?;
                let (name, value) = (self.known_text(name)?, self.known_text(value)?);
                if let Some((name, value)) = name.zip(value.clone()) {
                    self.findings.assignments.push((name, value, is_true(Some(&local))));
                }
                Typed::constant(ScalarValue::Utf8(value))
            }
            _ => match self.system_rows(name, arguments)? {
                Some(columns) => return self.as_record(columns).map(Some),
                None => return Ok(None),
            },
        };
        self.findings.uses_session = true;
        Ok(Some(value))
    }

    /// The columns of a function of the system catalogs that gives rows. `None` for any other.
    pub fn system_rows(
        &mut self,
        name: &str,
        arguments: &[Typed],
    ) -> Result<Option<Vec<Attribute>>> {
        let is_called = |it: &&RowFunction| it.name == name && it.arguments == arguments.len();
        let Some(function) = ROW_FUNCTIONS.iter().find(is_called) else { return Ok(None) };
        let mut columns = Vec::new();
        for (column, body) in function.columns {
            columns.push(Attribute::new(*column, self.expand(body, arguments.to_vec())?));
        }
        Ok(Some(columns))
    }

    /// What a function that gives rows is in a select list: its one column, or a struct of all.
    fn as_record(&mut self, mut columns: Vec<Attribute>) -> Result<Typed> {
        if columns.len() == 1 {
            return Ok(columns.swap_remove(0).value);
        }
        let members = columns.into_iter().flat_map(|it| [Typed::constant(it.name), it.value]);
        self.library("named_struct", members.collect())
    }

    /// `None` for NULL, and for a parameter whose value is yet to come.
    fn known_text(&mut self, value: &Typed) -> Result<Option<String>> {
        let value = self.cast(value.clone(), &TEXT)?;
        if value.literal().is_none() && value.expr.any_column_refs() {
            return Err(unsupported("a setting that is named or set by a column"));
        }
        Ok(value.text().map(str::to_owned))
    }
}

fn is_true(value: Option<&Typed>) -> bool {
    value.and_then(Typed::literal) == Some(&ScalarValue::Boolean(Some(true)))
}

fn as_name(text: &str) -> Typed {
    Typed::constant(text).labelled(Some(Type::NAME))
}

/// `pg_typeof`: a `regtype`, or text for a type that PostgreSQL lacks.
fn type_of(value: &Typed) -> Typed {
    // Arrays of any number of dimensions have one type.
    let mut element = &value.ty;
    while let Some(item) = item_type(element) {
        element = item;
    }
    let ty = match &value.label {
        Some(label) => label.clone(),
        None if value.untyped || value.ty.is_null() => Type::UNKNOWN,
        None if element.is_nested() => return Typed::constant(type_name(&value.ty)),
        None if *element == value.ty => unmarked_type(element),
        None => unmarked_type(element).array().unwrap_or(Type::UNKNOWN),
    };
    Typed::constant(i64::from(ty.oid())).labelled(Some(Type::REGTYPE))
}
