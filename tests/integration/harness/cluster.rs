//! Real `hyperspace` processes on loopback: a worker, or a server with two of them.

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::process::{Child, Command, Stdio};

use tempfile::NamedTempFile;

use super::{Client, TestLake};

pub const TOKEN: &str = "a secret for the tests";

/// Killed when dropped.
pub struct Process {
    pub address: SocketAddr,
    child: Child,
    log: NamedTempFile,
}

impl Process {
    pub fn worker(lake: &TestLake) -> Self {
        Self::start("worker", lake, &["--threads", "1"])
    }

    fn start(verb: &str, lake: &TestLake, flags: &[&str]) -> Self {
        let (mut command, log) =
            (Command::new(env!("CARGO_BIN_EXE_hyperspace")), NamedTempFile::new().unwrap());
        command
            .arg(verb)
            .arg(lake.path(""))
            .args(["--listen", "127.0.0.1:0", "--log-level", "debug"])
            .args(flags);
        command.env_clear().env("HYPERSPACE_CLUSTER_TOKEN", TOKEN);
        let mut child =
            command.stdout(Stdio::piped()).stderr(log.reopen().unwrap()).spawn().unwrap();
        let mut line = String::new();
        BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        let address =
            line.trim().strip_prefix("listening on ").map(|address| address.parse().unwrap());
        Self {
            address: address.unwrap_or_else(|| panic!("{:?}", std::fs::read_to_string(&log))),
            child,
            log,
        }
    }

    pub fn lines_with(&self, words: &str) -> Vec<String> {
        let log = std::fs::read_to_string(&self.log).unwrap();
        log.lines().filter(|line| line.contains(words)).map(str::to_owned).collect()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

pub struct TestCluster {
    pub server: Process,
    pub workers: [Process; 2],
}

impl TestCluster {
    pub fn start(lake: &TestLake) -> Self {
        let workers = [Process::worker(lake), Process::worker(lake)];
        let addresses = format!("{},{}", workers[0].address, workers[1].address);
        Self {
            server: Process::start("serve", lake, &["--threads", "2", "--workers", &addresses]),
            workers,
        }
    }

    /// A connection that spreads even the smallest work.
    pub async fn connect(&self) -> Client {
        Client::connect(
            self.server.address,
            "user=tester options='-c hyperspace.cluster.threshold=0'",
        )
        .await
        .unwrap()
    }
}
