//! The statements that make, change and describe indexes.

use datafusion::sql::sqlparser::ast::{Expr, ObjectName, Query, Statement};

use super::lexer::Kind;
use super::reader::Reader;
use crate::error::{ErrorKind, Result};

/// What an index is on.
#[derive(Debug, Clone, PartialEq)]
pub enum IndexTarget {
    Table(ObjectName),
    Path(String),
}

#[derive(Debug, Clone, PartialEq)]
pub struct CreateIndex {
    /// `None` asks for a name made from the table and the keys.
    pub name: Option<String>,
    pub if_not_exists: bool,
    pub target: IndexTarget,
    pub kind: Option<String>,
    pub keys: Vec<Expr>,
    pub include: Vec<String>,
    pub include_all: bool,
    pub options: Vec<(String, String)>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum IndexStatement {
    Create(CreateIndex),
    Show {
        on: Option<IndexTarget>,
    },
    Describe {
        name: String,
    },
    Drop {
        names: Vec<String>,
        if_exists: bool,
    },
    Restore {
        name: String,
    },
    Vacuum {
        name: String,
    },
    /// VACUUM by itself: of the catalog and every index.
    VacuumAll,
    Refresh {
        name: String,
        mode: Option<String>,
    },
    Optimize {
        name: String,
        mode: Option<String>,
    },
    Cancel {
        name: String,
    },
    /// An option without a value is reset.
    Alter {
        name: String,
        options: Vec<(String, Option<String>)>,
    },
    Recommend {
        query: Option<Box<Query>>,
        options: Vec<(String, String)>,
    },
    Explain {
        query: Box<Query>,
        verbose: bool,
        analyze: bool,
    },
}

impl IndexStatement {
    /// The table or path that the statement names, which the engine opens for it.
    pub fn target(&self) -> Option<&IndexTarget> {
        match self {
            Self::Create(create) => Some(&create.target),
            Self::Show { on } => on.as_ref(),
            _ => None,
        }
    }

    /// The query that the statement is about, which the engine plans for it.
    pub fn query(&self) -> Option<Statement> {
        match self {
            Self::Explain { query, .. } | Self::Recommend { query: Some(query), .. } => {
                Some(Statement::Query(query.clone()))
            }
            _ => None,
        }
    }

    /// Whether a read-only user must be refused.
    pub fn writes(&self) -> bool {
        !matches!(
            self,
            Self::Show { .. }
                | Self::Describe { .. }
                | Self::Recommend { .. }
                | Self::Explain { .. }
        )
    }
}

impl Reader<'_> {
    /// Reads an index statement, if one is next.
    pub(super) fn index_statement(&mut self) -> Result<Option<IndexStatement>> {
        if self.take("explain hyperspace") {
            return self.explain_indexes().map(Some);
        }
        if self.at("vacuum") && matches!(self.key(1), "" | ";") {
            self.skip(1);
            return Ok(Some(IndexStatement::VacuumAll));
        }
        let verb = self.key(0);
        let unique = self.at("create unique");
        let mut noun = 1 + usize::from(unique);
        noun += usize::from(self.key(noun) == "hyperspace");
        let known = match verb {
            "show" | "recommend" => self.key(noun) == "indexes",
            "create" | "describe" | "desc" | "drop" | "delete" | "restore" | "vacuum"
            | "refresh" | "optimize" | "cancel" | "alter" => self.key(noun) == "index",
            _ => false,
        };
        if !known {
            return Ok(None);
        }
        if unique {
            let message = "an index cannot be UNIQUE, since other programs may write its files";
            return Err(ErrorKind::SyntaxError.error(message));
        }

        self.skip(noun + 1);
        Ok(Some(match verb {
            "create" => IndexStatement::Create(self.create_index()?),
            "show" => IndexStatement::Show { on: self.after("on", Self::index_target)? },
            "recommend" => {
                let query = self.after("for", Self::query)?;
                IndexStatement::Recommend { query, options: self.index_options()? }
            }
            "drop" | "delete" => {
                self.take("concurrently");
                let if_exists = self.take("if exists");
                let names = self.list(Self::index_name)?;
                self.take_any(&["cascade", "restrict"]);
                IndexStatement::Drop { names, if_exists }
            }
            "restore" => IndexStatement::Restore { name: self.index_name()? },
            "vacuum" => IndexStatement::Vacuum { name: self.index_name()? },
            "cancel" => IndexStatement::Cancel { name: self.index_name()? },
            "refresh" => IndexStatement::Refresh {
                name: self.index_name()?,
                mode: self.index_mode(&["full", "incremental", "quick"])?,
            },
            "optimize" => IndexStatement::Optimize {
                name: self.index_name()?,
                mode: self.index_mode(&["quick", "full"])?,
            },
            "alter" => self.alter_index()?,
            _ => IndexStatement::Describe { name: self.index_name()? },
        }))
    }

    /// An index's name. Clients that list it in `public` may qualify it so.
    fn index_name(&mut self) -> Result<String> {
        let first = self.name()?;
        if first.eq_ignore_ascii_case("public") && self.take(".") { self.name() } else { Ok(first) }
    }

    fn index_target(&mut self) -> Result<IndexTarget> {
        match self.kind(0) {
            Kind::Text => self.string().map(IndexTarget::Path),
            _ => self.object_name().map(IndexTarget::Table),
        }
    }

    fn index_mode(&mut self, modes: &[&str]) -> Result<Option<String>> {
        (!self.at_end()).then(|| self.expect_any(modes).map(str::to_owned)).transpose()
    }

    fn index_option(&mut self) -> Result<(String, String)> {
        let name = self.name()?.to_lowercase();
        self.expect("=")?;
        Ok((name, self.plain_value()?))
    }

    fn index_options(&mut self) -> Result<Vec<(String, String)>> {
        if self.take("with") { self.parenthesized(Self::index_option) } else { Ok(Vec::new()) }
    }

    pub(super) fn index_key(&mut self) -> Result<Expr> {
        let key = self.expression()?;
        // An index is read in either direction, so the one that is asked for changes nothing.
        self.take_any(&["asc", "desc"]);
        self.take_any(&["nulls first", "nulls last"]);
        Ok(key)
    }

    fn create_index(&mut self) -> Result<CreateIndex> {
        self.take("concurrently");
        let if_not_exists = self.take("if not exists");
        let name = (!self.at("on")).then(|| self.index_name()).transpose()?;
        self.expect("on")?;
        let target = self.index_target()?;
        let kind = self.after("using", Self::name)?;
        let keys = self.parenthesized(Self::index_key)?;

        // `None` is `*`.
        let mut included: Vec<Option<String>> = Vec::new();
        if self.take("include") {
            included = self
                .parenthesized(|reader| (!reader.take("*")).then(|| reader.name()).transpose())?;
        }
        Ok(CreateIndex {
            name,
            if_not_exists,
            target,
            kind: kind.map(|kind| kind.to_lowercase()),
            keys,
            include_all: included.contains(&None),
            include: included.into_iter().flatten().collect(),
            options: self.index_options()?,
        })
    }

    fn alter_index(&mut self) -> Result<IndexStatement> {
        let name = self.index_name()?;
        let options = match self.expect_any(&["set", "reset"])? {
            "set" => self.parenthesized(|reader| {
                reader.index_option().map(|(name, value)| (name, Some(value)))
            })?,
            _ => self.parenthesized(|reader| Ok((reader.name()?.to_lowercase(), None)))?,
        };
        Ok(IndexStatement::Alter { name, options })
    }

    fn explain_indexes(&mut self) -> Result<IndexStatement> {
        let mut verbose = self.take("verbose");
        let analyze = self.take("analyze");
        verbose |= self.take("verbose");
        Ok(IndexStatement::Explain { query: self.query()?, verbose, analyze })
    }
}
