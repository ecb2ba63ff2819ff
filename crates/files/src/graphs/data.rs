//! Reads the values of a model's tensors, be they in its own file, coded there, or in files beside it.

use std::collections::HashMap;
use std::ops::Range;
use std::path::{Component, Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use crate::formats::checkpoint::tile::Tile;
use crate::formats::onnx::{self, Constant, Data, Model};
use crate::formats::{Dtype, ReadAnywhere, Tensor};
use crate::io::{Source, folder_of};
use crate::request::Tracker;
use crate::support::{At, Result, counted, fail, invalid, limits, lock, product};

/// ONNX's numbers for the types that are not floats.
#[rustfmt::skip]
const TYPES: [(u64, Dtype); 9] = [
    (2, Dtype::U8), (3, Dtype::I8), (4, Dtype::Unsigned(2)), (5, Dtype::Signed(2)), (6, Dtype::Signed(4)), (7, Dtype::Signed(8)),
    (onnx::BOOL, Dtype::Bool), (12, Dtype::Unsigned(4)), (13, Dtype::Unsigned(8)),
];

/// The bits in a value of each of the remaining types, which are carried as bytes.
const BITS: [(u64, &[u64]); 6] = [
    (2, &[25, 26]),
    (4, &[21, 22, 23]),
    (6, &[27, 28]),
    (8, &[17, 18, 19, 20, 24]),
    (64, &[14]),
    (128, &[15]),
];

/// The file of external data at a `location`. It must lie in the model's folder, or beside the file that
/// the model is a link to, as in the cache of a model hub.
fn locate(model: &Path, location: &str) -> Result<PathBuf> {
    let (path, folder) = (folder_of(model).join(location), folder_of(model));
    let is_below = Path::new(location)
        .components()
        .all(|it| matches!(it, Component::Normal(_) | Component::CurDir));
    let outside =
        || invalid(format!("its external data at {location:?} lies outside the model's folder"));
    let real = match path.canonicalize() {
        _ if !is_below => return Err(outside()),
        Ok(real) if real.is_file() => real,
        _ => fail!(
            Invalid,
            "its external data, {location:?}, is missing; the download may be incomplete"
        ),
    };
    let is_within =
        real.starts_with(folder.canonicalize()?) || real.parent() == model.canonicalize()?.parent();
    if is_within { Ok(path) } else { Err(outside()) }
}

/// The files that hold a model's external data. None if that cannot be told.
pub(crate) fn files_of(path: &Path) -> Option<Vec<PathBuf>> {
    let source = Source::open(path, Tracker::unwatched()).ok()?;
    Some(
        Values::new(path, &source, &onnx::open(&source).ok()?)
            .ok()?
            .files()
            .map(Path::to_owned)
            .collect(),
    )
}

/// A file of external data, as it was when the model was opened.
struct File {
    path: PathBuf,
    len: u64,
    modified: Option<SystemTime>,
}

enum Place {
    Inline(u64),
    Coded(Vec<Range<u64>>),
    /// The place of a file, and the offset in it.
    External(usize, u64),
}

/// The `offset` of each of its tensors is that tensor's place among the model's.
pub(super) struct Values<'a> {
    source: &'a Source<'a>,
    files: Vec<File>,
    places: Vec<Place>,
    /// None for those whose values are carried unread.
    pub tensors: Vec<Option<Tensor>>,
    /// The coded tensor that was read last.
    decoded: Mutex<(u64, Arc<Vec<u8>>)>,
}

impl<'a> Values<'a> {
    pub fn new(path: &Path, source: &'a Source<'a>, model: &Model) -> Result<Self> {
        let decoded = Mutex::new((u64::MAX, Arc::default()));
        let mut values =
            Self { source, files: Vec::new(), places: Vec::new(), tensors: Vec::new(), decoded };
        let mut known = HashMap::new();
        for own in &model.tensors {
            values
                .add(path, own, &mut known)
                .map_err(|error| error.within(format_args!("tensor {:?}", own.name)))?;
        }
        // Tensors may share their data, but a small file must not ask for a vast output.
        let stored = values.files.iter().fold(source.len, |sum, it| sum.saturating_add(it.len));
        let wanted =
            values.tensors.iter().flatten().fold(0_u64, |sum, it| sum.saturating_add(it.bytes));
        if wanted / limits::VIEW_RATIO > stored.saturating_add(limits::VIEW_ALLOWANCE) {
            fail!(Invalid, "its tensors repeat the same external data too often");
        }
        Ok(values)
    }

    fn add<'m>(
        &mut self,
        model: &Path,
        own: &'m Constant,
        known: &mut HashMap<&'m str, usize>,
    ) -> Result<()> {
        let other = || {
            TYPES
                .iter()
                .find(|it| it.0 == own.kind)
                .map_or(Dtype::Named(format!("type {}", own.kind)), |it| it.1.clone())
        };
        let dtype = onnx::format_of(own.kind).map_or_else(other, Dtype::Float);
        let packed = BITS.iter().find(|it| it.1.contains(&own.kind)).map(|it| it.0);
        let bits = dtype.size().map(|size| 8 * size).or(packed);
        let needed = bits
            .map(|bits| product(&own.shape).map(|values| (values * bits).div_ceil(8)))
            .transpose()?;
        let (place, bytes) = match &own.data {
            Data::Inline(range) => (Place::Inline(range.start), Some(range.end - range.start)),
            Data::Coded(ranges) => (
                Place::Coded(ranges.clone()),
                needed.filter(|_| dtype.format().is_some_and(|it| it.size() < 8)),
            ),
            Data::Other => {
                (Place::Inline(0), needed.filter(|&it| it == 0 && dtype.format().is_some()))
            }
            Data::External { location, offset, len } => {
                if !known.contains_key(&location[..]) {
                    let path = locate(model, location)?;
                    let metadata = path.metadata().at(&path)?;
                    known.insert(location, self.files.len());
                    self.files.push(File {
                        path,
                        len: metadata.len(),
                        modified: metadata.modified().ok(),
                    });
                }
                let (at, size) = (known[&location[..]], self.files[known[&location[..]]].len);
                let len = len.or(needed).unwrap_or(size.saturating_sub(*offset));
                if let missing @ 1.. = offset.saturating_add(len).saturating_sub(size) {
                    let missing = counted(missing, "byte");
                    fail!(
                        Invalid,
                        "its external data ends {missing} past the end of {location:?}; the download may be incomplete"
                    );
                }
                (Place::External(at, *offset), Some(len))
            }
        };
        let (name, shape, offset) = (own.name.clone(), own.shape.clone(), self.places.len() as u64);
        self.tensors.push(bytes.map(|bytes| Tensor {
            name,
            dtype,
            shape,
            bytes,
            offset,
            ..Tensor::default()
        }));
        self.places.push(place);
        Ok(())
    }

    pub fn files(&self) -> impl Iterator<Item = &Path> {
        self.files.iter().map(|it| &*it.path)
    }

    /// Fails if another program has written to a file of external data.
    pub fn check_unchanged(&self) -> Result<()> {
        for File { path, len, modified } in &self.files {
            let now = path.metadata().at(path)?;
            if (now.len(), now.modified().ok()) != (*len, *modified) {
                return Err(invalid(
                    "it changed while it was read; another program may be writing it",
                )
                .at(path));
            }
        }
        Ok(())
    }
}

impl ReadAnywhere for Values<'_> {
    fn read_at(&self, tensor: &Tensor, at: u64, block: &mut [u8]) -> Result<()> {
        match &self.places[tensor.offset as usize] {
            Place::Inline(start) => self.source.read_at(start + at, block),
            // Some models have a file for each tensor, and more of those than may be open at once.
            &Place::External(file, start) => {
                let path = &self.files[file].path;
                self.source.open_other(path).and_then(|it| it.read_at(start + at, block)).at(path)
            }
            Place::Coded(ranges) => {
                let mut last = lock(&self.decoded);
                if last.0 != tensor.offset {
                    let size = tensor.dtype.size().unwrap_or(1) as usize;
                    let values = onnx::decode_values(self.source, ranges, size, tensor.bytes);
                    *last =
                        (
                            tensor.offset,
                            Arc::new(values.map_err(|it| {
                                it.within(format_args!("tensor {:?}", tensor.name))
                            })?),
                        );
                }
                let values = Arc::clone(&last.1);
                drop(last);
                block.copy_from_slice(&values[at as usize..][..block.len()]);
                Ok(())
            }
        }
    }

    fn read_tile(&self, tensor: &Tensor, tile: &Tile, values: &mut [u8]) -> Result<()> {
        tile.gather(values, &mut |at, block| self.read_at(tensor, at, block))
    }
}
