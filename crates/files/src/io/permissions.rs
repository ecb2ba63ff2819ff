//! Who may read an output. As with `cp`, a new one gets its input's mode less the umask, and one that
//! is replaced keeps its own mode and owners. Windows takes all that from the folder.

use std::fs::{DirBuilder, File, Metadata};
use std::io;
use std::path::Path;

/// The mode to create an output with. `old` is the file that it will replace.
#[cfg(unix)]
pub(super) fn initial_mode(input: Option<&Metadata>, old: Option<&Metadata>) -> u32 {
    use std::os::unix::fs::MetadataExt;
    match (old, input) {
        // Private, until `inherit` has given it the old file's group.
        (Some(_), _) => 0o600,
        (None, Some(input)) => input.mode() & 0o777,
        (None, None) => 0o666,
    }
}

#[cfg(not(unix))]
pub(super) fn initial_mode(_input: Option<&Metadata>, _old: Option<&Metadata>) -> u32 {
    0
}

#[cfg_attr(not(unix), expect(unused_variables))]
pub(super) fn create_file(path: &Path, mode: u32) -> io::Result<File> {
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, mode);
    options.write(true).create_new(true).open(path)
}

/// Gives `file` the owners and the mode of the one that it replaces, as far as the system allows. Some
/// file systems have neither, which is no reason to fail.
#[cfg_attr(not(unix), expect(unused_variables))]
pub(super) fn inherit(file: &File, old: &Metadata) {
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
        _ = fchown(file, None, Some(old.gid()));
        // What was granted to the old group is not meant for another.
        let has_group = file.metadata().is_ok_and(|new| new.gid() == old.gid());
        let mode = old.mode() & if has_group { 0o777 } else { 0o707 };
        _ = file.set_permissions(PermissionsExt::from_mode(mode));
        _ = fchown(file, Some(old.uid()), None);
    }
}

/// Makes a folder unless it exists, with the mode of the folder `input`. Its owner may always fill it.
#[cfg_attr(not(unix), expect(unused_variables))]
pub(crate) fn create_folder(path: &Path, input: Option<&Path>) -> io::Result<()> {
    let mut builder = DirBuilder::new();
    builder.recursive(true);
    path.parent().map_or(Ok(()), |parent| builder.create(parent))?;
    #[cfg(unix)]
    if let Some(input) = input {
        use std::os::unix::fs::{DirBuilderExt, MetadataExt};
        builder.mode(input.metadata()?.mode() & 0o777 | 0o700);
    }
    builder.create(path)
}
