//! Lists the members of a ZIP archive, reads any part of them, and checks their checksums.

use std::collections::{BTreeMap, HashMap};
use std::io::{self, BufReader, Read, Take};
use std::sync::Mutex;

use flate2::Crc;
use flate2::bufread::DeflateDecoder;
use zip::read::ZipFile;
use zip::result::ZipError;
use zip::{CompressionMethod, ZipArchive};

use crate::formats::checkpoint::Member;
use crate::io::{Source, SourceReader};
use crate::support::limits::{self, DEFLATE_RATIO};
use crate::support::{BLOCK, Error, ErrorKind, Result, fail, invalid, lock};

pub(super) type Archive<'a> = ZipArchive<BufReader<SourceReader<'a>>>;

const WRONG_SIZE: &str = "it does not have the size that the archive declares";

/// Not a `From`, which would make that crate's type part of our public names.
pub(super) fn zip_error(error: ZipError) -> Error {
    match error {
        ZipError::Io(error) => error.into(),
        ZipError::UnsupportedArchive(what) => Error::new(ErrorKind::Unsupported, what),
        other => invalid(format!("{other}; the download may be incomplete")),
    }
}

/// Calls `visit` with each member, and a reader of it.
pub(super) fn each<T>(
    source: &Source<'_>,
    mut visit: impl FnMut(Member, ZipFile<'_, BufReader<SourceReader<'_>>>) -> Result<T>,
) -> Result<Vec<T>> {
    // Each member's header is a short read in another place.
    let mut archive = Archive::new(BufReader::with_capacity(1024, source.reader(0).into_inner()))
        .map_err(zip_error)?;
    limits::TENSORS.check(archive.len() as u64)?;
    // Members that share their bytes could make a small file take for ever.
    if archive.has_duplicate_names() || archive.has_overlapping_entries().map_err(zip_error)? {
        fail!(Invalid, "two of its members have one name, or share their bytes");
    }
    let indices = 0..archive.len();
    let one = |index| {
        let name = archive
            .name_for_index(index)
            .transpose()
            .map_err(zip_error)?
            .unwrap_or_default()
            .into_owned();
        let mut open = || {
            let file = archive.by_index(index).map_err(zip_error)?;
            let (stored, start) = (file.compressed_size(), file.data_start().unwrap_or(0));
            let (size, crc) = (file.size(), Some(file.crc32()));
            let deflated = file.compression() == CompressionMethod::Deflated;
            limits::MEMBER.check(size)?;
            if stored > source.len || size / DEFLATE_RATIO > stored {
                fail!(Invalid, "it declares more data than the file can hold");
            } else if !deflated && size != stored {
                fail!(Invalid, "{WRONG_SIZE}");
            }
            visit(Member { name: name.clone(), start, stored, size, deflated, crc }, file)
        };
        open().map_err(|error: Error| error.within(format_args!("member {name:?}")))
    };
    indices.map(one).collect()
}

/// A member's checksum, put together from those of the blocks that threads read in any order.
#[derive(Default)]
struct Sum {
    /// Of the first `done` bytes.
    crc: Crc,
    done: u64,
    /// Later blocks by their starts, each with its end.
    waiting: BTreeMap<u64, (u64, Crc)>,
}

/// The deflated member that was read last.
struct Inflating<'a> {
    start: u64,
    decoder: DeflateDecoder<BufReader<Take<SourceReader<'a>>>>,
}

/// Reads members. One that is deflated is best read forwards, since going back starts it again.
pub(crate) struct Members<'a> {
    source: &'a Source<'a>,
    /// By the members' starts.
    sums: Mutex<HashMap<u64, Sum>>,
    inflating: Mutex<Option<Inflating<'a>>>,
}

impl<'a> Members<'a> {
    pub fn new(source: &'a Source<'a>) -> Self {
        Self { source, sums: Mutex::default(), inflating: Mutex::default() }
    }

    pub fn read(&self, member: &Member, at: u64, block: &mut [u8]) -> Result<()> {
        /// So many blocks may wait for one before them, which no tensor may cover.
        const MOST_WAITING: usize = 1024;
        self.fetch(member, at, block)?;
        while self.with_sum(member, |sum| sum.waiting.len()) > MOST_WAITING {
            self.fill_gap(member)?;
        }
        Ok(())
    }

    /// Reads whatever of a member has not been read, and compares the checksum.
    pub fn check(&self, member: &Member) -> Result<()> {
        let Some(crc) = member.crc else { return Ok(()) };
        let check = || {
            while self.with_sum(member, |sum| sum.done) < member.size {
                self.fill_gap(member)?;
            }
            if self.with_sum(member, |sum| sum.crc.sum()) != crc {
                fail!(Invalid, "its checksum is wrong, so the file is damaged");
            }
            Ok(())
        };
        check().map_err(|error: Error| error.within(format_args!("member {:?}", member.name)))
    }

    pub fn whole(&'a self, member: &'a Member) -> impl Read + 'a {
        struct Whole<'a>(&'a Members<'a>, &'a Member, u64);

        impl Read for Whole<'_> {
            fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
                let Self(members, member, at) = self;
                let len = (member.size - *at).min(buffer.len() as u64) as usize;
                members.read(member, *at, &mut buffer[..len]).map_err(io::Error::other)?;
                *at += len as u64;
                Ok(len)
            }
        }
        Whole(self, member, 0)
    }

    fn with_sum<T>(&self, member: &Member, look: impl FnOnce(&mut Sum) -> T) -> T {
        look(lock(&self.sums).entry(member.start).or_default())
    }

    /// Reads the first block that the checksum lacks.
    fn fill_gap(&self, member: &Member) -> Result<()> {
        let (start, end) = self.with_sum(member, |sum| {
            (sum.done, sum.waiting.keys().next().copied().unwrap_or(member.size))
        });
        self.fetch(member, start, &mut vec![0; (end - start).min(BLOCK as u64) as usize])
    }

    fn fetch(&self, member: &Member, at: u64, block: &mut [u8]) -> Result<()> {
        if !member.deflated {
            self.source.read_at(member.start + at, block)?;
            self.add(member, at, block);
            return Ok(());
        }
        let mut current = lock(&self.inflating);
        current.take_if(|it| it.start != member.start || it.decoder.total_out() > at);
        let Inflating { decoder, .. } = current.get_or_insert_with(|| {
            let stored = self.source.reader(member.start).into_inner().take(member.stored);
            let decoder = DeflateDecoder::new(BufReader::with_capacity(1 << 16, stored));
            Inflating { start: member.start, decoder }
        });
        let first = decoder.total_out();
        let mut inflate = |at: u64, block: &mut [u8]| {
            let is_last = at + block.len() as u64 == member.size;
            match decoder.read_exact(block) {
                Err(error) if error.kind() != io::ErrorKind::UnexpectedEof => {
                    return Err(error.into());
                }
                read if read.is_err() || (is_last && decoder.read(&mut [0])? > 0) => {
                    fail!(Invalid, "{WRONG_SIZE}")
                }
                _ => self.add(member, at, block),
            }
            Ok(())
        };
        for passed in (first..at).step_by(BLOCK) {
            inflate(passed, &mut vec![0; (at - passed).min(BLOCK as u64) as usize])?;
        }
        inflate(at, block)
    }

    /// Adds a block to its member's checksum. The lock is not held while the bytes are summed.
    fn add(&self, member: &Member, at: u64, block: &[u8]) {
        let (start, end) = (at.max(self.with_sum(member, |sum| sum.done)), at + block.len() as u64);
        if member.crc.is_none() || start >= end {
            return;
        }
        let mut crc = Crc::new();
        crc.update(&block[(start - at) as usize..]);
        self.with_sum(member, |sum| {
            sum.waiting.insert(start, (end, crc));
            while let Some(first) = sum.waiting.first_entry().filter(|it| *it.key() <= sum.done) {
                let (start, (end, crc)) = first.remove_entry();
                if start == sum.done {
                    sum.crc.combine(&crc);
                    sum.done = end;
                }
            }
        });
    }
}
