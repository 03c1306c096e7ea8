//! The rows of `pg_proc`.

use std::collections::BTreeMap;
use std::sync::OnceLock;

use datafusion::execution::SessionState;
use pgwire::api::Type;

use super::FUNCTIONS;
use crate::binder::function_names;
use crate::pg_catalog::catalog::hashed_oid;
use crate::pg_catalog::types::DEFINITIONS;

/// Functions by their OIDs.
pub type Procedures = BTreeMap<u32, Procedure>;

/// A function in one of its forms.
pub struct Procedure {
    pub name: String,
    /// As `pg_proc.prokind`.
    pub kind: char,
    pub arguments: Vec<Type>,
    pub result: Type,
}

/// Each name once. Every session has the same functions, so they are listed once for all.
pub fn procedures(state: &SessionState) -> &'static Procedures {
    static PROCEDURES: OnceLock<Procedures> = OnceLock::new();
    PROCEDURES.get_or_init(|| list(state))
}

fn list(state: &SessionState) -> Procedures {
    let mut all = Procedures::new();
    let mut add = |name: &str, kind, arguments: &[Type], result: &Type| {
        let name = name.to_owned();
        let arguments = arguments.to_vec();
        all.insert(hashed_oid(&name), Procedure { name, kind, arguments, result: result.clone() });
    };

    // The types of these depend on their arguments.
    function_names().for_each(|name| add(name, 'f', &[], &Type::UNKNOWN));
    state.scalar_functions().keys().for_each(|name| add(name, 'f', &[], &Type::UNKNOWN));
    state.aggregate_functions().keys().for_each(|name| add(name, 'a', &[], &Type::UNKNOWN));
    state.window_functions().keys().for_each(|name| add(name, 'w', &[], &Type::UNKNOWN));

    // `pg_type` names these, and drivers recognize types by them.
    let types = DEFINITIONS.iter().map(|definition| (definition.io_prefix, definition.ty.clone()));
    for (prefix, ty) in types.chain([("array_", Type::UNKNOWN)]) {
        add(&format!("{prefix}in"), 'f', &[Type::TEXT], &ty);
        add(&format!("{prefix}recv"), 'f', &[Type::BYTEA], &ty);
        add(&format!("{prefix}out"), 'f', std::slice::from_ref(&ty), &Type::TEXT);
        add(&format!("{prefix}send"), 'f', &[ty], &Type::BYTEA);
    }

    for function in FUNCTIONS.values().filter_map(|forms| forms.first()) {
        add(function.name, 'f', &function.takes, &function.gives);
    }
    all
}
