//! Compresses and decompresses one block of an EXR part.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe, catch_unwind};

use exr::compression::Compression as Known;
use exr::math::RoundingMode;
use exr::meta::BlockDescription;
use exr::meta::attribute::{
    ChannelDescription, IntegerBounds, LevelMode, LineOrder, SampleType, Text, TileDescription,
};
use exr::meta::header::Header;
use halfcast::Format;
use libdeflater::{CompressionLvl, Compressor, Decompressor};
use multiversion::multiversion;

use super::header::{Channel, Part};
use super::method::Method;
use super::{piz, zstandard};
use crate::support::limits::{DEFLATE_RATIO, ZSTD_RATIO};
use crate::support::{Result, fail, invalid, resize};

/// libdeflate's fastest level. Pixels give it few matches to find, so higher ones save little.
const ZIP_LEVEL: i32 = 1;

/// A method cannot expand a byte to more than this many.
fn best_ratio(method: Method) -> u64 {
    match method {
        // One deflated half can stand for 8 × 8 floats.
        Method::DWAA | Method::DWAB => 128 * DEFLATE_RATIO,
        Method::ZSTD => ZSTD_RATIO,
        // Of the others PXR24 does best, which deflates three bytes of four.
        _ => 2 * DEFLATE_RATIO,
    }
}

/// Whether the sizes at the front of a DWA block fit its pixels. The `exr` crate allocates by them.
fn dwa_sizes_fit(part: &Part, (width, height): (usize, usize), stored: &[u8]) -> bool {
    let bytes = width * height * part.pixel_size();
    let coefficients = width.next_multiple_of(8) * height.next_multiple_of(8) * part.channels.len();
    // By their place among the 64-bit fields: the bytes that are only deflated, those in runs with
    // and without the runs' lengths, and the AC and DC coefficients.
    [(1, bytes), (6, 2 * bytes), (7, bytes), (8, coefficients), (9, coefficients)].iter().all(
        |&(field, most)| {
            let size = stored.as_chunks().0.get(field);
            size.is_some_and(|&size| u64::from_le_bytes(size) <= most as u64)
        },
    )
}

thread_local! {
    static IN_THE_CRATE: Cell<bool> = const { Cell::new(false) };
}

/// The `exr` crate panics on some damaged blocks, which becomes the file's error. This keeps those
/// panics from the process's hook, and so is for a program to call, not a library.
pub fn hush_expected_panics() {
    let usual = panic::take_hook();
    panic::set_hook(Box::new(move |info| {
        if !IN_THE_CRATE.get() {
            usual(info);
        }
    }));
}

/// Calls a codec of the `exr` crate on a block, as if that were a whole image.
fn with_the_crate(
    part: &Part,
    size: (usize, usize),
    call: impl FnOnce(Known, &Header, IntegerBounds) -> exr::error::Result<Vec<u8>>,
) -> Result<Vec<u8>> {
    let describe = |channel: &Channel| {
        let kind = match channel.format {
            Some(Format::F16) => SampleType::F16,
            Some(_) => SampleType::F32,
            None => SampleType::U32,
        };
        ChannelDescription::new(Text::from_slice_unchecked(&channel.name), kind, channel.linear)
    };
    let method = part.method.known().unwrap_or(Known::Uncompressed);
    IN_THE_CRATE.set(true);
    let result = catch_unwind(AssertUnwindSafe(|| {
        let header =
            Header::new(Text::default(), size, part.channels.iter().map(describe).collect());
        let tile = TileDescription {
            tile_size: size.into(),
            level_mode: LevelMode::Singular,
            rounding_mode: RoundingMode::Down,
        };
        call(
            method,
            &header.with_encoding(method, BlockDescription::Tiles(tile), LineOrder::Increasing),
            IntegerBounds::from_dimensions(size),
        )
    }));
    IN_THE_CRATE.set(false);
    match result {
        Ok(Ok(bytes)) => Ok(bytes),
        Ok(Err(exr::error::Error::NotSupported(what))) => {
            fail!(Unsupported, "its {} is of a kind that is not read: {what}", part.method)
        }
        _ => fail!(Invalid, "its {} is damaged", part.method),
    }
}

/// One thread's codec state.
#[derive(Default)]
pub(crate) struct Codec {
    compressor: Option<Compressor>,
    decompressor: Option<Decompressor>,
    shuffled: Vec<u8>,
    words: Vec<u16>,
}

impl Codec {
    /// Appends the lines of a block of `size` pixels to `lines`.
    pub fn decompress(
        &mut self,
        part: &Part,
        size: (usize, usize),
        stored: &[u8],
        lines: &mut Vec<u8>,
    ) -> Result<()> {
        let (start, len) = (lines.len(), size.0 * size.1 * part.pixel_size());
        let damaged = || invalid(format!("its {} is damaged", part.method));
        match part.method {
            // A block that would not shrink is stored as it is.
            _ if stored.len() == len => {
                resize(lines, start + len)?[start..].copy_from_slice(stored)
            }
            Method::NONE => {
                fail!(Invalid, "it does not have the size that its pixels need")
            }
            method if len as u64 / best_ratio(method) > stored.len() as u64 => {
                fail!(Invalid, "it has too few bytes for its pixels")
            }
            Method::DWAA | Method::DWAB if !dwa_sizes_fit(part, size, stored) => {
                return Err(damaged());
            }
            Method::ZIPS | Method::ZIP => {
                let shuffled = resize(&mut self.shuffled, len)?;
                if self
                    .decompressor
                    .get_or_insert_with(Decompressor::new)
                    .zlib_decompress(stored, shuffled)
                    != Ok(len)
                {
                    return Err(damaged());
                }
                unshuffle(shuffled, &mut resize(lines, start + len)?[start..]);
            }
            Method::PIZ => {
                let lines = &mut resize(lines, start + len)?[start..];
                piz::decompress(part, size, stored, &mut self.words, lines).ok_or_else(damaged)?;
            }
            Method::ZSTD => {
                zstandard::decompress(
                    part,
                    size,
                    stored,
                    &mut resize(lines, start + len)?[start..],
                )
                .ok_or_else(damaged)?;
            }
            _ => lines.extend(with_the_crate(part, size, |method, header, bounds| {
                method.decompress_image_section_from_le(header, stored.to_vec(), bounds, false)
            })?),
        }
        Ok(())
    }

    pub fn compress(&mut self, part: &Part, size: (usize, usize), lines: &[u8]) -> Result<Vec<u8>> {
        if part.method == Method::ZSTD {
            return zstandard::compress(part, size, lines);
        } else if !matches!(part.method, Method::ZIPS | Method::ZIP) {
            return with_the_crate(part, size, |method, header, bounds| {
                method.compress_image_section_to_le(header, lines.to_vec(), bounds)
            });
        }
        let shuffled = resize(&mut self.shuffled, lines.len())?;
        shuffle(lines, shuffled);
        let compressor = self.compressor.get_or_insert_with(|| {
            Compressor::new(CompressionLvl::new(ZIP_LEVEL).unwrap_or_default())
        });
        let mut stored = vec![0; lines.len()];
        match compressor.zlib_compress(shuffled, &mut stored) {
            Ok(len) if len < lines.len() => stored.truncate(len),
            _ => stored.copy_from_slice(lines),
        }
        Ok(stored)
    }
}

/// ZIP's preparation: the even bytes and then the odd ones, each as 128 more than its difference
/// from the one before. The length is even, since every value's is.
#[multiversion(targets("x86_64+avx2"))]
fn shuffle(lines: &[u8], shuffled: &mut [u8]) {
    let (pairs, (even, odd)) = (lines.as_chunks::<2>().0, shuffled.split_at_mut(lines.len() / 2));
    let difference = |value: u8, before: u8| value.wrapping_sub(before) ^ 128;
    (even[0], odd[0]) = (pairs[0][0], difference(pairs[0][1], pairs[pairs.len() - 1][0]));
    for ((even, odd), (pair, before)) in
        even[1..].iter_mut().zip(&mut odd[1..]).zip(pairs[1..].iter().zip(pairs))
    {
        (*even, *odd) = (difference(pair[0], before[0]), difference(pair[1], before[1]));
    }
}

/// The reverse of [`shuffle`].
#[multiversion(targets("x86_64+avx2"))]
fn unshuffle(shuffled: &[u8], lines: &mut [u8]) {
    let (even, odd) = shuffled.split_at(shuffled.len() / 2);
    // Summing the first half ahead, which vectorises, lets the two running sums go side by side.
    let add = |sum: u8, difference: &u8| sum.wrapping_add(difference ^ 128);
    let mut sums = [128, even.iter().fold(128, add)];
    for (pair, (even, odd)) in lines.as_chunks_mut::<2>().0.iter_mut().zip(even.iter().zip(odd)) {
        sums = [add(sums[0], even), add(sums[1], odd)];
        *pair = sums;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The `exr` crate compresses. Few distinct words take one arithmetic, and many the other.
    #[test]
    fn piz_is_decompressed_at_every_small_size() {
        let channel =
            |(name, format): (&str, _)| Channel { name: name.into(), format, linear: false };
        let channels =
            [("A", Some(Format::F16)), ("B", Some(Format::F32)), ("C", None)].map(channel);
        let part = Part {
            attributes: Vec::new(),
            name: String::new(),
            channels: channels.into(),
            method: Method::PIZ,
            top: 0,
            tile: None,
            levels: Vec::new(),
            bottom_up: false,
        };
        let sizes = (1..20).flat_map(|width| [1, 2, 3, 7, 12, 32].map(|height| (width, height)));
        let (mut state, mut shrunk) = (1_u32, 0);
        for (size, mask) in sizes.map(|it| (it, 3)).chain([((2051, 31), 0xFFFF), ((999, 32), 0xFF)])
        {
            let mut word = |at: usize| {
                state = state.wrapping_mul(747_796_405).wrapping_add(2_891_336_453);
                (if at % 999 < 600 { 2 } else { (state >> 16) as u16 & mask }).to_le_bytes()
            };
            let lines: Vec<u8> = (0..size.0 * size.1 * 5).flat_map(&mut word).collect();
            let (mut codec, mut found) = (Codec::default(), Vec::new());
            let stored = codec.compress(&part, size, &lines).unwrap();
            codec.decompress(&part, size, &stored, &mut found).unwrap();
            assert!(found == lines, "{size:?}");
            if stored.len() < lines.len() {
                shrunk += 1;
                assert!(
                    codec.decompress(&part, size, &stored[..stored.len() - 1], &mut found).is_err()
                );
            }
        }
        assert!(shrunk > 80, "only {shrunk} blocks were compressed at all");
    }
}
