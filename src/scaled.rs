//! `Scaled`: the shape of a scaled matrix, and the sizes of its buffers.

use halfcast_kernels::{Matrix, ScaleType};

use crate::{Error, Format, Scales, Scheme};

/// What a matrix of codes and scales is, without its buffers. Of more axes, all but the last are rows.
///
/// Scales are stored by rows of blocks, and those of f32 are little-endian.
///
/// ```
/// use halfcast::{Scaled, Scheme};
///
/// let matrix = Scaled::new(Scheme::Nvfp4, 3, 64)?;
/// assert_eq!((matrix.code_bytes(), matrix.scale_bytes(), matrix.scale_shape()), (96, 12, (3, 4)));
/// assert!(Scaled::new(Scheme::Nvfp4, 3, 40).is_err());
/// # Ok::<(), halfcast::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scaled {
    pub(crate) scheme: Scheme,
    pub(crate) rows: usize,
    pub(crate) matrix: Matrix,
    pub(crate) has_tensor_scale: bool,
    /// Its blocks, its codes or its tensor's scale are of a kind that is only decoded.
    pub(crate) is_foreign: bool,
}

impl Scaled {
    /// A matrix in a scheme, with [`Scales::Best`].
    ///
    /// # Errors
    /// If the scheme has blocks of 16 or 32 and they do not divide `columns`, or the size overflows.
    pub fn new(scheme: Scheme, rows: usize, columns: usize) -> Result<Self, Error> {
        let fp8 = Some(Format::F8E4M3Fn.spec());
        let (block, codes, scales) = match scheme {
            Scheme::Fp8Tensor => ((usize::MAX, usize::MAX), fp8, ScaleType::F32),
            Scheme::Fp8Row => ((1, usize::MAX), fp8, ScaleType::F32),
            Scheme::Fp8Block => ((128, 128), fp8, ScaleType::F32),
            Scheme::Mxfp8 => ((1, 32), fp8, ScaleType::E8M0),
            Scheme::Mxfp4 => ((1, 32), None, ScaleType::E8M0),
            Scheme::Nvfp4 => ((1, 16), None, ScaleType::E4M3),
        };
        if scales != ScaleType::F32 && !columns.is_multiple_of(block.1) {
            return Err(Error::RaggedBlock { columns, block: block.1 });
        }
        let matrix =
            Matrix { columns, block, codes, scales, tensor_scale: 1.0, divides: false, best: true };
        Self { scheme, rows, matrix, has_tensor_scale: false, is_foreign: false }.checked()
    }

    /// A matrix to decode, whose blocks have another shape than the scheme's own.
    ///
    /// # Errors
    /// If a side of the block is zero, or a row or a block would end within a byte.
    pub fn with_block(
        scheme: Scheme,
        rows: usize,
        columns: usize,
        block: (usize, usize),
    ) -> Result<Self, Error> {
        let mut own = Self::new(scheme, 0, 0)?;
        if block == own.matrix.block {
            return Self::new(scheme, rows, columns);
        } else if block.0 == 0 || block.1 == 0 {
            return Err(Error::Unsupported {
                cause: "a block needs at least one row and one column",
            });
        } else if own.matrix.codes.is_none() && (columns | block.1) % 2 == 1 {
            return Err(Error::Unsupported {
                cause: "two codes share a byte, so rows and blocks need even lengths",
            });
        }
        (own.rows, own.matrix.columns, own.matrix.block, own.is_foreign) =
            (rows, columns, block, true);
        own.checked()
    }

    fn checked(self) -> Result<Self, Error> {
        let values = self.rows.max(1).checked_mul(self.matrix.columns.max(1));
        values
            .and_then(|it| it.checked_mul(size_of::<f32>()))
            .map(|_| self)
            .ok_or(Error::SizeOverflow)
    }

    /// Sets how scales are chosen when it is encoded.
    #[must_use]
    pub fn scales(mut self, scales: Scales) -> Self {
        self.matrix.best = scales == Scales::Best;
        self
    }

    /// Sets the format of 8-bit codes that are to be decoded.
    ///
    /// # Errors
    /// Unless the format and the scheme's codes have 8 bits.
    pub fn codes(mut self, format: Format) -> Result<Self, Error> {
        let Some(own) = self.matrix.codes.as_mut().filter(|_| format.size() == 1) else {
            return Err(Error::Unsupported {
                cause: "only 8-bit codes can be of another format, which must have 8 bits too",
            });
        };
        self.is_foreign |= core::mem::replace(own, format.spec()) != format.spec();
        Ok(self)
    }

    /// Sets the tensor's scale. NVFP4 needs it to be decoded. To encode a tensor in bands of rows, give
    /// each band that of the whole, from [`Self::tensor_scale_for`].
    ///
    /// # Errors
    /// Unless the scheme is `nvfp4` or `fp8-tensor`.
    pub fn tensor_scale(mut self, scale: f32) -> Result<Self, Error> {
        if !self.has_one_scale_for_all() {
            return Err(Error::Unsupported {
                cause: "only nvfp4 and fp8-tensor have a scale for the whole tensor",
            });
        }
        (self.matrix.tensor_scale, self.matrix.divides, self.has_tensor_scale) =
            (scale, false, true);
        Ok(self)
    }

    /// Sets what the scales of NVFP4 are divided by, as compressed-tensors has it, to decode it.
    ///
    /// # Errors
    /// Unless the scheme is `nvfp4`.
    pub fn tensor_divisor(self, divisor: f32) -> Result<Self, Error> {
        if self.scheme != Scheme::Nvfp4 {
            return Err(Error::Unsupported {
                cause: "only the scales of nvfp4 can have a divisor",
            });
        }
        let own = self.tensor_scale(divisor)?;
        Ok(Self { matrix: Matrix { divides: true, ..own.matrix }, is_foreign: true, ..own })
    }

    pub(crate) fn has_one_scale_for_all(&self) -> bool {
        matches!(self.scheme, Scheme::Nvfp4 | Scheme::Fp8Tensor)
    }

    /// The scale of a tensor whose largest finite magnitude is `peak`, if the scheme has one.
    pub fn tensor_scale_for(&self, peak: f32) -> Option<f32> {
        self.has_one_scale_for_all().then(|| {
            self.matrix.scale_for(f32::from_bits(peak.abs().to_bits().min(f32::MAX.to_bits())))
        })
    }

    /// Bytes in its codes.
    pub fn code_bytes(&self) -> usize {
        self.matrix.code_bytes(self.values())
    }

    /// The rows and the columns of its scales.
    pub fn scale_shape(&self) -> (usize, usize) {
        let blocks =
            |len: usize, side: usize| if side == usize::MAX { 1 } else { len.div_ceil(side) };
        (blocks(self.rows, self.matrix.block.0), blocks(self.matrix.columns, self.matrix.block.1))
    }

    /// Bytes in its scales.
    pub fn scale_bytes(&self) -> usize {
        self.scale_shape().0 * self.scale_shape().1 * self.scale_size()
    }

    pub(crate) fn scale_size(&self) -> usize {
        if self.matrix.scales == ScaleType::F32 { size_of::<f32>() } else { 1 }
    }

    pub(crate) fn values(&self) -> usize {
        self.rows * self.matrix.columns
    }
}
