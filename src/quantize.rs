//! Encodes and decodes scaled matrices: from checked arguments to the kernels, on all threads.

use core::ops::AddAssign;

use halfcast_kernels::{Matrix, Plain, ScaleType};

use crate::converter::values;
use crate::{Backend, Converter, Counts, Endian, Error, Format, Scaled, Scheme, threads};

/// What [`Converter::quantize`] found.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Quantized {
    /// Clipping by a scale is rounding, so nothing is counted as overflowed.
    pub counts: Counts,
    /// The tensor's scale, if the scheme has one. That of `fp8-tensor` is in its scales too.
    pub tensor_scale: Option<f32>,
}

/// The bits of a magnitude, of which a sum keeps the greater.
#[derive(Default)]
struct Peak(u32);

impl AddAssign for Peak {
    fn add_assign(&mut self, other: Self) {
        self.0 = self.0.max(other.0);
    }
}

/// How a matrix is cut for threads.
struct Pieces {
    /// What each piece is.
    matrix: Matrix,
    values: usize,
    scale_bytes: usize,
}

fn plain(format: Format, order: Endian) -> Result<Plain, Error> {
    match format {
        Format::F32 | Format::F16 | Format::Bf16 => {
            Ok(Plain(format.spec(), order != Endian::NATIVE))
        }
        _ => Err(Error::Unsupported {
            cause: "scaled formats convert to and from f32, f16 and bf16",
        }),
    }
}

fn check_sizes(
    scaled: &Scaled,
    format: Format,
    values: usize,
    codes: usize,
    scales: usize,
) -> Result<(), Error> {
    let buffers = [
        ("values", scaled.values() * format.size(), values),
        ("codes", scaled.code_bytes(), codes),
        ("scales", scaled.scale_bytes(), scales),
    ];
    let wrong = buffers.into_iter().find(|(_, needed, bytes)| needed != bytes);
    wrong.map_or(Ok(()), |(buffer, needed, bytes)| Err(Error::WrongSize { buffer, needed, bytes }))
}

impl Converter {
    /// `cost` is about how many bytes a plain conversion moves in the time of one value.
    fn pieces(&self, scaled: &Scaled, cost: usize) -> Pieces {
        let (mut matrix, all) = (scaled.matrix, scaled.values());
        let wanted = threads::piece_size(self.parallel, all.saturating_mul(cost))
            .map_or(all, |bytes| bytes / cost);
        if scaled.scale_shape() == (1, 1) && matrix.scales == ScaleType::F32 {
            // One scale serves any stretch.
            return Pieces {
                matrix: Matrix { columns: all, block: (1, all), ..matrix },
                values: wanted,
                scale_bytes: 0,
            };
        } else if matrix.block.0 == 1 && matrix.columns.is_multiple_of(matrix.block.1) {
            matrix.columns = matrix.block.1;
        }
        matrix.block = (matrix.block.0.min(scaled.rows), matrix.block.1.min(matrix.columns));
        let (band, across) =
            (matrix.block.0 * matrix.columns, matrix.columns.div_ceil(matrix.block.1));
        let bands = wanted.div_ceil(band);
        Pieces { matrix, values: bands * band, scale_bytes: bands * across * scaled.scale_size() }
    }

    /// The largest finite magnitude among values of f32, f16 or bf16, or zero if there is none.
    ///
    /// # Errors
    /// If the format is another, or the buffer ends within a value.
    pub fn peak(&self, from: Format, src: &[u8]) -> Result<f32, Error> {
        let (plain, backend) =
            (plain(from, self.source_endian)?, self.backend.unwrap_or_else(Backend::best).0);
        values(from, src)?;
        let piece = threads::piece_size(self.parallel, src.len())
            .map_or(usize::MAX, usize::next_power_of_two);
        Ok(f32::from_bits(
            threads::spread(src.chunks(piece), |src| Peak(backend.peak(plain, src).to_bits())).0,
        ))
    }

    /// Encodes a matrix of f32, f16 or bf16, and writes its codes and its scales.
    ///
    /// Codes are rounded to nearest and saturated, whatever this converter's rules.
    ///
    /// # Errors
    /// If a buffer does not have the size that `matrix` gives, the format is another, the matrix is of
    /// a kind that is only decoded, or its tensor's scale could make a factor zero or infinite.
    ///
    /// ```
    /// use halfcast::{Converter, Format, Scaled, Scheme};
    ///
    /// let (weights, matrix) = ([0.75_f32; 32], Scaled::new(Scheme::Mxfp4, 1, 32)?);
    /// let (mut codes, mut scales, mut back) = ([0; 16], [0; 1], [0; 128]);
    /// let bytes = weights.map(f32::to_le_bytes).concat();
    /// Converter::new().quantize(Format::F32, &bytes, matrix, &mut codes, &mut scales)?;
    /// assert_eq!((codes[0], scales), (0x77, [127 - 3]));
    /// Converter::new().dequantize(matrix, &codes, &scales, Format::F32, &mut back)?;
    /// assert_eq!(back[..], bytes);
    /// # Ok::<(), halfcast::Error>(())
    /// ```
    pub fn quantize(
        &self,
        from: Format,
        src: &[u8],
        mut matrix: Scaled,
        codes: &mut [u8],
        scales: &mut [u8],
    ) -> Result<Quantized, Error> {
        let (plain, backend) =
            (plain(from, self.source_endian)?, self.backend.unwrap_or_else(Backend::best).0);
        check_sizes(&matrix, from, src.len(), codes.len(), scales.len())?;
        let most = if matrix.scheme == Scheme::Nvfp4 { f32::MAX / 448.0 } else { f32::MAX };
        if matrix.is_foreign {
            return Err(Error::Unsupported {
                cause: "other blocks, other codes and divisors are only decoded",
            });
        } else if !(f32::MIN_POSITIVE.to_bits()..=most.to_bits())
            .contains(&matrix.matrix.tensor_scale.to_bits())
        {
            return Err(Error::Unsupported {
                cause: "the tensor's scale must be positive and normal, and for nvfp4 finite when times 448",
            });
        } else if matrix.has_one_scale_for_all() && !matrix.has_tensor_scale {
            matrix.matrix.tensor_scale = matrix.matrix.scale_for(self.peak(from, src)?);
        }
        let tensor_scale = matrix.has_one_scale_for_all().then_some(matrix.matrix.tensor_scale);
        if matrix.scheme == Scheme::Fp8Tensor || src.is_empty() {
            scales.as_chunks_mut().0.fill(matrix.matrix.tensor_scale.to_le_bytes());
        }
        if src.is_empty() {
            return Ok(Quantized { counts: Counts::default(), tensor_scale });
        }

        let searches = matrix.matrix.best && matrix.matrix.scales != ScaleType::F32;
        let Pieces { matrix: piece, values, scale_bytes } =
            self.pieces(&matrix, if searches { 64 } else { 16 });
        if scale_bytes == 0 && tensor_scale.is_none() {
            scales.copy_from_slice(&piece.scale_for(self.peak(from, src)?).to_le_bytes());
        }
        let pieces =
            src.chunks(values * from.size()).zip(codes.chunks_mut(piece.code_bytes(values)));
        let counted = |src: &[u8], tally| Counts::new(src.len() / from.size(), tally);
        let counts = match scale_bytes {
            0 => threads::spread(pieces, |(src, codes)| {
                counted(src, backend.encode(&piece, plain, src, codes, scales))
            }),
            _ => threads::spread(
                pieces.zip(scales.chunks_mut(scale_bytes)),
                |((src, codes), scales)| {
                    counted(src, backend.quantize(&piece, plain, src, codes, scales))
                },
            ),
        };
        Ok(Quantized { counts, tensor_scale })
    }

    /// Decodes a matrix to f32, f16 or bf16. Each code times its factor, as an f32, is converted by this
    /// converter's rules, and counted.
    ///
    /// # Errors
    /// If a buffer does not have the size that `matrix` gives, the format is another, or NVFP4 lacks its
    /// tensor's scale.
    pub fn dequantize(
        &self,
        matrix: Scaled,
        codes: &[u8],
        scales: &[u8],
        to: Format,
        dst: &mut [u8],
    ) -> Result<Counts, Error> {
        let (Plain(target, swapped), backend) =
            (plain(to, self.target_endian)?, self.backend.unwrap_or_else(Backend::best).0);
        check_sizes(&matrix, to, dst.len(), codes.len(), scales.len())?;
        if matrix.scheme == Scheme::Nvfp4 && !matrix.has_tensor_scale {
            return Err(Error::Unsupported {
                cause: "nvfp4 cannot be decoded without its tensor's scale",
            });
        } else if dst.is_empty() {
            return Ok(Counts::default());
        }
        let conversion = self.rules.conversion(Format::F32.spec(), target);
        let Pieces { matrix: piece, values, scale_bytes } = self.pieces(&matrix, 2 + 2 * to.size());
        let pieces = codes
            .chunks(piece.code_bytes(values))
            .zip(dst.chunks_mut(values * to.size()))
            .enumerate();
        Ok(threads::spread(pieces, |(index, (codes, dst))| {
            let len = dst.len() / to.size();
            Counts::new(
                len,
                backend.dequantize(
                    &piece,
                    &conversion,
                    codes,
                    &scales[index * scale_bytes..],
                    dst,
                    swapped,
                ),
            )
        }))
    }
}
