//! The engine that the Delta kernel reads through. A log may name any URL, so each is checked as a
//! path in SQL is.

use std::sync::Arc;

use bytes::Bytes;
use delta_kernel::schema::SchemaRef;
use delta_kernel::{
    Engine, EngineData, EvaluationHandler, FileDataReadResultIterator, FileMeta, FileSize,
    FileSlice, JsonHandler, KernelError, KernelResult, KernelResultIteratorStatic, ParquetFooter,
    ParquetHandler, PredicateRef, StorageHandler,
};
use percent_encoding::percent_decode_str;
use url::Url;

use crate::error::{ErrorKind, Result};
use crate::storage::{Access, Location, Storage};

/// The place that a URL in a log stands for, if SQL may read it.
pub(super) fn resolve(storage: &Storage, url: &Url) -> Result<Location> {
    let path = percent_decode_str(url.path()).decode_utf8_lossy();
    match url.scheme() {
        "file" => storage.resolve(&path, Access::Read),
        scheme => storage.resolve(
            &format!("{scheme}://{}{path}", url.host_str().unwrap_or_default()),
            Access::Read,
        ),
    }
}

#[derive(Clone)]
pub(super) struct Confined {
    pub engine: Arc<dyn Engine>,
    pub storage: Arc<Storage>,
    pub root: Location,
}

impl Confined {
    fn check(&self, url: &Url) -> KernelResult<()> {
        let in_own_store = resolve(&self.storage, url).and_then(|place| {
            match place.store_url() == self.root.store_url() {
                true => Ok(()),
                false => Err(ErrorKind::FeatureNotSupported.error(format!(
                    "the log of \"{}\" keeps part of itself in another store",
                    self.root
                ))),
            }
        });
        in_own_store.map_err(|error| KernelError::GenericError { source: Box::new(error) })
    }
}

fn read_only<T>() -> KernelResult<T> {
    Err(KernelError::unsupported("Delta tables are only read"))
}

impl Engine for Confined {
    fn evaluation_handler(&self) -> Arc<dyn EvaluationHandler> {
        self.engine.evaluation_handler()
    }

    fn storage_handler(&self) -> Arc<dyn StorageHandler> {
        Arc::new(self.clone())
    }

    /// JSON is read only from the log's own folder, whose links were checked when it was listed.
    fn json_handler(&self) -> Arc<dyn JsonHandler> {
        self.engine.json_handler()
    }

    fn parquet_handler(&self) -> Arc<dyn ParquetHandler> {
        Arc::new(self.clone())
    }
}

impl StorageHandler for Confined {
    fn list_from(&self, url: &Url) -> KernelResult<KernelResultIteratorStatic<FileMeta>> {
        self.check(url)?;
        // The engine does not escape the paths that it lists, so a `%` in the table's own would
        // later be decoded.
        let folder = url.join(".")?;
        let listed_as = percent_decode_str(folder.path()).decode_utf8_lossy().into_owned();
        let mut unescaped = folder.clone();
        unescaped.set_path(&listed_as);
        let escaped = move |file: FileMeta| {
            let name = file.location.path().strip_prefix(unescaped.path());
            let name = name
                .ok_or_else(|| KernelError::generic("a listed file is not in the log's folder"))?;
            Ok(FileMeta { location: folder.join(&format!("./{name}"))?, ..file })
        };
        Ok(Box::new(self.engine.storage_handler().list_from(url)?.map(move |file| escaped(file?))))
    }

    fn read_files(&self, files: Vec<FileSlice>) -> KernelResult<KernelResultIteratorStatic<Bytes>> {
        files.iter().try_for_each(|(url, _)| self.check(url))?;
        self.engine.storage_handler().read_files(files)
    }

    fn head(&self, url: &Url) -> KernelResult<FileMeta> {
        self.check(url)?;
        self.engine.storage_handler().head(url)
    }

    fn copy_atomic(&self, _: &Url, _: &Url) -> KernelResult<()> {
        read_only()
    }

    fn put(&self, _: &Url, _: Bytes, _: bool) -> KernelResult<()> {
        read_only()
    }

    fn delete(&self, _: &Url) -> KernelResult<()> {
        read_only()
    }
}

impl ParquetHandler for Confined {
    fn read_parquet_files(
        &self,
        files: &[FileMeta],
        schema: SchemaRef,
        predicate: Option<PredicateRef>,
    ) -> KernelResult<FileDataReadResultIterator> {
        files.iter().try_for_each(|file| self.check(&file.location))?;
        self.engine.parquet_handler().read_parquet_files(files, schema, predicate)
    }

    fn read_parquet_footer(&self, file: &FileMeta) -> KernelResult<ParquetFooter> {
        self.check(&file.location)?;
        self.engine.parquet_handler().read_parquet_footer(file)
    }

    fn write_parquet_file(
        &self,
        _: Url,
        _: KernelResultIteratorStatic<Box<dyn EngineData>>,
    ) -> KernelResult<FileSize> {
        read_only()
    }
}
