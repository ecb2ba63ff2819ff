//! Reads the tensors of a file of any container, in their logical order, wherever their bytes lie.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock};

use halfcast::{Converter, Format};

use crate::formats::checkpoint::tile::Tile;
use crate::formats::tensors::members::Members;
use crate::formats::{ReadAnywhere, ReadBlocks, Tensor};
use crate::io::Source;
use crate::support::{Result, lock, resize};

/// The most bytes of a scattered tensor that are gathered for a caller who reads it in logical order.
const BAND: u64 = 16 << 20;

/// The values of such a band, which the first thread to need them gathers.
type Gathered = Arc<OnceLock<Result<Vec<u8>>>>;

pub(crate) struct Reader<'a> {
    source: &'a Source<'a>,
    tensors: Vec<&'a Tensor>,
    members: Members<'a>,
    /// By its tensor's address and its start, each with the bytes read of it. It is dropped after the last.
    bands: Mutex<HashMap<(usize, u64), (Gathered, u64)>>,
}

impl<'a> Reader<'a> {
    pub fn new(source: &'a Source<'a>, tensors: Vec<&'a Tensor>) -> Self {
        Self { source, tensors, members: Members::new(source), bands: Mutex::default() }
    }

    fn read_stored(&self, tensor: &Tensor, at: u64, block: &mut [u8]) -> Result<()> {
        match &tensor.member {
            Some(member) => self.members.read(member, tensor.offset + at, block),
            None => self.source.read_at(tensor.offset + at, block),
        }
    }

    /// Casts as PyTorch does: to the nearest, and past the range to infinity or NaN.
    fn read_cast(&self, stored: &Tensor, loaded: &Tensor, at: u64, block: &mut [u8]) -> Result<()> {
        let [from, to] = [stored, loaded].map(|it| it.dtype.format().unwrap_or(Format::F32));
        let mut values = vec![0; block.len() / to.size() * from.size()];
        self.read_at(stored, at / to.size() as u64 * from.size() as u64, &mut values)?;
        let converter = Converter::new().parallel(false).target_endian(loaded.order);
        Ok(converter.convert_bytes_uncounted(from, &values, to, block)?)
    }

    /// Reads a stretch of a scattered tensor out of the bands that hold it.
    fn read_bands(
        &self,
        tensor: &Tensor,
        whole: &Tile,
        mut at: u64,
        mut block: &mut [u8],
    ) -> Result<()> {
        // Each band would inflate the member from its start.
        let limit = if tensor.is_deflated() { u64::MAX } else { BAND };
        while !block.is_empty() {
            let band = whole.band_at(at, limit);
            let len = (band.start + band.bytes() - at).min(block.len() as u64);
            let cell = {
                let mut all = lock(&self.bands);
                let key = (std::ptr::from_ref(tensor).addr(), band.start);
                let (cell, read) = all.entry(key).or_default();
                let cell = Arc::clone(cell);
                *read += len;
                if *read >= band.bytes() {
                    all.remove(&key);
                }
                cell
            };
            let gather = || {
                let (mut values, len) = (Vec::new(), band.bytes().try_into().unwrap_or(usize::MAX));
                self.read_tile(tensor, &band, resize(&mut values, len)?).map(|()| values)
            };
            let values = cell.get_or_init(gather).as_ref().map_err(Clone::clone)?;
            let (part, rest) = block.split_at_mut(len as usize);
            part.copy_from_slice(&values[(at - band.start) as usize..][..part.len()]);
            (at, block) = (at + len, rest);
        }
        Ok(())
    }
}

impl ReadAnywhere for Reader<'_> {
    fn read_at(&self, tensor: &Tensor, at: u64, block: &mut [u8]) -> Result<()> {
        if let Some(stored) = &tensor.cast_from {
            return self.read_cast(stored, tensor, at, block);
        } else if let Some(whole) = tensor.scattered() {
            return self.read_bands(tensor, &whole, at, block);
        }
        self.read_stored(tensor, at, block)?;
        tensor.view.iter().for_each(|view| view.apply(block));
        Ok(())
    }

    fn read_tile(&self, tensor: &Tensor, tile: &Tile, values: &mut [u8]) -> Result<()> {
        tile.gather(values, &mut |at, block| self.read_stored(tensor, at, block))?;
        tensor.view.iter().for_each(|view| view.apply(values));
        Ok(())
    }
}

impl ReadBlocks for Reader<'_> {
    fn read(&mut self, tensor: &Tensor, at: u64, block: &mut [u8]) -> Result<usize> {
        self.read_at(tensor, at, block).map(|()| block.len())
    }

    fn finish(&mut self) -> Result<()> {
        let mut members = self.tensors.iter().filter_map(|tensor| tensor.member.as_deref());
        members.try_for_each(|member| self.members.check(member))
    }

    fn shared(&self) -> Option<&dyn ReadAnywhere> {
        if self.tensors.iter().any(|it| it.is_deflated()) { None } else { Some(self) }
    }
}
