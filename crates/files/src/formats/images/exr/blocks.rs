//! Where the blocks of an EXR file lie: the offset tables, and the coordinates before each block.

use super::codec::Codec;
use super::header::{Headers, Part};
use crate::io::{Sink, Source, word};
use crate::support::{Error, Result, fail};

const OFFSET: usize = size_of::<u64>();

/// A block of a part, by its level's index, its column and its row.
#[derive(Clone, Copy)]
pub(crate) struct Block {
    pub part: usize,
    pub level: usize,
    pub column: usize,
    pub row: usize,
}

impl Block {
    /// Its width and height.
    pub fn size(self, part: &Part) -> (usize, usize) {
        let (whole, level) = (part.block_size(), part.levels[self.level].size);
        (whole.0.min(level.0 - self.column * whole.0), whole.1.min(level.1 - self.row * whole.1))
    }

    /// Its place in its part's offset table.
    fn index(self, part: &Part) -> usize {
        let before: usize = part.levels[..self.level]
            .iter()
            .map(|&level| part.grid(level))
            .map(|(across, down)| across * down)
            .sum();
        before + self.row * part.grid(part.levels[self.level]).0 + self.column
    }

    /// The words that stand before its length and its data.
    fn coordinates(self, headers: &Headers) -> Vec<u8> {
        let part = &headers.parts[self.part];
        let level = part.levels[self.level].number;
        let mut words = Vec::from_iter(headers.is_multi_part().then_some(self.part as i32));
        match part.tile {
            Some(_) => {
                words.extend([self.column, self.row, level.0, level.1].map(|number| number as i32))
            }
            None => words.push(part.top + (self.row * part.block_size().1) as i32),
        }
        words.into_iter().flat_map(i32::to_le_bytes).collect()
    }
}

/// How many threads can work on pieces of `bytes` within a bounded memory.
pub(crate) fn affordable(threads: usize, bytes: usize) -> usize {
    const MEMORY: usize = 192 << 20;
    /// A thread's buffers and the results that wait their turn, in pieces.
    const COPIES: usize = 6;
    threads.min(MEMORY / COPIES / bytes.max(1)).max(1)
}

pub(crate) struct Reader<'a> {
    source: &'a Source<'a>,
    pub headers: Headers,
    tables: Vec<Vec<u64>>,
}

impl<'a> Reader<'a> {
    pub fn open(source: &'a Source<'a>) -> Result<Self> {
        let (headers, mut position) = Headers::read(source)?;
        // Each block has an offset, a coordinate and a length.
        let blocks: u64 = headers.parts.iter().map(Part::block_count).sum();
        source.require(position, blocks * 2 * OFFSET as u64, "the least that its blocks need")?;
        let mut tables = Vec::new();
        for part in &headers.parts {
            let table = source.bytes(
                position,
                part.block_count() as usize * OFFSET,
                "the table of blocks",
            )?;
            position += table.len() as u64;
            let offsets: Vec<u64> =
                table.as_chunks().0.iter().map(|&offset| u64::from_le_bytes(offset)).collect();
            if offsets.contains(&0) {
                fail!(
                    Invalid,
                    "some of its blocks were never written; the program that saved it may have been stopped"
                );
            }
            source.require(
                offsets.iter().copied().max().unwrap_or(0),
                OFFSET as u64,
                "the start of the last block",
            )?;
            tables.push(offsets);
        }
        Ok(Self { source, headers, tables })
    }

    pub fn offset(&self, block: Block) -> u64 {
        self.tables[block.part][block.index(&self.headers.parts[block.part])]
    }

    /// Appends a block's lines to `lines`, and returns the block as it was stored.
    pub fn read(&self, block: Block, codec: &mut Codec, lines: &mut Vec<u8>) -> Result<Vec<u8>> {
        let (part, offset, coordinates) =
            (&self.headers.parts[block.part], self.offset(block), block.coordinates(&self.headers));
        let mut read = || {
            let start = self.source.bytes(offset, coordinates.len() + 4, "it")?;
            let (len, size) = (word(&start, coordinates.len()) as usize, block.size(part));
            // Some codecs can grow a block a little, and some writers leave it so.
            if !start.starts_with(&coordinates)
                || len > 2 * size.0 * size.1 * part.pixel_size() + (1 << 16)
            {
                fail!(Invalid, "it is not where the table of blocks says, or is damaged");
            }
            let stored = self.source.bytes(offset + start.len() as u64, len, "it")?;
            codec.decompress(part, size, &stored, lines)?;
            Ok(stored)
        };
        read().map_err(|error: Error| error.within(format_args!("block {}", block.index(part))))
    }
}

pub(crate) struct Writer<'a> {
    sink: &'a Sink,
    pub headers: Headers,
    tables: Vec<Vec<[u8; OFFSET]>>,
    position: u64,
}

impl<'a> Writer<'a> {
    pub fn new(sink: &'a Sink, headers: Headers) -> Self {
        let tables: Vec<_> = headers
            .parts
            .iter()
            .map(|part| vec![[0; OFFSET]; part.block_count() as usize])
            .collect();
        let position = headers.to_bytes().len()
            + tables.iter().map(|table| table.len() * OFFSET).sum::<usize>();
        Self { sink, headers, tables, position: position as u64 }
    }

    /// Appends blocks that are compressed already.
    pub fn write(&mut self, blocks: Vec<(Block, Vec<u8>)>) -> Result<()> {
        let mut bytes = Vec::new();
        for (block, stored) in blocks {
            let offset = self.position + bytes.len() as u64;
            self.tables[block.part][block.index(&self.headers.parts[block.part])] =
                offset.to_le_bytes();
            for piece in [
                &block.coordinates(&self.headers),
                &(stored.len() as u32).to_le_bytes()[..],
                &stored,
            ] {
                bytes.extend_from_slice(piece);
            }
        }
        self.sink.write_at(self.position, &bytes)?;
        self.position += bytes.len() as u64;
        Ok(())
    }

    pub fn finish(self) -> Result<()> {
        self.sink
            .write_at(0, &[&self.headers.to_bytes(), self.tables.concat().as_flattened()].concat())
    }
}

/// Compresses `lines`, which start at the block `first`, into as many blocks as they fill.
pub(crate) fn compress(
    part: &Part,
    first: Block,
    lines: &[u8],
    codec: &mut Codec,
) -> Result<Vec<(Block, Vec<u8>)>> {
    let block_len = first.size(part).0 * first.size(part).1 * part.pixel_size();
    let blocks = lines.chunks(block_len).zip(first.row..).map(|(lines, row)| {
        let block = Block { row, ..first };
        Ok((block, codec.compress(part, block.size(part), lines)?))
    });
    blocks.collect()
}
