//! Cursors. Each reads the files as they were when it was declared, and only forwards. Until its
//! first FETCH it may [start again](super::retry) on newer ones.

use datafusion::common::ScalarValue;
use datafusion::sql::sqlparser::ast::Query;

use super::{Outcome, Rows, Session};
use crate::error::{Error, ErrorKind, Result};
use crate::frugal::Frugality;
use crate::heap;
use crate::syntax::{self, Direction};

pub struct Cursor {
    pub rows: Rows,
    /// Whether it outlasts its transaction.
    pub hold: bool,
    /// Its query and parameters, until the first FETCH.
    pub declared: Option<(Box<Query>, Vec<ScalarValue>)>,
}

fn no_cursor(name: &str) -> Error {
    ErrorKind::InvalidCursorName.error(format!("cursor \"{name}\" does not exist"))
}

/// Reads rows and counts them.
async fn discard(mut rows: Rows) -> Result<u64> {
    let mut count = 0;
    while let Some(batch) = rows.next(usize::MAX).await? {
        count += batch.num_rows() as u64;
    }
    Ok(count)
}

impl Session {
    /// A cursor made by DECLARE, for Describe or Execute of a portal that the caller does not have.
    pub(crate) fn cursor(&mut self, name: &str) -> Option<&mut Rows> {
        self.cursors.get_mut(name).map(|cursor| &mut cursor.rows)
    }

    pub(crate) fn close_cursor(&mut self, name: &str) {
        self.cursors.remove(name);
    }

    pub(super) async fn use_cursor(
        &mut self,
        statement: &syntax::Cursor,
        parameters: Vec<ScalarValue>,
    ) -> Result<Outcome> {
        let tag = match statement {
            syntax::Cursor::Declare { name, query, binary, hold } => {
                if self.transaction.is_none() && !hold {
                    return Err(ErrorKind::NoActiveSqlTransaction
                        .error("DECLARE CURSOR can only be used in transaction blocks"));
                }
                if self.cursors.contains_key(name) {
                    return Err(ErrorKind::DuplicateCursor
                        .error(format!("cursor \"{name}\" already exists")));
                }
                // An open cursor keeps its plan's buffers, which a frugal plan has few of.
                if !self.cursors.is_empty() && heap::is_half_full() {
                    if heap::is_full() {
                        return Err(Error::out_of_memory("there is no room for one more cursor"));
                    }
                    self.frugality = self.frugality.or(Some(Frugality::new(None)));
                }
                let declared = Some((query.clone(), parameters.clone()));
                let mut rows = self.query(query, parameters).await?;
                rows.binary = *binary;
                self.cursors.insert(name.clone(), Cursor { rows, hold: *hold, declared });
                "DECLARE CURSOR"
            }
            syntax::Cursor::Fetch { name, direction, discard: moving } => {
                let rows = &self.cursors.get(name).ok_or_else(|| no_cursor(name))?.rows;
                let (skipped, count) = match *direction {
                    Direction::Forward(count @ 1..) => (0, count),
                    Direction::Relative(ahead @ 1..) => (ahead - 1, 1),
                    Direction::Absolute(row) if row > rows.position() => {
                        (row - rows.position() - 1, 1)
                    }
                    Direction::Absolute(0) if rows.position() == 0 => (0, 0),
                    Direction::Forward(0) | Direction::Relative(0)
                        if *moving || rows.position() == 0 =>
                    {
                        (0, 0)
                    }
                    _ => {
                        return Err(ErrorKind::ObjectNotInPrerequisiteState
                            .error("cursor can only scan forward"));
                    }
                };
                if count > 0 {
                    self.start_cursor(name, skipped.saturating_add(count)).await?;
                }
                let rows = &self.cursors.get(name).ok_or_else(|| no_cursor(name))?.rows;
                discard(rows.fetch(skipped)).await?;
                return Ok(match moving {
                    true => Outcome::Done(format!("MOVE {}", discard(rows.fetch(count)).await?)),
                    false => Outcome::Rows(rows.fetch(count)),
                });
            }
            syntax::Cursor::Close(Some(name)) => {
                self.cursors.remove(name).map(|_| "CLOSE CURSOR").ok_or_else(|| no_cursor(name))?
            }
            syntax::Cursor::Close(None) => {
                self.cursors.clear();
                "CLOSE CURSOR ALL"
            }
        };
        Ok(Outcome::Done(tag.to_owned()))
    }
}
