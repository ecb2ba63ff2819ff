//! Walks a folder.

use std::path::{Path, PathBuf};

use walkdir::WalkDir;

use crate::io::{TEMPORARY_PREFIX, is_same_file};
use crate::support::{Error, Result, about, invalid};

/// What a folder holds. Paths are relative to it, and sorted.
#[derive(Default)]
pub(crate) struct Listing {
    pub files: Vec<PathBuf>,
    pub folders: Vec<PathBuf>,
    pub warnings: Vec<String>,
    pub errors: Vec<Error>,
}

/// Lists `root`, following links, without the folder `output`.
pub(crate) fn list(root: &Path, output: Option<&Path>) -> Result<Listing> {
    let mut listing = Listing::default();
    let mut walk = WalkDir::new(root).follow_links(true).sort_by_file_name().into_iter();
    while let Some(entry) = walk.next() {
        let entry = match entry {
            Ok(entry) => entry,
            Err(error) => {
                let path = error.path().unwrap_or(root).to_owned();
                let error = error
                    .into_io_error()
                    .map_or_else(|| invalid("it links to a folder that holds it"), Error::from);
                listing.errors.push(error.at(&path));
                continue;
            }
        };
        let (path, below_root) = (entry.path(), entry.depth() > 0);
        let relative = path.strip_prefix(root).unwrap_or(path).to_owned();
        if entry.file_type().is_dir() {
            if below_root && entry.file_name() == ".git" {
                listing
                    .warnings
                    .push(about(path, "left out, since its history is of the old files"));
                walk.skip_current_dir();
            } else if below_root && output.is_some_and(|output| is_same_file(path, output)) {
                walk.skip_current_dir();
            } else {
                listing.folders.push(relative);
            }
        } else if !entry.file_type().is_file() {
            listing.warnings.push(about(path, "left out, since it is not a regular file"));
        } else if !entry.file_name().as_encoded_bytes().starts_with(TEMPORARY_PREFIX.as_bytes()) {
            listing.files.push(relative);
        }
    }
    match listing.errors.first() {
        Some(error) if Path::new(&error.file) == root => Err(error.clone()),
        _ => Ok(listing),
    }
}
