//! A lake in a temporary folder, which goes away with it.

use std::path::PathBuf;

use datafusion::arrow::array::RecordBatch;
use hyperspace::{Lake, LakeOptions};
use parquet::arrow::ArrowWriter;
use tempfile::TempDir;

use super::{Sql, TestServer};

pub struct TestLake {
    pub lake: Lake,
    pub options: LakeOptions,
    folder: TempDir,
}

impl TestLake {
    pub async fn new() -> Self {
        Self::with(|_| {}).await
    }

    /// The lake is a subfolder, so `path("../x")` is a place outside it that is cleaned up too.
    pub async fn with(adjust: impl FnOnce(&mut LakeOptions)) -> Self {
        let folder = TempDir::new().unwrap();
        let mut options = LakeOptions::new(folder.path().join("lake"));
        std::fs::create_dir(&options.path).unwrap();
        options.threads = Some(2);
        adjust(&mut options);
        Self { lake: Lake::open(options.clone()).await.unwrap(), options, folder }
    }

    /// Opens the folder afresh, as after a restart. Earlier sessions go on as another process
    /// would.
    pub async fn reopen(&mut self) {
        self.lake = Lake::open(self.options.clone()).await.unwrap();
    }

    pub fn session(&self) -> Sql {
        Sql(self.lake.session())
    }

    /// Serves the lake on a free loopback port.
    pub async fn serve(&self) -> TestServer {
        TestServer::start(self.lake.clone()).await
    }

    pub fn path(&self, relative: &str) -> PathBuf {
        self.folder.path().join("lake").join(relative)
    }

    /// Writes or replaces a file, as another program would.
    pub fn write(&self, relative: &str, contents: impl AsRef<[u8]>) {
        let path = self.path(relative);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, contents).unwrap();
    }

    pub fn write_parquet(&self, relative: &str, rows: &RecordBatch) {
        let mut writer = ArrowWriter::try_new(Vec::new(), rows.schema(), None).unwrap();
        writer.write(rows).unwrap();
        self.write(relative, writer.into_inner().unwrap());
    }

    /// Removes a file or a folder.
    pub fn remove(&self, relative: &str) {
        let path = self.path(relative);
        if path.is_dir() { std::fs::remove_dir_all(path) } else { std::fs::remove_file(path) }
            .unwrap();
    }
}
