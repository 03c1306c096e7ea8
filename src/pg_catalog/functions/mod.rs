//! The functions, operators and aggregates of catalog queries, each declared by a signature and a
//! body.
//!
//! A signature reads `[lax] [aggregate|window] name|alias(argument, optional?, repeated*) [setof]
//! result`. A function gives NULL for a NULL argument unless it is `lax`. Beside real types, an
//! argument may be `T` (one type throughout the call), `T[]`, `N` (a `T` that is an integer),
//! `any`, `shown` (anything, as text), `shown[]`, or `scalar` (`shown`, but no array). A set is
//! returned as an array, and an aggregate gets each argument as an array of the group's values.

mod aggregates;
mod arrays;
mod operators;
mod patterns;
mod strings;
mod system;

use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap};
use std::sync::LazyLock;

use regex::Regex;
use tokio::sync::{mpsc, oneshot};

use super::catalog::{Catalog, hashed_oid};
use super::types::{Column, DEFINITIONS, Type};
use super::value::Value;
use crate::error::Result;

type Body = fn(&Context, &[Value]) -> Result<Value>;
type Declarations = &'static [(&'static str, Body)];

/// A request to cancel or end another session.
pub struct Signal {
    pub pid: i32,
    pub terminate: bool,
    pub reply: oneshot::Sender<Result<bool>>,
}

/// What a function may use beside its arguments.
pub struct Context {
    pub catalog: Catalog,
    signals: mpsc::UnboundedSender<Signal>,
    patterns: RefCell<HashMap<String, std::rc::Rc<Regex>>>,
}

impl Context {
    pub fn new(catalog: Catalog, signals: mpsc::UnboundedSender<Signal>) -> Self {
        Self { catalog, signals, patterns: RefCell::default() }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Scalar,
    Set,
    Aggregate,
    /// Gets the row's number, rank and dense rank.
    Window,
}

#[derive(Clone, Copy, PartialEq)]
enum Shape {
    Exact(Type),
    Element,
    Integer,
    Array,
    Any,
    Shown,
    ShownScalar,
    ShownArray,
}

pub struct Function {
    pub kind: Kind,
    pub strict: bool,
    pub body: Body,
    /// The fields, if it returns records.
    pub fields: Vec<Column>,
    arguments: Vec<Shape>,
    required: usize,
    repeats: bool,
    result: Shape,
}

impl Shape {
    fn parse(text: &str) -> Option<Self> {
        Some(match text.trim_end_matches(['?', '*']) {
            "T" => Self::Element,
            "N" => Self::Integer,
            "T[]" => Self::Array,
            "any" => Self::Any,
            "shown" => Self::Shown,
            "scalar" => Self::ShownScalar,
            "shown[]" => Self::ShownArray,
            name => Self::Exact(Type::named(name)?),
        })
    }

    fn instantiate(self, element: Type, given: Type) -> Option<Type> {
        match self {
            Self::Exact(ty) => given.converts_to(ty).then_some(ty),
            Self::Element => Some(element),
            Self::Integer => Some(element).filter(|ty| ty.is_integer()),
            Self::Array => element.array(),
            Self::Any => Some(given.resolved()),
            // A boolean is shown as its first letter.
            Self::Shown => Some(if given == Type::BOOL { Type::CHAR } else { Type::TEXT }),
            Self::ShownScalar => given.element().is_none().then_some(Type::TEXT),
            Self::ShownArray => {
                Type::TEXT.array().filter(|_| given == Type::UNKNOWN || given.element().is_some())
            }
        }
    }
}

impl Function {
    fn parse(signature: &'static str, body: Body) -> Option<(&'static str, Self)> {
        let (head, rest) = signature.split_once('(')?;
        let (arguments, result) = rest.split_once(") ")?;
        let arguments: Vec<_> =
            arguments.split(", ").filter(|argument| !argument.is_empty()).collect();
        let (kind, result) = match result.strip_prefix("setof ") {
            Some(result) => (Kind::Set, result),
            None if head.contains("aggregate ") => (Kind::Aggregate, result),
            None if head.contains("window ") => (Kind::Window, result),
            None => (Kind::Scalar, result),
        };
        let fields = result.split(", ").filter_map(|field| field.split_once(' '));
        let fields: Vec<_> = fields
            .map(|(name, ty)| Some(Column { name: name.to_owned(), ty: Type::named(ty)? }))
            .collect::<Option<_>>()?;
        let function = Self {
            kind,
            strict: !head.starts_with("lax "),
            body,
            required: arguments.iter().filter(|argument| !argument.ends_with(['?', '*'])).count(),
            repeats: arguments.last().is_some_and(|argument| argument.ends_with('*')),
            arguments: arguments.into_iter().map(Shape::parse).collect::<Option<_>>()?,
            result: if fields.is_empty() {
                Shape::parse(result)?
            } else {
                Shape::Exact(Type::RECORD)
            },
            fields,
        };
        Some((head.rsplit(' ').next()?, function))
    }

    /// The types that the arguments must be converted to, and the result's, if it takes arguments
    /// of these types.
    pub fn accepts(&self, given: &[Type]) -> Option<(Vec<Type>, Type)> {
        if given.len() < self.required || (given.len() > self.arguments.len() && !self.repeats) {
            return None;
        }
        let shapes =
            || self.arguments.iter().chain(self.arguments.last().into_iter().cycle()).zip(given);
        let element = shapes().try_fold(Type::UNKNOWN, |element, (shape, ty)| match shape {
            Shape::Element | Shape::Integer => element.common(*ty),
            Shape::Array if *ty != Type::UNKNOWN => element.common(ty.element()?),
            _ => Some(element),
        })?;
        let arguments = shapes().map(|(shape, ty)| shape.instantiate(element.resolved(), *ty));
        Some((
            arguments.collect::<Option<_>>()?,
            self.result.instantiate(element.resolved(), Type::UNKNOWN)?,
        ))
    }
}

struct Entry {
    overloads: Vec<Function>,
    about_catalogs: bool,
}

static FUNCTIONS: LazyLock<HashMap<&'static str, Entry>> = LazyLock::new(|| {
    let general = [
        operators::ALL,
        strings::ALL,
        patterns::ALL,
        arrays::ALL,
        aggregates::ALL,
        system::SESSION,
    ];
    let groups = general.into_iter().map(|group| (group, false)).chain([(system::CATALOG, true)]);
    let mut functions = HashMap::new();
    for (group, about_catalogs) in groups {
        for (signature, body) in group {
            let parse = || Function::parse(signature, *body);
            debug_assert!(parse().is_some(), "bad signature {signature}");
            let names = parse().map_or("", |(names, _)| names);
            // The bar separates aliases, except in the operators that are made of it.
            for name in
                if names.starts_with('|') { vec![names] } else { names.split('|').collect() }
            {
                let entry = functions
                    .entry(name)
                    .or_insert(Entry { overloads: Vec::new(), about_catalogs });
                entry.overloads.extend(parse().map(|(_, function)| function));
            }
        }
    }
    functions
});

/// The overloads of a name, in the order in which they are tried.
pub fn named(name: &str) -> &'static [Function] {
    FUNCTIONS.get(name).map_or(&[], |entry| &entry.overloads)
}

/// Whether calling it makes a query with no table a catalog query.
pub fn is_about_catalogs(name: &str) -> bool {
    FUNCTIONS.get(name).is_some_and(|entry| entry.about_catalogs)
}

/// A row of `pg_proc`.
pub struct Procedure {
    pub name: String,
    pub kind: char,
    pub returns_set: bool,
    pub arguments: Vec<Type>,
    pub result: Type,
}

/// By OID: these functions, each in its first form, and the input and output functions that
/// `pg_type` names.
pub fn procedures() -> &'static BTreeMap<u32, Procedure> {
    static PROCEDURES: LazyLock<BTreeMap<u32, Procedure>> = LazyLock::new(|| {
        let mut all = Vec::new();
        for (prefix, ty) in DEFINITIONS
            .iter()
            .map(|d| (d.io_prefix, Type(d.oid)))
            .chain([("array_", Type::UNKNOWN)])
        {
            let forms = [
                ("in", Type::TEXT, ty),
                ("out", ty, Type::TEXT),
                ("recv", Type::BYTEA, ty),
                ("send", ty, Type::BYTEA),
            ];
            for (suffix, argument, result) in forms {
                let name = format!("{prefix}{suffix}");
                all.push(Procedure {
                    name,
                    kind: 'f',
                    returns_set: false,
                    arguments: vec![argument],
                    result,
                });
            }
        }
        for (name, entry) in
            FUNCTIONS.iter().filter(|(name, _)| name.starts_with(char::is_lowercase))
        {
            let exact =
                |shape: &Shape| if let Shape::Exact(ty) = shape { *ty } else { Type::UNKNOWN };
            all.extend(entry.overloads.first().map(|function| Procedure {
                name: (*name).to_owned(),
                kind: match function.kind {
                    Kind::Aggregate => 'a',
                    Kind::Window => 'w',
                    Kind::Scalar | Kind::Set => 'f',
                },
                returns_set: function.kind == Kind::Set,
                arguments: function.arguments.iter().map(exact).collect(),
                result: exact(&function.result),
            }));
        }
        all.into_iter().map(|procedure| (hashed_oid(&procedure.name), procedure)).collect()
    });
    &PROCEDURES
}
