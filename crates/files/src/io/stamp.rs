//! Tells whether a file is still the one that a plan saw, also from another machine.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use super::source::Source;
use crate::request::Tracker;
use crate::support::{At, Result, fail};

/// Bytes at each end of a file that its checksum covers.
const END: u64 = 32 << 10;

/// It holds no device or inode, since those differ between the machines that mount one file system.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Stamp {
    len: u64,
    checksum: u32,
    /// When it was written. None if the checksum covers the whole file.
    modified: Option<Duration>,
}

impl Stamp {
    /// None if the file cannot be read.
    pub fn take(path: &Path) -> Option<Self> {
        Self::of(&Source::open(path, Tracker::unwatched()).ok()?).ok()
    }

    fn of(source: &Source<'_>) -> Result<Self> {
        let (len, mut crc) = (source.len, flate2::Crc::new());
        let (head, tail) = (0..len.min(END), len.saturating_sub(END).max(END.min(len))..len);
        for range in [head, tail] {
            let mut bytes = vec![0; (range.end - range.start) as usize];
            source.read_unwatched(range.start, &mut bytes)?;
            crc.update(&bytes);
        }
        let modified = source.metadata.modified().ok().filter(|_| len > 2 * END);
        let modified = modified.and_then(|time| time.duration_since(SystemTime::UNIX_EPOCH).ok());
        Ok(Self { len, checksum: crc.sum(), modified })
    }

    fn matches(self, other: Self) -> bool {
        // A network protocol may cut a time short, to microseconds or to whole seconds.
        let is_same_time = self.modified.zip(other.modified).is_none_or(|(one, other)| {
            let is_coarse = one.subsec_nanos() == 0 || other.subsec_nanos() == 0;
            one.as_micros() == other.as_micros() || (is_coarse && one.as_secs() == other.as_secs())
        });
        (self.len, self.checksum) == (other.len, other.checksum) && is_same_time
    }
}

/// The files that a task reads, as its plan saw them. One that could not be read has no stamp.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Stamps(pub BTreeMap<PathBuf, Option<Stamp>>);

impl Stamps {
    /// For reading that follows no plan.
    pub const NONE: &Self = &Self(BTreeMap::new());

    /// Opens a file, and fails if the plan saw another under that name.
    pub fn open<'a>(&self, path: &Path, tracker: &'a Tracker<'a>) -> Result<Source<'a>> {
        let open = || {
            let source = Source::open(path, tracker)?;
            if let Some(planned) = self.0.get(path) {
                let found = Stamp::of(&source)?;
                if !planned.is_some_and(|planned| planned.matches(found)) {
                    fail!(
                        Invalid,
                        "it has changed since the conversion was planned; run that again"
                    );
                }
            }
            Ok(source)
        };
        open().at(path)
    }
}
