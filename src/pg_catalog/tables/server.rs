//! The catalogs of the server: its one database, its schemas, users, settings and sessions.

use super::Rows;
use crate::pg_catalog::catalog::{Catalog, DATABASE, SCHEMAS, UTF8, hashed_oid};

const DEFAULT_TABLESPACE: u32 = 1663;

pub fn namespaces(catalog: &Catalog, rows: &mut Rows) {
    for (oid, name) in SCHEMAS {
        row!(rows, oid: oid, nspname: name, nspowner: catalog.owner());
    }
}

pub fn databases(catalog: &Catalog, rows: &mut Rows) {
    row!(rows,
        oid: DATABASE, datname: &catalog.database, datdba: catalog.owner(), encoding: UTF8,
        datlocprovider: 'c', datallowconn: true, datconnlimit: -1,
        dattablespace: DEFAULT_TABLESPACE, datcollate: "C", datctype: "C",
    );
}

pub fn tablespaces(catalog: &Catalog, rows: &mut Rows) {
    row!(rows, oid: DEFAULT_TABLESPACE, spcname: "pg_default", spcowner: catalog.owner());
}

pub fn roles(catalog: &Catalog, rows: &mut Rows) {
    for role in &catalog.roles {
        row!(rows,
            oid: hashed_oid(&role.name), rolname: &role.name, rolsuper: !role.read_only,
            rolinherit: true, rolcreaterole: false, rolcreatedb: false, rolcanlogin: true,
            rolreplication: false, rolconnlimit: -1, rolpassword: "********", rolbypassrls: false,
        );
    }
}

pub fn users(catalog: &Catalog, rows: &mut Rows) {
    for role in &catalog.roles {
        row!(rows,
            usename: &role.name, usesysid: hashed_oid(&role.name), usecreatedb: false,
            usesuper: !role.read_only, userepl: false, usebypassrls: false, passwd: "********",
        );
    }
}

pub fn settings(catalog: &Catalog, rows: &mut Rows) {
    for (name, value) in &catalog.settings {
        let kind = match value.as_str() {
            "on" | "off" => "bool",
            _ if value.parse::<i64>().is_ok() => "integer",
            _ => "string",
        };
        row!(rows,
            name: name, setting: value, vartype: kind, context: "user", pending_restart: false,
        );
    }
}

pub fn activity(catalog: &Catalog, rows: &mut Rows) {
    for session in &catalog.activity {
        row!(rows,
            datid: DATABASE, datname: &session.database, pid: session.pid,
            usesysid: hashed_oid(&session.user), usename: &session.user,
            application_name: &session.application_name,
            client_addr: session.client_address.map(|address| address.ip().to_string()),
            client_port: session.client_address.map(|address| i32::from(address.port())),
            backend_start: session.backend_start.timestamp_micros(),
            query_start: session.query_start.map(|time| time.timestamp_micros()),
            state: session.state, query: &session.query, backend_type: "client backend",
        );
    }
}
