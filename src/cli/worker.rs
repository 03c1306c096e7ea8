//! `hyperspace worker`. A signal stops it at once: its servers do the unfinished work elsewhere.

use std::io::Write;
use std::path::PathBuf;

use clap::Args;

use super::arguments::EngineFlags;
use super::{process, serve};
use crate::cluster::Worker;
use crate::error::Result;

#[derive(Args)]
#[command(
    after_help = "HYPERSPACE_CLUSTER_TOKEN must be set, to the same secret as on the server."
)]
#[command(mut_arg("workers", |flag| flag.hide(true)))]
pub struct WorkerArguments {
    /// The folder of data files: the same one as the server's
    #[arg(default_value = ".")]
    lake: PathBuf,
    /// The address to serve on. Port 0 picks a free one
    #[arg(long, env = "HYPERSPACE_LISTEN", value_name = "HOST:PORT")]
    listen: String,
    /// Require TLS, with this PEM certificate chain
    #[arg(long, env = "HYPERSPACE_TLS_CERT", value_name = "FILE", requires_all = ["tls_key", "cluster_ca"])]
    tls_cert: Option<PathBuf>,
    /// The certificate's PEM private key
    #[arg(long, env = "HYPERSPACE_TLS_KEY", value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    #[command(flatten)]
    engine: EngineFlags,
}

pub fn run(arguments: WorkerArguments) -> Result<()> {
    let WorkerArguments { lake, listen, tls_cert, tls_key, engine } = arguments;
    let mut options = engine.options(lake);
    let cluster = std::mem::take(&mut options.cluster);
    process::with_lake(options, async |lake| {
        let worker =
            Worker::bind(lake.worker_state(), &cluster, &listen, tls_cert.zip(tls_key)).await?;
        let stop = serve::stop_signal()?;
        let _ = writeln!(std::io::stdout(), "listening on {}", worker.address);
        stop.run_until_cancelled(worker.run()).await.unwrap_or(Ok(()))
    })
}
