//! An output file that appears whole or not at all.

use std::fs::{self, File, Permissions};
use std::io::{self, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

use tempfile::TempPath;

use super::source::{Source, seek};
use crate::error::{At, Error, ErrorKind, Result, fail};
use crate::limits::BLOCK;
use crate::options::Existing;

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

pub(crate) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// A file's path with its folder resolved, but not its own name if that is a link.
pub(crate) fn real_name(path: &Path) -> io::Result<PathBuf> {
    Ok(folder_of(path).canonicalize()?.join(path.file_name().unwrap_or_default()))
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

fn exists(path: &Path) -> Error {
    Error::new(
        ErrorKind::Exists,
        "it exists; use --force to replace it or --skip-existing to leave it",
    )
    .at(path)
}

/// Whether `output` is to be written, or skipped.
pub(crate) fn is_wanted(input: &Path, output: &Path, existing: Existing) -> Result<bool> {
    if output.symlink_metadata().is_err() {
        return Ok(true);
    }
    if output.metadata().is_ok_and(|metadata| !metadata.is_file()) {
        fail!(Exists, "the output {} exists and is not a regular file", output.display());
    }
    match existing {
        Existing::Force => Ok(true),
        _ if input.is_file() && same_file::is_same_file(input, output).unwrap_or(false) => {
            fail!(Exists, "the output is the input itself; use --force to convert it in place")
        }
        Existing::Skip => Ok(false),
        // A pattern that matches two files makes the second the output.
        Existing::Refuse
            if folder_of(input) == folder_of(output)
                && input.extension().is_some_and(|it| Some(it) == output.extension()) =>
        {
            let advice = "it exists; if both files are inputs, name a folder last, and otherwise --force replaces this one";
            Err(Error::new(ErrorKind::Exists, advice).at(output))
        }
        Existing::Refuse => Err(exists(output)),
    }
}

impl Sink {
    pub fn create(path: &Path) -> Result<Self> {
        let (file, temporary) = match nameless::create(folder_of(path)) {
            Some(file) => (file, None),
            None => {
                let create = |name: &Path| File::create_new(name);
                let (file, name) =
                    temporary().make_in(folder_of(path), create).at(path)?.into_parts();
                (file, Some(name))
            }
        };
        let sink = Self { file, temporary, path: path.to_owned(), len: AtomicU64::new(0) };
        if let Some(old) = path.symlink_metadata().ok().filter(fs::Metadata::is_file) {
            sink.set_permissions(old.permissions());
        }
        Ok(sink)
    }

    /// Some file systems have no permissions, which is no reason to fail.
    pub fn set_permissions(&self, permissions: Permissions) {
        _ = self.file.set_permissions(permissions);
    }

    /// Claims the space at once, which makes the writes cheaper and finds a full disk early.
    pub fn reserve(&self, len: u64) -> Result<()> {
        if len > BLOCK as u64 { nameless::reserve(&self.file, len).at(&self.path) } else { Ok(()) }
    }

    pub fn write_at(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        Ok(self.writer(offset).write_all(bytes)?)
    }

    pub fn writer(&self, position: u64) -> Writer<'_> {
        Writer { sink: self, position }
    }

    /// Makes this a copy of `source`.
    pub fn copy(&self, source: &Source<'_>) -> Result<()> {
        self.reserve(source.len)?;
        let mut block = vec![0; source.len.min(BLOCK as u64) as usize];
        for offset in (0..source.len).step_by(BLOCK) {
            let block = &mut block[..(source.len - offset).min(BLOCK as u64) as usize];
            source.read_at(offset, block)?;
            self.write_at(offset, block)?;
        }
        Ok(())
    }

    /// Gives the file its name, which replaces a link rather than what it points to. Returns its size.
    pub fn commit(self, existing: Existing, sync: bool) -> Result<u64> {
        let (path, len) = (self.path.clone(), self.len.load(Ordering::Relaxed));
        match self.persist(existing, sync) {
            Ok(()) => Ok(len),
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                if existing == Existing::Refuse { Err(exists(&path)) } else { Ok(len) }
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

pub(crate) struct Writer<'a> {
    sink: &'a Sink,
    pub position: u64,
}

impl Write for Writer<'_> {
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

impl Seek for Writer<'_> {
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

    pub fn create(folder: &Path) -> Option<File> {
        let flags = OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC;
        let file = File::from(rustix::fs::open(folder, flags, Mode::from_raw_mode(0o666)).ok()?);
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

    pub fn create(_folder: &Path) -> Option<File> {
        None
    }

    pub fn link(_file: &File, _name: &Path) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn reserve(file: &File, len: u64) -> io::Result<()> {
        file.set_len(len)
    }
}
