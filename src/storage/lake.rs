//! A lake's storage: which places SQL may use, and how they are spelled.
//!
//! A local path is judged by where it really leads, after `..` and symbolic links. A URL is judged
//! by whole segments, before any request is made.

use std::collections::HashMap;
use std::path::{Component, Path as DiskPath, PathBuf};
use std::sync::Arc;

use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::execution::runtime_env::RuntimeEnv;
use object_store::ObjectStore;
use parking_lot::Mutex;

use super::local::{LocalStore, disk_error, is_missing, store_path};
use super::location::Volume;
use super::s3::{self, BucketPath};
use super::secrets::Secrets;
use super::{Location, Stamp};
use crate::error::{Error, ErrorKind, Result};

/// Wraps every store that a lake opens. Tests use it to count and to fail calls.
pub type StoreWrapper = Arc<dyn Fn(Arc<dyn ObjectStore>) -> Arc<dyn ObjectStore> + Send + Sync>;

#[derive(Clone, Default)]
pub struct StorageOptions {
    pub lake: PathBuf,
    pub system_path: Option<String>,
    pub allow: Vec<String>,
    /// Lifts confinement, for a program that acts with its user's own file rights.
    pub unconfined: bool,
    pub instance_credentials: bool,
    pub wrap: Option<StoreWrapper>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Read,
    Write,
}

/// A path or URL, made absolute and free of `..`.
#[derive(Debug, Clone)]
enum Place {
    Disk(PathBuf),
    Bucket(BucketPath),
}

impl Place {
    fn parse(text: &str, base: &DiskPath) -> Result<Self> {
        let is_scheme =
            |scheme: &str| scheme.chars().all(|c| c.is_ascii_alphanumeric() || "+-.".contains(c));
        let Some((scheme, rest)) = text.split_once("://").filter(|(scheme, _)| is_scheme(scheme))
        else {
            return Ok(Self::Disk(without_dots(&base.join(text))));
        };
        match scheme.to_ascii_lowercase().as_str() {
            "s3" | "s3a" => BucketPath::parse(rest).map(Self::Bucket),
            "file" => {
                let path = percent_encoding::percent_decode_str(
                    rest.strip_prefix("localhost").unwrap_or(rest),
                );
                Ok(Self::Disk(without_dots(&DiskPath::new("/").join(&*path.decode_utf8_lossy()))))
            }
            // The rest of the URL is left out of the message, since it may hold a password.
            _ => Err(ErrorKind::FeatureNotSupported
                .error(format!("{scheme}:// URLs are not supported"))
                .with_hint("Use a local path or an s3:// URL.")),
        }
    }

    fn of(location: &Location) -> Self {
        let url = location.store_url().as_str();
        match location.local_path() {
            Some(path) => Self::Disk(path),
            None => Self::Bucket(BucketPath {
                bucket: url.trim_start_matches("s3://").trim_end_matches('/').to_owned(),
                path: location.path().clone(),
            }),
        }
    }

    fn real(self) -> Result<Self> {
        match self {
            Self::Disk(path) => real_path(&path).map(Self::Disk),
            bucket => Ok(bucket),
        }
    }

    fn contains(&self, inner: &Place) -> bool {
        match (self, inner) {
            (Self::Disk(outer), Self::Disk(inner)) => inner.starts_with(outer),
            (Self::Bucket(outer), Self::Bucket(inner)) => {
                outer.bucket == inner.bucket && inner.path.prefix_matches(&outer.path)
            }
            _ => false,
        }
    }
}

fn without_dots(path: &DiskPath) -> PathBuf {
    let mut clean = PathBuf::new();
    for component in path.components() {
        if component == Component::ParentDir {
            clean.pop();
        } else {
            clean.push(component);
        }
    }
    clean
}

/// Where a path leads, even if its end does not exist yet or is a link to nothing.
pub(super) fn real_path(path: &DiskPath) -> Result<PathBuf> {
    let mut existing = path.to_owned();
    let mut missing = Vec::new();
    loop {
        let error = match existing.canonicalize() {
            Ok(real) => return Ok(missing.iter().rev().fold(real, |path, name| path.join(name))),
            Err(error) => error,
        };
        // A loop of links is not "missing", so following a dangling one here comes to an end.
        let (Some(parent), Some(name), true) =
            (existing.parent(), existing.file_name(), is_missing(&error))
        else {
            return Err(disk_error("open", path, &error));
        };
        existing = match existing.read_link() {
            Ok(target) => parent.join(target),
            Err(_) => {
                missing.push(name.to_owned());
                parent.to_owned()
            }
        };
    }
}

/// The real places that SQL may use.
#[derive(Debug)]
pub(super) struct Bounds {
    /// The lake, and the places that `--allow` names.
    roots: Vec<Place>,
    /// Whether SQL may use any other place too.
    unconfined: bool,
    system: Place,
    pub secrets: Secrets,
}

impl Bounds {
    fn allows(&self, real: &Place) -> bool {
        self.unconfined || self.is_in_a_root(real)
    }

    fn is_in_a_root(&self, real: &Place) -> bool {
        self.roots.iter().any(|root| root.contains(real))
    }

    fn check_not_secret(&self, real: &Place, shown: &str) -> Result<()> {
        match real {
            Place::Disk(real) if self.secrets.locate().include_path(real) => {
                Err(ErrorKind::InsufficientPrivilege.error(format!(
                    "permission denied: \"{shown}\" is the server's users file or a TLS file"
                )))
            }
            _ => Ok(()),
        }
    }

    /// Refuses a real path outside the bounds, under the name by which the user knows it.
    pub fn check(&self, real: &DiskPath, shown: &DiskPath) -> Result<()> {
        if self.allows(&Place::Disk(real.to_owned())) {
            Ok(())
        } else {
            Err(outside(&shown.to_string_lossy()))
        }
    }

    pub fn is_system(&self, real: &DiskPath) -> bool {
        matches!(&self.system, Place::Disk(system) if real.starts_with(system))
    }
}

fn outside(shown: &str) -> Error {
    ErrorKind::InsufficientPrivilege
        .error(format!("permission denied: \"{shown}\" leads outside the lake"))
        .with_hint("Start the server with --allow PATH to let SQL use another place.")
}

/// The stores that have been opened.
struct Volumes {
    disk: Arc<Volume>,
    buckets: Mutex<HashMap<String, Arc<Volume>>>,
    options: StorageOptions,
    runtime: Arc<RuntimeEnv>,
}

impl Volumes {
    fn locate(&self, place: &Place) -> Result<Location> {
        let BucketPath { bucket, path } = match place {
            Place::Disk(path) => {
                return Ok(Location { volume: self.disk.clone(), path: store_path(path)? });
            }
            Place::Bucket(place) => place,
        };
        let mut buckets = self.buckets.lock();
        let volume = match buckets.get(bucket) {
            Some(volume) => volume.clone(),
            None => {
                let store = s3::connect(bucket, self.options.instance_credentials)?;
                let url = ObjectStoreUrl::parse(format!("s3://{bucket}"))?;
                buckets
                    .entry(bucket.clone())
                    .or_insert(mount(store, url, &self.options, &self.runtime))
                    .clone()
            }
        };
        Ok(Location { volume, path: path.clone() })
    }
}

fn mount(
    store: Arc<dyn ObjectStore>,
    url: ObjectStoreUrl,
    options: &StorageOptions,
    runtime: &RuntimeEnv,
) -> Arc<Volume> {
    let store = options.wrap.iter().fold(store, |store, wrap| wrap(store));
    runtime.register_object_store(url.as_ref(), store.clone());
    let is_local = url == ObjectStoreUrl::local_filesystem();
    Arc::new(Volume { store, url, is_local, creates_exclusively: Default::default() })
}

pub struct Storage {
    lake: Location,
    /// The lake's real path, and the path by which it was named.
    lake_paths: [PathBuf; 2],
    system: Location,
    volumes: Volumes,
    pub(super) bounds: Arc<Bounds>,
    #[cfg(target_os = "linux")]
    watcher: super::watch::Watcher,
}

impl Storage {
    /// Stores are registered with `runtime` as they are opened. Writes nothing.
    pub async fn open(options: StorageOptions, runtime: Arc<RuntimeEnv>) -> Result<Arc<Self>> {
        let here = std::env::current_dir().unwrap_or_else(|_| "/".into());
        let Place::Disk(named) = Place::parse(&options.lake.to_string_lossy(), &here)? else {
            return Err(ErrorKind::InvalidParameterValue
                .error("the lake must be a local folder")
                .with_hint(
                    "Name the bucket with --allow, and with --system-path to keep indexes there.",
                ));
        };
        let real =
            named.canonicalize().map_err(|error| disk_error("open the lake", &named, &error))?;
        if !real.is_dir() {
            return Err(ErrorKind::WrongObjectType
                .error(format!("the lake \"{}\" is not a folder", named.display())));
        }
        let lake = Place::Disk(real.clone());
        let system = match &options.system_path {
            Some(path) => Place::parse(path, &here)?.real()?,
            None => Place::Disk(real.join(".hyperspace")).real()?,
        };
        if system.contains(&lake) {
            return Err(ErrorKind::InvalidParameterValue
                .error("the system path must not be the lake, or a folder that holds it")
                .with_hint("Give --system-path a folder of its own."));
        }
        let allowed = options.allow.iter().map(|path| Place::parse(path, &here)?.real());
        let roots = allowed.chain([Ok(lake.clone())]).collect::<Result<_>>()?;
        let bounds =
            Bounds { roots, unconfined: options.unconfined, system, secrets: Secrets::default() };
        let disk =
            mount(Arc::new(LocalStore), ObjectStoreUrl::local_filesystem(), &options, &runtime);
        let volumes = Volumes { disk, buckets: Mutex::default(), options, runtime };
        Ok(Arc::new(Self {
            lake: volumes.locate(&lake)?,
            lake_paths: [real, named],
            system: volumes.locate(&bounds.system)?,
            volumes,
            bounds: Arc::new(bounds),
            #[cfg(target_os = "linux")]
            watcher: Default::default(),
        }))
    }

    pub fn system(&self) -> &Location {
        &self.system
    }

    /// Those of the system path, the `--allow` places and the lake that are on the local disk.
    pub fn local_roots(&self) -> Vec<PathBuf> {
        let places = std::iter::once(&self.bounds.system).chain(&self.bounds.roots);
        let on_disk = |place: &Place| match place {
            Place::Disk(path) => Some(path.clone()),
            Place::Bucket(_) => None,
        };
        places.filter_map(on_disk).collect()
    }

    /// Where a path or URL from SQL points, if SQL may use it so.
    pub fn resolve(&self, path: &str, access: Access) -> Result<Location> {
        if path.is_empty() || path.contains(|c: char| c.is_ascii_control()) {
            return Err(
                ErrorKind::InvalidName.error("a path must not be empty or hold control characters")
            );
        }
        let [lake, named] = &self.lake_paths;
        let mut place = Place::parse(path, lake)?;
        if let Place::Disk(disk) = &mut place
            && !disk.starts_with(lake)
            && let Ok(inside) = disk.strip_prefix(named)
        {
            *disk = lake.join(inside);
        }
        let real = match place.clone().real() {
            Ok(real) if self.bounds.allows(&real) => real,
            Err(error) if self.bounds.allows(&place) => return Err(error),
            _ => return Err(outside(path)),
        };
        if access == Access::Write && self.bounds.system.contains(&real) {
            return Err(ErrorKind::InsufficientPrivilege.error(format!(
                "permission denied: \"{path}\" is in the system path, which holds the catalog and indexes"
            )));
        }
        self.bounds.check_not_secret(&real, path)?;
        self.volumes.locate(&place)
    }

    /// Puts a file of the server's own out of SQL's reach, wherever it lies.
    pub fn keep_secret(&self, file: &DiskPath) -> Result<()> {
        self.bounds.secrets.add(std::path::absolute(file)?);
        Ok(())
    }

    /// Refuses a place that leads to a secret file. `resolve` has done so for its own result.
    pub fn check_not_secret(&self, location: &Location) -> Result<()> {
        self.bounds.check_not_secret(&Place::of(location).real()?, &self.spell(location))
    }

    /// Where a location leads, after symbolic links.
    pub fn real(&self, location: &Location) -> Result<Location> {
        match location.local_path() {
            Some(path) => Ok(location.at(store_path(&real_path(&path)?)?)),
            None => Ok(location.clone()),
        }
    }

    /// In words, the lake, `--allow` place or system path that a real folder is or holds.
    pub fn root_within(&self, real: &Location) -> Option<&'static str> {
        let folder = Place::of(real);
        if real.relative(&self.lake).is_some() {
            Some("the lake")
        } else if self.bounds.roots.iter().any(|root| folder.contains(root)) {
            Some("a place that --allow names")
        } else {
            folder.contains(&self.bounds.system).then_some("the system path")
        }
    }

    /// A real place and the folders above it, up to the lake or `--allow` place that it lies in.
    pub fn enclosing(&self, real: &Location) -> Vec<Location> {
        let is_in_a_root = |location: &Location| self.bounds.is_in_a_root(&Place::of(location));
        let has_root = is_in_a_root(real);
        let above = |location: &Location| (!location.path().is_root()).then(|| location.parent());
        std::iter::successors(Some(real.clone()), above)
            .take_while(|location| !has_root || is_in_a_root(location))
            .collect()
    }

    /// The one spelling of a place: relative inside the lake, absolute outside it.
    pub fn spell(&self, location: &Location) -> String {
        match self.lake.relative(location) {
            Some("") => ".".to_owned(),
            Some(relative) => relative.to_owned(),
            None => location.to_string(),
        }
    }

    /// The same only while nothing at or below `location` changes, whoever changes it.
    /// It costs a system call or two. `None` where the store cannot tell.
    pub fn change_stamp(&self, location: &Location) -> Option<Stamp> {
        #[cfg(target_os = "linux")]
        if let Some(path) = location.local_path() {
            return self.watcher.stamp(&path, &self.bounds);
        }
        None
    }
}

impl std::fmt::Debug for Storage {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Storage({})", self.lake)
    }
}
