//! Tells whether two paths lead to the same place, whatever links and letter case lie between.
//!
//! An output is renamed into place. That replaces one entry of a folder, and never changes a file. So
//! it affects exactly the paths that lead through that entry: not other hard links to the old file,
//! and not the file that a replaced symbolic link pointed to.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::fs::Metadata;
use std::path::{Component, Path, PathBuf};

pub(crate) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// A file's path with its folder resolved, but not its own name if that is a link.
pub(crate) fn real_name(path: &Path) -> std::io::Result<PathBuf> {
    Ok(folder_of(path).canonicalize()?.join(path.file_name().unwrap_or_default()))
}

pub(crate) fn is_same_file(one: &Path, other: &Path) -> bool {
    // The test opens both, which for a pipe would wait for its writer.
    let can_open = |path: &Path| path.metadata().is_ok_and(|it| it.is_file() || it.is_dir());
    can_open(one) && can_open(other) && same_file::is_same_file(one, other).unwrap_or(false)
}

/// `path` without detours such as `new/..` through folders that do not exist yet. Until those were
/// made, they would hide what the path leads to.
pub(crate) fn without_detours(path: &Path) -> PathBuf {
    let (mut direct, mut has_detour) = (PathBuf::new(), false);
    for part in path.components() {
        if part == Component::ParentDir && direct.file_name().is_some() && !direct.exists() {
            has_detour = direct.pop();
        } else {
            direct.push(part);
        }
    }
    match has_detour {
        true if direct.as_os_str().is_empty() => ".".into(),
        true => direct,
        false => path.to_owned(),
    }
}

/// What opening `path` passes through: itself, each symbolic link that it leads to, and the file.
pub(crate) fn chain(path: &Path) -> impl Iterator<Item = (PathBuf, Metadata)> {
    /// More than any system follows, so that a circle of links ends.
    const MOST_LINKS: usize = 64;
    let look = |path: PathBuf| path.symlink_metadata().ok().map(|metadata| (path, metadata));
    let follow = move |(link, metadata): &(PathBuf, Metadata)| {
        look(folder_of(link).join(metadata.is_symlink().then(|| link.read_link())?.ok()?))
    };
    std::iter::successors(look(path.to_owned()), follow).take(MOST_LINKS)
}

/// A device and an inode. Where the system has none, the path as the disk spells it.
#[cfg(unix)]
type FileId = (u64, u64);
#[cfg(not(unix))]
type FileId = PathBuf;

/// Also returns whether the identity is shared by other names, as it is among hard links.
#[cfg(unix)]
fn file_id(_: &Path, metadata: &Metadata) -> (FileId, bool) {
    use std::os::unix::fs::MetadataExt;
    // Some network file systems give every file the inode zero.
    ((metadata.dev(), metadata.ino()), metadata.nlink() != 1 || metadata.ino() == 0)
}

#[cfg(not(unix))]
fn file_id(path: &Path, metadata: &Metadata) -> (FileId, bool) {
    let real = path.canonicalize().ok().filter(|_| !metadata.is_symlink());
    real.map_or((PathBuf::new(), true), |real| (real, false))
}

/// The place that a path names, whether or not anything is there yet.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Location {
    /// The nearest folder above it that exists.
    folder: Option<FileId>,
    /// The way from there.
    rest: PathBuf,
}

impl Location {
    /// The same for all locations that differ only in case.
    pub fn folded(&self) -> Self {
        Self { rest: self.rest.to_string_lossy().to_lowercase().into(), ..self.clone() }
    }
}

/// An entry that a folder has. It is equal for all the spellings that the disk takes for its name.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Entry {
    folder: Option<FileId>,
    id: FileId,
    name: Option<OsString>,
}

/// The names in a folder, by their lower case.
type Listing = HashMap<String, Vec<OsString>>;

/// Identifies paths, and looks at each folder only once.
#[derive(Default)]
pub(crate) struct Resolver {
    folders: HashMap<PathBuf, Option<FileId>>,
    listings: HashMap<PathBuf, Listing>,
}

impl Resolver {
    fn folder(&mut self, path: &Path) -> Option<FileId> {
        let path = if path.as_os_str().is_empty() { Path::new(".") } else { path };
        let look = || path.metadata().ok().map(|metadata| file_id(path, &metadata).0);
        self.folders.entry(path.to_owned()).or_insert_with(look).to_owned()
    }

    pub fn location(&mut self, path: &Path) -> Location {
        let found = path.ancestors().skip(1).find_map(|above| {
            let rest = path.strip_prefix(above).ok()?.to_owned();
            Some(Location { folder: Some(self.folder(above)?), rest })
        });
        found.unwrap_or_else(|| Location { folder: None, rest: path.to_owned() })
    }

    /// The entries that opening `path` passes through, in order. None if there is nothing by that name.
    pub fn entries(&mut self, path: &Path) -> Vec<Entry> {
        chain(path).map(|(path, metadata)| self.identify(&path, &metadata)).collect()
    }

    /// The entry that writing `path` would replace.
    pub fn entry(&mut self, path: &Path) -> Option<Entry> {
        Some(self.identify(path, &path.symlink_metadata().ok()?))
    }

    fn identify(&mut self, path: &Path, metadata: &Metadata) -> Entry {
        let (id, is_shared) = file_id(path, metadata);
        // Only the name tells hard links in one folder apart.
        let name = is_shared.then(|| self.listed_name(path));
        Entry { folder: self.folder(folder_of(path)), id, name }
    }

    /// The name as its folder lists it, which on some disks may differ in case.
    fn listed_name(&mut self, path: &Path) -> OsString {
        let folded = |name: &OsStr| name.to_string_lossy().to_lowercase();
        let listing =
            self.listings.entry(folder_of(path).to_owned()).or_insert_with_key(|folder| {
                let mut listing = Listing::new();
                for name in
                    folder.read_dir().into_iter().flatten().flatten().map(|it| it.file_name())
                {
                    listing.entry(folded(&name)).or_default().push(name);
                }
                listing
            });
        let name = path.file_name().unwrap_or_default();
        match listing.get(&folded(name)).map(Vec::as_slice) {
            Some([listed]) => listed.clone(),
            _ => name.to_owned(),
        }
    }
}
