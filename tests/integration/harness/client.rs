//! A real server on a loopback port, and a PostgreSQL client for it.

use std::net::SocketAddr;
use std::ops::Deref;

use hyperspace::{Lake, Server, ServerOptions};
use tokio::sync::oneshot;
use tokio_postgres::error::DbError;
use tokio_postgres::{NoTls, SimpleQueryMessage};

/// Stops when dropped.
pub struct TestServer {
    pub address: SocketAddr,
    _stop: oneshot::Sender<()>,
}

impl TestServer {
    pub async fn start(lake: Lake) -> Self {
        Self::with(lake, ServerOptions::new("127.0.0.1:0")).await
    }

    pub async fn with(lake: Lake, options: ServerOptions) -> Self {
        let server = Server::bind(lake, options).await.unwrap();
        let (address, (stop, stopped)) = (server.local_addr(), oneshot::channel());
        tokio::spawn(server.run(async { drop(stopped.await) }));
        Self { address, _stop: stop }
    }

    pub async fn connect(&self) -> Client {
        self.connect_as("user=tester").await.unwrap()
    }

    /// `login` is part of a connection string, such as `user=a password=b`.
    pub async fn connect_as(&self, login: &str) -> Result<Client, tokio_postgres::Error> {
        Client::connect(self.address, login).await
    }
}

pub struct Client(pub tokio_postgres::Client);

impl Deref for Client {
    type Target = tokio_postgres::Client;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl Client {
    pub(super) async fn connect(
        address: SocketAddr,
        login: &str,
    ) -> Result<Self, tokio_postgres::Error> {
        let target = format!("host=127.0.0.1 port={} {login}", address.port());
        let (client, connection) = tokio_postgres::connect(&target, NoTls).await?;
        tokio::spawn(connection);
        Ok(Self(client))
    }

    /// Runs a text by the simple protocol. Values are as the server spells them, with `NULL` for
    /// none.
    pub async fn cells(&self, sql: &str) -> Result<Vec<Vec<String>>, tokio_postgres::Error> {
        let rows = self.simple_query(sql).await?.into_iter().filter_map(|message| match message {
            SimpleQueryMessage::Row(row) => {
                Some((0..row.len()).map(|n| row.get(n).unwrap_or("NULL").to_owned()).collect())
            }
            _ => None,
        });
        Ok(rows.collect())
    }

    /// Each row as its values joined by `|`.
    pub async fn rows(&self, sql: &str) -> Vec<String> {
        let rows = self.cells(sql).await.unwrap_or_else(|error| panic!("{error:?}\nin {sql}"));
        rows.iter().map(|row| row.join("|")).collect()
    }

    pub async fn error(&self, sql: &str) -> DbError {
        let error = self.cells(sql).await.err().unwrap_or_else(|| panic!("no error from {sql}"));
        error.as_db_error().unwrap_or_else(|| panic!("{error:?}\nin {sql}")).clone()
    }
}
