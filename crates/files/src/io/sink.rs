//! An output file that appears whole or not at all.

use std::fs::{File, Metadata};
use std::io::{self, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

use tempfile::TempPath;

use super::identity::folder_of;
use super::permissions;
use super::source::{Source, seek};
use crate::request::Existing;
use crate::support::{At, BLOCK, Error, ErrorKind, Result};

/// Temporary files start with this, so that a walk can pass over any that a kill has left.
pub(crate) const TEMPORARY_PREFIX: &str = ".halfcast-";

/// Dropping it leaves nothing behind.
pub(crate) struct Sink {
    file: File,
    /// None while the file has no name.
    temporary: Option<TempPath>,
    path: PathBuf,
    len: AtomicU64,
}

fn temporary() -> tempfile::Builder<'static, 'static> {
    let mut builder = tempfile::Builder::new();
    builder.prefix(TEMPORARY_PREFIX).suffix(".tmp");
    builder
}

/// Whether the file system that `folder` is on, or will be, takes no notice of letter case.
pub(crate) fn folds_case(folder: &Path) -> bool {
    let existing = folder.ancestors().find(|folder| folder.is_dir()).unwrap_or(Path::new("."));
    temporary().tempfile_in(existing).is_ok_and(|probe| probe.path().with_extension("TMP").exists())
}

pub(crate) fn output_exists(path: &Path) -> Error {
    Error::new(
        ErrorKind::Exists,
        "it exists; use --force to replace it or --skip-existing to leave it",
    )
    .at(path)
}

impl Sink {
    /// `input` describes the file that it is made from, if there is one.
    pub fn create(path: &Path, input: Option<&Metadata>) -> Result<Self> {
        let old = path.symlink_metadata().ok().filter(Metadata::is_file);
        let mode = permissions::initial_mode(input, old.as_ref());
        let (file, temporary) = match nameless::create(folder_of(path), mode) {
            Some(file) => (file, None),
            None => {
                let create = |name: &Path| permissions::create_file(name, mode);
                let (file, name) =
                    temporary().make_in(folder_of(path), create).at(path)?.into_parts();
                (file, Some(name))
            }
        };
        if let Some(old) = old {
            permissions::inherit(&file, &old);
        }
        Ok(Self { file, temporary, path: path.to_owned(), len: AtomicU64::new(0) })
    }

    /// The name that it will get.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Claims the space at once, which makes the writes cheaper and finds a full disk early.
    pub fn reserve(&self, len: u64) -> Result<()> {
        if len > BLOCK as u64 { nameless::reserve(&self.file, len).at(&self.path) } else { Ok(()) }
    }

    pub fn write_at(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        Ok(self.writer(offset).write_all(bytes)?)
    }

    pub fn writer(&self, position: u64) -> SinkWriter<'_> {
        SinkWriter { sink: self, position }
    }

    /// Makes this a copy of `source`.
    pub fn copy(&self, source: &Source<'_>) -> Result<()> {
        self.reserve(source.len)?;
        self.copy_range(source, 0..source.len, 0)
    }

    /// Writes a part of `source` at `offset`.
    pub fn copy_range(&self, source: &Source<'_>, range: Range<u64>, offset: u64) -> Result<()> {
        let mut block = vec![0; (range.end - range.start).min(BLOCK as u64) as usize];
        for at in range.clone().step_by(BLOCK) {
            let block = &mut block[..(range.end - at).min(BLOCK as u64) as usize];
            source.read_at(at, block)?;
            self.write_at(offset + at - range.start, block)?;
        }
        Ok(())
    }

    /// Gives the file its name, which replaces a link rather than what it points to. Returns its size.
    pub fn commit(self, existing: Existing, sync: bool) -> Result<u64> {
        let (path, len) = (self.path.clone(), self.len.load(Ordering::Relaxed));
        match self.persist(existing, sync) {
            Ok(()) => Ok(len),
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                if existing == Existing::Refuse { Err(output_exists(&path)) } else { Ok(len) }
            }
            // Access denied, and a sharing violation.
            Err(error) if cfg!(windows) && matches!(error.raw_os_error(), Some(5 | 32)) => {
                Err(Error::from(error)
                    .within("another program may have it open, or it is read-only")
                    .at(&path))
            }
            Err(error) => Err(error).at(&path),
        }
    }

    fn persist(self, existing: Existing, sync: bool) -> io::Result<()> {
        let folder = folder_of(&self.path);
        if sync {
            self.file.sync_all()?;
        }
        let name = match self.temporary {
            Some(name) => name,
            None => temporary()
                .make_in(folder, |name| nameless::link(&self.file, name))?
                .into_temp_path(),
        };
        drop(self.file);
        if existing == Existing::Force {
            name.persist(&self.path)?;
        } else if let Err(refused) = name.persist_noclobber(&self.path) {
            // Some file systems can neither link nor rename without replacing.
            if self.path.symlink_metadata().is_ok() {
                return Err(io::ErrorKind::AlreadyExists.into());
            }
            refused.path.persist(&self.path)?;
        }
        if sync && cfg!(unix) {
            File::open(folder)?.sync_all()?;
        }
        Ok(())
    }
}

pub(crate) struct SinkWriter<'a> {
    sink: &'a Sink,
    pub position: u64,
}

impl Write for SinkWriter<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let Sink { file, path, .. } = self.sink;
        #[cfg(unix)]
        let written = std::os::unix::fs::FileExt::write_at(file, bytes, self.position);
        #[cfg(windows)]
        let written = std::os::windows::fs::FileExt::seek_write(file, bytes, self.position);
        let len =
            written.map_err(|error| io::Error::new(error.kind(), Error::from(error).at(path)))?;
        self.position += len as u64;
        self.sink.len.fetch_max(self.position, Ordering::Relaxed);
        Ok(len)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Seek for SinkWriter<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        seek(&mut self.position, self.sink.len.load(Ordering::Relaxed), to)
    }
}

/// Files that get a name only once they are whole, so that not even a kill leaves one behind.
#[cfg(target_os = "linux")]
mod nameless {
    use std::fs::File;
    use std::io;
    use std::os::fd::AsRawFd;
    use std::path::{Path, PathBuf};

    use rustix::fs::{AtFlags, CWD, FallocateFlags, Mode, OFlags};
    use rustix::io::Errno;

    fn handle(file: &File) -> PathBuf {
        format!("/proc/self/fd/{}", file.as_raw_fd()).into()
    }

    pub fn create(folder: &Path, mode: u32) -> Option<File> {
        let flags = OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC;
        let file = File::from(rustix::fs::open(folder, flags, Mode::from_raw_mode(mode)).ok()?);
        handle(&file).symlink_metadata().is_ok().then_some(file)
    }

    pub fn link(file: &File, name: &Path) -> io::Result<()> {
        Ok(rustix::fs::linkat(CWD, handle(file), CWD, name, AtFlags::SYMLINK_FOLLOW)?)
    }

    pub fn reserve(file: &File, len: u64) -> io::Result<()> {
        match rustix::fs::fallocate(file, FallocateFlags::empty(), 0, len) {
            Err(error @ (Errno::NOSPC | Errno::DQUOT | Errno::FBIG)) => Err(error.into()),
            _ => Ok(()),
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod nameless {
    use std::fs::File;
    use std::io;
    use std::path::Path;

    pub fn create(_folder: &Path, _mode: u32) -> Option<File> {
        None
    }

    pub fn link(_file: &File, _name: &Path) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn reserve(file: &File, len: u64) -> io::Result<()> {
        file.set_len(len)
    }
}
