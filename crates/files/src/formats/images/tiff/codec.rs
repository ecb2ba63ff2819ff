//! Turns one strip or tile into little-endian values. The `tiff` crate's own decoding fails on LZW tiles
//! at an image's edge, and misapplies a predictor where it drops a channel, as it does Photoshop's alpha.

use std::io::{self, Read};

use flate2::bufread::ZlibDecoder;
use weezl::{BitOrder, LzwStatus};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Method {
    None,
    Lzw,
    Deflate,
    Zstandard,
    PackBits,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Predictor {
    None,
    /// Each value is its difference from that of the texel before.
    Values,
    /// A row has the highest byte of each value first, and so on, and each is such a difference.
    Bytes,
}

#[derive(Clone, Copy)]
pub(super) struct Codec {
    pub method: Method,
    pub predictor: Predictor,
    pub is_big_endian: bool,
    /// Bytes in a value, and values in a texel of the strip or tile.
    pub size: usize,
    pub samples: usize,
}

impl Codec {
    /// Fills `rows` from the start of a strip or tile. None if that is damaged.
    pub fn decompress(self, mut stored: &[u8], mut rows: &mut [u8]) -> Option<()> {
        match self.method {
            Method::None => rows.copy_from_slice(stored.get(..rows.len())?),
            Method::Deflate => {
                let mut decoder = ZlibDecoder::new(stored);
                decoder.read_exact(rows).ok()?;
                // Its checksum comes after any rows that pad a tile.
                io::copy(&mut decoder, &mut io::sink()).ok()?;
            }
            Method::Zstandard => zstd::Decoder::with_buffer(stored).ok()?.read_exact(rows).ok()?,
            Method::Lzw => {
                let mut decoder = weezl::decode::Decoder::with_tiff_size_switch(BitOrder::Msb, 8);
                while !rows.is_empty() {
                    let done = decoder.decode_bytes(stored, rows);
                    (stored, rows) = (&stored[done.consumed_in..], &mut rows[done.consumed_out..]);
                    let goes_on = matches!(done.status, Ok(LzwStatus::Ok))
                        || (done.status.is_ok() && done.consumed_out > 0);
                    (goes_on || rows.is_empty()).then_some(())?;
                }
            }
            Method::PackBits => {
                while !rows.is_empty() {
                    match usize::from(*stored.split_off_first()?) {
                        128 => {}
                        code @ ..128 => {
                            rows.split_off_mut(..=code)?.copy_from_slice(stored.split_off(..=code)?)
                        }
                        code => rows.split_off_mut(..257 - code)?.fill(*stored.split_off_first()?),
                    }
                }
            }
        }
        Some(())
    }

    /// Makes a whole row, as it is decompressed, its values.
    pub fn restore(self, row: &mut [u8], scratch: &mut Vec<u8>) {
        let (Self { size, samples, .. }, values) = (self, row.len() / self.size);
        if self.predictor == Predictor::Bytes {
            (samples..row.len()).for_each(|at| row[at] = row[at].wrapping_add(row[at - samples]));
            row.clone_into(scratch);
            for (byte, plane) in scratch.rchunks_exact(values).enumerate() {
                row.chunks_exact_mut(size).zip(plane).for_each(|(value, &it)| value[byte] = it);
            }
            return;
        }
        if self.is_big_endian && size > 1 {
            row.chunks_exact_mut(size).for_each(<[u8]>::reverse);
        }
        if self.predictor == Predictor::Values {
            for start in (samples * size..row.len()).step_by(size) {
                let mut sum = 0;
                for at in start..start + size {
                    sum = (sum >> 8) + u16::from(row[at]) + u16::from(row[at - samples * size]);
                    row[at] = sum as u8;
                }
            }
        }
    }
}
