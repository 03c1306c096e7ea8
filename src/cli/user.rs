//! `hyperspace user`. A password comes from a prompt or a pipe, never from an argument.

use std::io::{IsTerminal, Write, stdin, stdout};

use super::arguments::{UserAction, UserArguments};
use crate::error::{ErrorKind, Result};
use crate::server::{User, UsersFile};

pub fn run(arguments: UserArguments) -> Result<()> {
    let missing = || {
        ErrorKind::ConfigFileError.error("no users file was given").with_hint("Pass --users FILE.")
    };
    let file = UsersFile::new(arguments.users.ok_or_else(missing)?);
    match arguments.action {
        UserAction::Add { name, read_only } => {
            let replaced = file.add(User::new(name.clone(), &read_password()?, read_only)?)?;
            writeln!(stdout(), "{} user {name}", if replaced { "replaced" } else { "added" })?;
        }
        UserAction::Remove { name } => {
            file.remove(&name)?;
            writeln!(stdout(), "removed user {name}")?;
        }
        UserAction::List => {
            for user in file.read()? {
                writeln!(
                    stdout(),
                    "{}\t{}",
                    user.name,
                    if user.read_only { "read-only" } else { "read-write" }
                )?;
            }
        }
    }
    Ok(())
}

fn read_password() -> Result<String> {
    if !stdin().is_terminal() {
        return Ok(stdin().lines().next().transpose()?.unwrap_or_default());
    }
    let password = rpassword::prompt_password("Password: ")?;
    if rpassword::prompt_password("Enter it again: ")? != password {
        return Err(ErrorKind::InvalidPassword.error("the passwords do not match"));
    }
    Ok(password)
}
