//! The commands and their flags. The doc comments here are the text of `--help`.

use std::path::PathBuf;

use clap::builder::{BoolishValueParser, RangedU64ValueParser};
use clap::{Args, Parser, Subcommand, ValueEnum};
use tracing::Level;

use crate::error::{ErrorKind, Result};
use crate::server::{DEFAULT_MAX_CONNECTIONS, ServerOptions};
use crate::session::{LakeOptions, parse_size};

/// Queries Parquet, CSV and JSON files in place over the PostgreSQL protocol, and makes them fast
/// with indexes.
#[derive(Parser)]
#[command(name = "hyperspace", version)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
    /// The least severe log lines to print: error, warn, info, debug or trace
    #[arg(
        long,
        global = true,
        env = "HYPERSPACE_LOG_LEVEL",
        value_name = "LEVEL",
        default_value = "info"
    )]
    pub log_level: Level,
}

#[derive(Subcommand)]
pub enum Command {
    /// Make sample data, index it, time queries with and without the indexes, and serve it
    Demo(DemoArguments),
    /// Serve a lake over the PostgreSQL protocol
    Serve(ServeArguments),
    /// Run statements on a lake, with no server
    Sql(SqlArguments),
    /// Manage a users file
    User(UserArguments),
    /// Run parts of the queries and builds of servers that name this process in --workers
    #[cfg(feature = "cluster")]
    Worker(super::worker::WorkerArguments),
}

#[derive(Args)]
pub struct DemoArguments {
    /// The folder for the sample data [default: a temporary one]
    pub lake: Option<PathBuf>,
    /// Exit after the timings
    #[arg(long, env = "HYPERSPACE_NO_SERVE", value_parser = BoolishValueParser::new())]
    pub no_serve: bool,
    #[command(flatten)]
    pub engine: EngineFlags,
    #[command(flatten)]
    pub server: ServerFlags,
}

#[derive(Args)]
#[command(after_help = "HYPERSPACE_USER and HYPERSPACE_PASSWORD set one user with no users file.")]
pub struct ServeArguments {
    /// The folder of data files
    #[arg(default_value = ".")]
    pub lake: PathBuf,
    #[command(flatten)]
    pub engine: EngineFlags,
    #[command(flatten)]
    pub server: ServerFlags,
}

#[derive(Args)]
pub struct SqlArguments {
    /// The folder of data files
    #[arg(default_value = ".")]
    pub lake: PathBuf,
    /// Statements to run (repeatable). With neither this nor --file, they are read from standard
    /// input
    #[arg(short, long, value_name = "SQL", conflicts_with = "file", allow_hyphen_values = true)]
    pub command: Vec<String>,
    /// A file of statements to run, or - for standard input (repeatable)
    #[arg(short, long, value_name = "FILE")]
    pub file: Vec<PathBuf>,
    /// How to print rows
    #[arg(long, env = "HYPERSPACE_FORMAT", default_value = "table")]
    pub format: OutputFormat,
    #[command(flatten)]
    pub engine: EngineFlags,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum OutputFormat {
    Table,
    Csv,
    Json,
}

#[derive(Args)]
pub struct UserArguments {
    #[command(subcommand)]
    pub action: UserAction,
    /// The users file
    #[arg(long, global = true, env = "HYPERSPACE_USERS", value_name = "FILE")]
    pub users: Option<PathBuf>,
}

#[derive(Subcommand)]
pub enum UserAction {
    /// Add a user, or replace one. Prompts for the password, or reads it from piped input
    Add {
        name: String,
        /// Let the user query, and change nothing
        #[arg(long)]
        read_only: bool,
    },
    /// Remove a user
    Remove { name: String },
    /// List the users
    List,
}

#[derive(Args)]
pub struct EngineFlags {
    /// Where the catalog and the indexes live [default: LAKE/.hyperspace]
    #[arg(long, env = "HYPERSPACE_SYSTEM_PATH", value_name = "PATH|URL")]
    system_path: Option<String>,
    /// A further place that SQL may use (repeatable) [env: HYPERSPACE_ALLOW, separated by commas]
    #[arg(long, value_name = "PATH|URL")]
    allow: Vec<String>,
    /// Memory for queries, builds and caches, such as 4GB [default: 70% of the machine or
    /// container]
    #[arg(long, env = "HYPERSPACE_MEMORY_LIMIT", value_name = "SIZE", value_parser = parse_memory)]
    memory_limit: Option<usize>,
    /// Threads for queries and builds [default: all cores]
    #[arg(long, env = "HYPERSPACE_THREADS", value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    /// Let the S3 client ask the cloud's metadata service for credentials
    #[arg(long, env = "HYPERSPACE_INSTANCE_CREDENTIALS", value_parser = BoolishValueParser::new())]
    instance_credentials: bool,
    /// Spread large queries and builds over these workers. Needs HYPERSPACE_CLUSTER_TOKEN
    #[cfg(feature = "cluster")]
    #[arg(long, env = "HYPERSPACE_WORKERS", value_name = "HOST:PORT,...", value_delimiter = ',')]
    workers: Vec<String>,
    /// Reach workers by TLS, trusting the PEM certificates in this file
    #[cfg(feature = "cluster")]
    #[arg(long, env = "HYPERSPACE_CLUSTER_CA", value_name = "FILE")]
    cluster_ca: Option<PathBuf>,
}

#[derive(Args)]
pub struct ServerFlags {
    /// The address to serve on. Port 0 picks a free one
    #[arg(
        long,
        env = "HYPERSPACE_LISTEN",
        value_name = "HOST:PORT",
        default_value = "127.0.0.1:5433"
    )]
    listen: String,
    /// Require the passwords in this file, which `hyperspace user add` makes
    #[arg(long, env = "HYPERSPACE_USERS", value_name = "FILE")]
    users: Option<PathBuf>,
    /// Offer TLS with this PEM certificate chain, and require it off loopback
    #[arg(long, env = "HYPERSPACE_TLS_CERT", value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The certificate's PEM private key
    #[arg(long, env = "HYPERSPACE_TLS_KEY", value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// How many clients may be logged in at once
    #[arg(long, env = "HYPERSPACE_MAX_CONNECTIONS", value_name = "N", default_value_t = DEFAULT_MAX_CONNECTIONS)]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..=100_000))]
    max_connections: usize,
}

impl EngineFlags {
    pub fn options(self, lake: PathBuf) -> LakeOptions {
        let mut options = LakeOptions::new(lake);
        options.system_path = self.system_path;
        options.allow = self.allow;
        // Only the variable is split, so that the flag can name a path with a comma and allow no
        // more than that.
        if let (true, Some(places)) = (options.allow.is_empty(), variable("HYPERSPACE_ALLOW")) {
            options.allow =
                places.split(',').filter(|place| !place.is_empty()).map(String::from).collect();
        }
        options.memory_limit = self.memory_limit;
        options.threads = self.threads.map(usize::from);
        options.instance_credentials = self.instance_credentials;
        #[cfg(feature = "cluster")]
        {
            let token = variable("HYPERSPACE_CLUSTER_TOKEN");
            options.cluster = crate::cluster::ClusterOptions {
                workers: self.workers,
                token,
                authority: self.cluster_ca,
            };
        }
        options
    }
}

impl ServerFlags {
    pub fn options(self) -> Result<ServerOptions> {
        let mut options = ServerOptions::new(self.listen);
        options.users_file = self.users;
        options.tls = self.tls_cert.zip(self.tls_key);
        options.max_connections = self.max_connections;
        // These are not flags, since any user of the machine can read a process's arguments.
        options.user = match (variable("HYPERSPACE_USER"), variable("HYPERSPACE_PASSWORD")) {
            (Some(name), Some(password)) => Some((name, password)),
            (None, None) => None,
            _ => {
                let message = "HYPERSPACE_USER and HYPERSPACE_PASSWORD must be set together, and not be empty";
                return Err(ErrorKind::ConfigFileError.error(message));
            }
        };
        Ok(options)
    }
}

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

fn parse_memory(text: &str) -> Result<usize, &'static str> {
    let bytes = parse_size(text).filter(|bytes| *bytes > 0).and_then(|bytes| bytes.try_into().ok());
    bytes.ok_or("expected a size such as 512MB or 4GB")
}
