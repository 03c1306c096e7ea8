//! The extended protocol: Parse, Bind, Describe, Execute and Close.
//!
//! The session keeps statements and declared cursors, and the connection keeps portals. A portal
//! starts at its first Execute, holds no rows beyond the batch that it is in, and ends with its
//! transaction.

use std::sync::Arc;

use datafusion::common::ScalarValue;
use pgwire::api::Type;
use pgwire::messages::data::ParameterDescription;
use pgwire::messages::extendedquery::{BindComplete, CloseComplete, ParseComplete};

use super::connection::{Connection, own_format};
use super::wire::Body;
use crate::error::{Error, ErrorKind, Result};
use crate::session::{Declared, Prepared, Rows, TransactionStatus};
use crate::value::{Format, arrow_type, decode, unmarked_type};

pub struct Portal {
    statement: Arc<Prepared>,
    formats: Vec<Format>,
    progress: Progress,
}

enum Progress {
    Bound(Vec<ScalarValue>),
    Running(Box<Rows>),
    /// All rows were sent. This is the tag for any further Execute.
    Drained(String),
    Spent,
}

/// The type that a client chose for a parameter. Zero and `unknown` leave the choice to the server.
fn declared_type(oid: u32) -> Option<Type> {
    Type::from_oid(oid).filter(|ty| *ty != Type::UNKNOWN)
}

fn parameter_types(statement: &Prepared) -> impl ExactSizeIterator<Item = Type> {
    statement.parameter_types().iter().enumerate().map(|(position, inferred)| {
        let declared =
            statement.declared().get(position).and_then(|declared| declared_type(declared.oid));
        let uuid = statement.takes_uuid(position).then_some(Type::UUID);
        declared.or(uuid).unwrap_or_else(|| unmarked_type(inferred))
    })
}

fn no_portal(name: &str) -> Error {
    ErrorKind::InvalidCursorName.error(format!("portal \"{name}\" does not exist"))
}

fn check_formats(formats: &[Format], count: usize, what: &str) -> Result<()> {
    if formats.len() > 1 && formats.len() != count {
        let message = format!("bind message has {} formats for {count} {what}", formats.len());
        return Err(ErrorKind::ProtocolViolation.error(message));
    }
    Ok(())
}

/// What Describe and Close name: `true` for a portal, `false` for a statement.
fn target<'a>(mut body: Body<'a>) -> Result<(bool, &'a str)> {
    let (kind, name) = (body.byte()?, body.string()?);
    body.end()?;
    match kind {
        b'P' | b'S' => Ok((kind == b'P', name)),
        _ => Err(ErrorKind::ProtocolViolation
            .error(format!("invalid DESCRIBE or CLOSE message subtype {kind}"))),
    }
}

impl Connection<'_> {
    pub fn parse(&mut self, mut body: Body) -> Result<()> {
        let (name, text) = (body.string()?, body.string()?);
        let declared = (0..body.u16()?).map(|_| {
            let oid = body.i32()? as u32;
            Ok(Declared { oid, data_type: declared_type(oid).map(|ty| arrow_type(&ty)) })
        });
        let declared = declared.collect::<Result<_>>()?;
        body.end()?;
        self.link.wait(self.session.prepare(name, text, declared))?;
        self.link.wire.send(ParseComplete::new())
    }

    pub fn bind(&mut self, mut body: Body) -> Result<()> {
        let (name, statement_name) = (body.string()?, body.string()?);
        let statement = self.session.prepared(statement_name)?;
        let (parameter_formats, given) = (body.formats()?, usize::from(body.u16()?));
        check_formats(&parameter_formats, given, "parameters")?;
        let required = statement.parameter_types().len();
        if given != required {
            return Err(ErrorKind::ProtocolViolation.error(format!(
                "bind message supplies {given} parameters, but prepared statement \"{statement_name}\" requires {required}"
            )));
        }
        let settings = self.session.input_settings();
        let values = parameter_types(&statement).enumerate();
        let values = values.map(|(position, ty)| {
            decode(body.value()?, &ty, Format::at(&parameter_formats, position), &settings)
        });
        let progress = Progress::Bound(values.collect::<Result<_>>()?);
        let formats = body.formats()?;
        body.end()?;
        if let Some(schema) = statement.schema() {
            check_formats(&formats, schema.fields().len(), "columns")?;
        }
        if !name.is_empty()
            && (self.portals.contains_key(name) || self.session.cursor(name).is_some())
        {
            return Err(
                ErrorKind::DuplicateCursor.error(format!("cursor \"{name}\" already exists"))
            );
        }
        self.portals.insert(name.to_owned(), Portal { statement, formats, progress });
        self.link.wire.send(BindComplete::new())
    }

    pub fn describe(&mut self, body: Body) -> Result<()> {
        let (is_portal, name) = target(body)?;
        let wire = &mut *self.link.wire;
        if !is_portal {
            let statement = self.session.prepared(name)?;
            wire.send(ParameterDescription::new(
                parameter_types(&statement).map(|ty| ty.oid()).collect(),
            ))?;
            wire.send_description(statement.schema().map(AsRef::as_ref), &[])
        } else if let Some(portal) = self.portals.get(name) {
            wire.send_description(portal.statement.schema().map(AsRef::as_ref), &portal.formats)
        } else {
            let cursor = self.session.cursor(name).ok_or_else(|| no_portal(name))?;
            wire.send_description(Some(cursor.schema()), &[own_format(cursor)])
        }
    }

    pub fn execute(&mut self, mut body: Body) -> Result<()> {
        let (name, most) = (body.string()?, body.i32()?);
        body.end()?;
        let most = if most > 0 { most as usize } else { usize::MAX };
        let before = self.session.status();
        let portal = self.portals.get_mut(name);
        let is_fresh = matches!(portal, Some(Portal { progress: Progress::Bound(_), .. }));
        // The session judges a statement that has yet to start, since ROLLBACK is allowed.
        if before == TransactionStatus::Failed && !is_fresh {
            let message =
                "current transaction is aborted, commands ignored until end of transaction block";
            return Err(ErrorKind::InFailedSqlTransaction.error(message));
        }
        let Some(portal) = portal else {
            let settings = self.session.output_settings().clone();
            let cursor = self.session.cursor(name).ok_or_else(|| no_portal(name))?;
            return self.link.send_rows(cursor, most, &[own_format(cursor)], &settings).map(drop);
        };
        let mut rows = match std::mem::replace(&mut portal.progress, Progress::Spent) {
            Progress::Bound(values) => {
                let outcome = self.link.wait(self.session.execute(&portal.statement, values))?;
                let Some(rows) = self.conclude(outcome, before)? else { return Ok(()) };
                rows
            }
            Progress::Running(rows) => *rows,
            Progress::Drained(tag) => {
                portal.progress = Progress::Drained(tag.clone());
                return self.link.wire.send_complete(tag);
            }
            Progress::Spent => {
                return Err(ErrorKind::ObjectNotInPrerequisiteState
                    .error(format!("portal \"{name}\" cannot be run")));
            }
        };
        let portal = self.portals.get_mut(name).ok_or_else(|| no_portal(name))?;
        let ended = self.link.send_rows(
            &mut rows,
            most,
            &portal.formats,
            self.session.output_settings(),
        )?;
        portal.progress =
            if ended { Progress::Drained(rows.tag(0)) } else { Progress::Running(Box::new(rows)) };
        Ok(())
    }

    pub fn close(&mut self, body: Body) -> Result<()> {
        match target(body)? {
            (false, name) => self.session.close_prepared(name),
            (true, name) if self.portals.remove(name).is_none() => self.session.close_cursor(name),
            (true, _) => {}
        }
        self.link.wire.send(CloseComplete::new())
    }
}
