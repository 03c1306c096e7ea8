//! The functions whose value comes from the session. Each binds to a constant, so one state serves
//! every connection.

use datafusion::common::ScalarValue;

use crate::binder::relation::{Attribute, Typed};
use crate::binder::{Binder, unsupported};
use crate::error::Result;
use crate::functions::{TEXT, type_name};
use crate::value::{duckdb_type_name, format_type};

/// What `version()` gives.
pub fn version() -> String {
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
];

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
            ("statement_timestamp" | "clock_timestamp", []) => {
                at(chrono::Utc::now().timestamp_micros())
            }
            ("localtimestamp", [] | [_]) => self.expand("now()::timestamp", Vec::new())?,
            ("current_date", []) => self.expand("now()::date", Vec::new())?,
            ("current_time" | "localtime", [] | [_]) => self.expand("now()::time", Vec::new())?,
            ("version", []) => Typed::constant(version()),
            ("current_user" | "session_user" | "user" | "current_role", []) => {
                Typed::constant(around.settings.setting("session_authorization", around.state)?)
            }
            ("current_database" | "current_catalog", []) => Typed::constant(around.database),
            ("current_schema", []) => Typed::constant("public"),
            ("pg_backend_pid", []) => Typed::constant(around.pid),
            ("pg_is_in_recovery", []) => Typed::constant(false),
            // No advisory lock can be taken, so there is none to release.
            ("pg_advisory_unlock_all", []) => Typed::constant(""),
            ("pg_typeof", [value]) => Typed::constant(match &value.label {
                _ if value.untyped => "unknown".to_owned(),
                Some(label) => format_type(label, -1),
                None => type_name(&value.ty),
            }),
            ("typeof", [value]) if value.is_json() => Typed::constant("JSON"),
            ("typeof", [value]) => Typed::constant(duckdb_type_name(&value.ty)),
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
            _ => return self.labelled_call(name, arguments),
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
