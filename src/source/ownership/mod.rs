//! Who owns a file, and so which statement may delete or replace it.
//!
//! Outside the system path, a data file is deleted only through a [`Claim`], and replaced only through a
//! [`Destination`].
//!
//! | Statement | May delete or replace |
//! |---|---|
//! | DROP TABLE | The files that were written for the table, which their names tell |
//! | COPY TO a file | That file |
//! | COPY TO a folder, with OVERWRITE | Its files of that format, if no other table has a share in it |
//! | Any write that fails | What it wrote itself |
//! | VACUUM, and a server as it starts | What a killed process was writing, which its name tells |

mod destination;
mod formats;
mod handover;
mod leftovers;
mod names;
mod table_folder;

pub(super) use destination::{Destination, Existing};
pub(super) use formats::{ICEBERG, SPARK_STREAM, check_not_reserved, logs_in, table_of_log};
pub(super) use names::{is_ours, new_file_name};
pub(super) use table_folder::TableFolder;

use crate::error::Result;
use crate::storage::{Access, Location, Storage};

/// The right to delete one file. If that is a link, the link goes and not what it leads to.
#[derive(Debug)]
pub(super) struct Claim(Location);

impl Claim {
    /// On a file that the running statement has written, under a name from [`new_file_name`].
    pub fn written(file: Location) -> Self {
        Self(file)
    }

    /// On a file that the catalog lists as loose. `None` for a name that we never give: an earlier
    /// release listed whatever lay in a table's folder.
    pub fn loose(storage: &Storage, path: &str) -> Result<Option<Self>> {
        let (folder, name) = path.rsplit_once('/').unwrap_or((".", path));
        if !names::is_ours(name) {
            return Ok(None);
        }
        Ok(Some(Self(storage.resolve(folder, Access::Write)?.join(name))))
    }

    pub async fn delete(&self) -> Result<()> {
        self.0.delete().await
    }
}
