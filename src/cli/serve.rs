//! `hyperspace serve`. The `listening on` line is printed once a client can connect and a signal
//! would drain.

use std::io::Write;

use tokio_util::sync::CancellationToken;

use super::arguments::ServeArguments;
use super::process;
use crate::error::Result;
use crate::server::Server;

pub fn run(arguments: ServeArguments) -> Result<()> {
    let options = arguments.server.options()?;
    process::with_lake(arguments.engine.options(arguments.lake), async |lake| {
        serve(Server::bind(lake, options).await?, stop_signal()?).await
    })
}

/// A token that SIGINT or SIGTERM cancels.
pub fn stop_signal() -> Result<CancellationToken> {
    let token = CancellationToken::new();
    let stop = token.clone();
    process::on_signal(move || {
        stop.cancel();
        true
    })?;
    Ok(token)
}

pub async fn serve(server: Server, stop: CancellationToken) -> Result<()> {
    // A server whose output is closed still serves.
    let _ = writeln!(std::io::stdout(), "listening on {}", server.local_addr());
    server.run(stop.cancelled()).await
}
