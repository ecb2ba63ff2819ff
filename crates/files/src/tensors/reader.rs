//! Reads the tensors of a file of any container, in their logical order, wherever their bytes lie.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock};

use halfcast::{Converter, Format};

use crate::error::Result;
use crate::formats::checkpoint::{ReadAnywhere, ReadBlocks, Tensor};
use crate::formats::members::Members;
use crate::formats::view::View;
use crate::io::source::Source;
use crate::locks::lock;

/// The values of a scattered view, which the first thread to need them gathers.
type Gathered = Arc<OnceLock<Result<Vec<u8>>>>;

pub(crate) struct Reader<'a> {
    source: &'a Source<'a>,
    tensors: Vec<&'a Tensor>,
    members: Members<'a>,
    /// By the address of its tensor, each with the bytes that have been read of it. It is dropped after the last.
    gathered: Mutex<HashMap<usize, (Gathered, u64)>>,
}

impl<'a> Reader<'a> {
    pub fn new(source: &'a Source<'a>, tensors: Vec<&'a Tensor>) -> Self {
        Self { source, tensors, members: Members::new(source), gathered: Mutex::default() }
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

    fn read_gathered(&self, tensor: &Tensor, view: &View, at: u64, block: &mut [u8]) -> Result<()> {
        let cell = {
            let (mut all, key) = (lock(&self.gathered), std::ptr::from_ref(tensor).addr());
            let (cell, read) = all.entry(key).or_default();
            let cell = Arc::clone(cell);
            *read += block.len() as u64;
            if *read >= tensor.bytes {
                all.remove(&key);
            }
            cell
        };
        let gather =
            || view.gather(tensor.bytes, |at, window| self.read_stored(tensor, at, window));
        let whole = cell.get_or_init(gather).as_ref().map_err(Clone::clone)?;
        block.copy_from_slice(&whole[at as usize..][..block.len()]);
        Ok(())
    }
}

impl ReadAnywhere for Reader<'_> {
    fn read_at(&self, tensor: &Tensor, at: u64, block: &mut [u8]) -> Result<()> {
        if let Some(stored) = &tensor.cast_from {
            return self.read_cast(stored, tensor, at, block);
        }
        match &tensor.view {
            Some(view) if view.is_scattered() => self.read_gathered(tensor, view, at, block)?,
            _ => self.read_stored(tensor, at, block)?,
        }
        tensor.view.iter().for_each(|view| view.mend(block));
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
        let is_deflated = |it: &&Tensor| it.member.as_ref().is_some_and(|member| member.deflated);
        if self.tensors.iter().any(is_deflated) { None } else { Some(self) }
    }
}
