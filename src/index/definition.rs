//! What CREATE INDEX asked for, checked against the source and with every name in its stored
//! spelling.

use std::ops::ControlFlow;
use std::time::Duration;

use datafusion::arrow::compute::kernels::cast_utils::parse_interval_month_day_nano;
use datafusion::arrow::datatypes::{DataType, Fields};
use datafusion::sql::sqlparser::ast::{
    self, FunctionArg, FunctionArgExpr, FunctionArguments, Ident,
};
use datafusion::sql::sqlparser::keywords::ALL_KEYWORDS;
use serde::{Deserialize, Serialize};

use super::Layout;
use crate::error::{ErrorKind, Result};
use crate::syntax::parse_expression;
use crate::value::quote_identifier_with;

pub const MAX_BUCKETS: usize = 10_000;
const MAX_KEYS: usize = 32;
/// A name of this many bytes still fits a folder's name when every byte is escaped.
const MAX_NAME_BYTES: usize = 80;

/// CREATE INDEX as it was typed.
pub struct IndexRequest<'a> {
    pub name: Option<&'a str>,
    /// The table or path, as SQL.
    pub on: String,
    pub keys: &'a [ast::Expr],
    pub include: &'a [String],
    pub include_all: bool,
    pub options: &'a [(String, String)],
    pub default_buckets: Option<usize>,
    pub is_taken: &'a (dyn Fn(&str) -> bool + Sync),
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Definition {
    pub name: String,
    pub kind: String,
    pub on: String,
    pub keys: Vec<KeyDefinition>,
    pub included: Vec<String>,
    pub include_all: bool,
    /// `None` picks the count from the size.
    pub buckets: Option<usize>,
    pub refresh_every: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct KeyDefinition {
    /// A column's name, or with `computed`, an SQL expression.
    pub text: String,
    pub computed: bool,
    /// One of the kind's [`Layout::key_roles`].
    pub role: Option<String>,
}

impl KeyDefinition {
    pub fn column(name: &str) -> Self {
        Self { text: name.to_owned(), computed: false, role: None }
    }

    /// Whether this is a computed key whose text holds a column's name, which errs on the safe
    /// side.
    pub(super) fn may_compute_from(&self, column: &str) -> bool {
        self.computed && self.text.contains(&column.replace('"', "\"\""))
    }

    /// The expression of a computed key.
    pub(super) fn parsed(&self) -> Result<ast::Expr> {
        parse_expression(&self.text)
    }

    fn sql(&self) -> String {
        let key = if self.computed { format!("({})", self.text) } else { quote_name(&self.text) };
        self.role.as_ref().map_or(key.clone(), |role| format!("{role}({key})"))
    }

    /// How the views list it.
    pub fn label(&self) -> String {
        self.role.as_ref().map_or(self.text.clone(), |role| format!("{role}({})", self.text))
    }
}

impl Definition {
    pub fn new(request: &IndexRequest, layout: &dyn Layout, fields: &Fields) -> Result<Self> {
        if request.keys.len() > MAX_KEYS {
            return Err(ErrorKind::ProgramLimitExceeded
                .error(format!("an index can have at most {MAX_KEYS} keys")));
        }
        if !layout.copies_rows() && (request.include_all || !request.include.is_empty()) {
            return Err(ErrorKind::FeatureNotSupported
                .error(format!("a {} index has no included columns", layout.name()))
                .with_hint("Leave out INCLUDE: this kind serves any column."));
        }
        let listed_twice = |name: &str| {
            ErrorKind::DuplicateColumn
                .error(format!("column \"{name}\" is listed more than once"))
                .with_hint("Name each column once. Keys are stored without being included.")
        };
        let mut keys: Vec<KeyDefinition> = Vec::new();
        for key in request.keys {
            let key = resolve_key(key, layout, fields)?;
            if keys.contains(&key) {
                return Err(listed_twice(&key.text));
            }
            keys.push(key);
        }
        let mut included = Vec::new();
        for name in request.include {
            let name = find_field(fields, name)?.0.to_owned();
            if included.contains(&name) || keys.contains(&KeyDefinition::column(&name)) {
                return Err(listed_twice(&name));
            }
            included.push(name);
        }
        let mut definition = Self {
            name: request.name.map_or_else(
                || Self::free_name(&request.on, &keys, request.is_taken),
                str::to_owned,
            ),
            kind: layout.name().to_owned(),
            on: request.on.clone(),
            keys,
            included,
            include_all: request.include_all,
            buckets: request.default_buckets,
            refresh_every: None,
        };
        if definition.name.is_empty() || definition.name.to_lowercase().len() > MAX_NAME_BYTES {
            return Err(ErrorKind::InvalidName
                .error(format!("an index's name has 1 to {MAX_NAME_BYTES} bytes")));
        }
        request
            .options
            .iter()
            .try_for_each(|(name, value)| definition.set_option(name, Some(value)))?;
        Ok(definition)
    }

    /// A name in PostgreSQL's manner, such as `orders_customer_idx`, with a number if that is
    /// taken.
    pub fn free_name(on: &str, keys: &[KeyDefinition], is_taken: impl Fn(&str) -> bool) -> String {
        let text =
            keys.iter().fold(on.to_owned(), |text, key| text + " " + &key.text).to_lowercase();
        let words: Vec<_> =
            text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect();
        let name = words.join("_");
        let name = format!("{}_idx", &name[..name.floor_char_boundary(56)]);
        let numbered = (1..).map(|number| format!("{name}{number}"));
        std::iter::once(name.clone())
            .chain(numbered)
            .find(|name| !is_taken(name))
            .unwrap_or_default()
    }

    /// Sets an option of WITH or ALTER INDEX, or with no value resets it.
    pub fn set_option(&mut self, name: &str, value: Option<&str>) -> Result<()> {
        let invalid = |hint: String| {
            let message =
                format!("invalid value for option \"{name}\": \"{}\"", value.unwrap_or_default());
            ErrorKind::InvalidParameterValue.error(message).with_hint(hint)
        };
        let unless = |words: &[&str]| {
            value.filter(|value| !words.iter().any(|word| value.eq_ignore_ascii_case(word)))
        };
        match name {
            "buckets" => {
                let parse = |value: &str| {
                    value.parse().ok().filter(|count| (1..=MAX_BUCKETS).contains(count))
                };
                let hint = || invalid(format!("Give a number from 1 to {MAX_BUCKETS}, or auto."));
                self.buckets =
                    unless(&["auto"]).map(|value| parse(value).ok_or_else(hint)).transpose()?;
            }
            "refresh_every" => {
                let value = unless(&["off", "never", "null"]);
                if value.is_some_and(|value| parse_period(value).is_none()) {
                    return Err(invalid(
                        "Give an interval above zero, such as '5 minutes', or off.".into(),
                    ));
                }
                self.refresh_every = value.map(str::to_owned);
            }
            _ => {
                return Err(ErrorKind::InvalidParameterValue
                    .error(format!("unrecognized index option \"{name}\""))
                    .with_hint("The options are buckets and refresh_every."));
            }
        }
        Ok(())
    }

    pub fn refresh_period(&self) -> Option<Duration> {
        self.refresh_every.as_deref().and_then(parse_period)
    }

    /// The statement that makes this index.
    pub fn sql(&self) -> String {
        let keys: Vec<_> = self.keys.iter().map(KeyDefinition::sql).collect();
        let (name, on, kind) = (quote_name(&self.name), &self.on, &self.kind);
        let mut sql =
            format!("CREATE HYPERSPACE INDEX {name} ON {on} USING {kind} ({})", keys.join(", "));
        if self.include_all {
            sql += " INCLUDE (*)";
        } else if !self.included.is_empty() {
            let included: Vec<_> = self.included.iter().map(|name| quote_name(name)).collect();
            sql += &format!(" INCLUDE ({})", included.join(", "));
        }
        let buckets = self.buckets.map(|count| format!("buckets = {count}"));
        let every = self.refresh_every.as_ref().map(|every| format!("refresh_every = '{every}'"));
        let options: Vec<_> = buckets.into_iter().chain(every).collect();
        if !options.is_empty() {
            sql += &format!(" WITH ({})", options.join(", "));
        }
        sql
    }
}

/// A name in a definition. This text is stored and compared, so it keeps `sqlparser`'s keywords,
/// which are more than PostgreSQL's.
fn quote_name(name: &str) -> String {
    quote_identifier_with(name, |word| {
        ALL_KEYWORDS.binary_search(&word.to_ascii_uppercase().as_str()).is_ok()
    })
}

fn parse_period(text: &str) -> Option<Duration> {
    let text =
        if text.parse::<f64>().is_ok() { format!("{text} seconds") } else { text.to_owned() };
    let interval = parse_interval_month_day_nano(&text).ok()?;
    let days = f64::from(interval.months) * 30.0 + f64::from(interval.days);
    let period =
        Duration::try_from_secs_f64(days * 86_400.0 + interval.nanoseconds as f64 / 1e9).ok()?;
    (!period.is_zero()).then_some(period)
}

/// Finds a column by its exact spelling, or else in any letter case.
fn find_field<'a>(fields: &'a Fields, name: &str) -> Result<(&'a str, &'a DataType)> {
    let mut similar =
        fields.iter().filter(|field| field.name().to_lowercase() == name.to_lowercase());
    let field = match (fields.find(name), similar.next(), similar.next()) {
        (Some((_, field)), ..) | (None, Some(field), None) => field,
        (None, Some(_), Some(_)) => {
            return Err(ErrorKind::AmbiguousColumn
                .error(format!("column \"{name}\" is ambiguous"))
                .with_hint("Spell it in the letter case in which it is stored."));
        }
        (None, None, _) => {
            let names: Vec<_> = fields.iter().take(40).map(|field| field.name().as_str()).collect();
            return Err(ErrorKind::UndefinedColumn
                .error(format!("column \"{name}\" does not exist"))
                .with_hint(format!("The columns are: {}.", names.join(", "))));
        }
    };
    Ok((field.name(), field.data_type()))
}

fn resolve_key(key: &ast::Expr, layout: &dyn Layout, fields: &Fields) -> Result<KeyDefinition> {
    let (role, mut key) = split_role(key, layout)?;
    while let ast::Expr::Nested(inner) = key {
        key = inner;
    }
    if let ast::Expr::Identifier(name) = key {
        return Ok(KeyDefinition {
            role,
            ..KeyDefinition::column(find_field(fields, &name.value)?.0)
        });
    }
    let mut key = key.clone();
    let respelled = ast::visit_expressions_mut(&mut key, |expr| {
        let result = match expr {
            ast::Expr::Identifier(name) => respell(std::slice::from_mut(name), fields),
            ast::Expr::CompoundIdentifier(path) => respell(path, fields),
            _ => Ok(()),
        };
        result.err().map_or(ControlFlow::Continue(()), ControlFlow::Break)
    });
    respelled
        .break_value()
        .map_or(Ok(KeyDefinition { text: key.to_string(), computed: true, role }), Err)
}

/// Gives a column, and the struct fields below it, their stored spelling.
fn respell(path: &mut [Ident], fields: &Fields) -> Result<()> {
    let Some((first, rest)) = path.split_first_mut() else { return Ok(()) };
    let (name, data_type) = find_field(fields, &first.value)?;
    *first = if quote_name(name) == name { Ident::new(name) } else { Ident::with_quote('"', name) };
    match data_type {
        DataType::Struct(inner) => respell(rest, inner),
        _ => Ok(()),
    }
}

/// Takes `bloom(id)` apart, for a kind whose keys have roles.
fn split_role<'a>(
    key: &'a ast::Expr,
    layout: &dyn Layout,
) -> Result<(Option<String>, &'a ast::Expr)> {
    let roles = layout.key_roles();
    if roles.is_empty() {
        return Ok((None, key));
    }
    if let ast::Expr::Function(function) = key
        && let FunctionArguments::List(list) = &function.args
        && let [FunctionArg::Unnamed(FunctionArgExpr::Expr(inner))] = list.args.as_slice()
        && let role = function.name.to_string().to_lowercase()
        && roles.contains(&role.as_str())
    {
        return Ok((Some(role), inner));
    }
    let forms: Vec<_> = roles.iter().map(|role| format!("{role}(column)")).collect();
    Err(ErrorKind::InvalidObjectDefinition
        .error(format!("{key} is not a key of a {} index", layout.name()))
        .with_hint(format!("Write each key as one of {}.", forms.join(", "))))
}
