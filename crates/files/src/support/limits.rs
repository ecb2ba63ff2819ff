//! How much a file may ask for. Each is above what real files need, and is checked before allocating.

use super::error::{Result, fail};
use super::text::grouped;

pub(crate) struct Limit(pub u64, &'static str);

/// The limit of the safetensors library itself. It serves for indexes and texture headers too.
pub(crate) const HEADER: Limit = Limit(100_000_000, "bytes of header");
pub(crate) const TEXT_HEADER: Limit = Limit(1 << 20, "bytes of header");
pub(crate) const NESTING: Limit = Limit(64, "levels of nesting");
pub(crate) const TENSORS: Limit = Limit(1_000_000, "tensors");
pub(crate) const DIMENSIONS: Limit = Limit(64, "dimensions");
pub(crate) const PARTS: Limit = Limit(4096, "parts");
pub(crate) const CHANNELS: Limit = Limit(16_384, "channels");
pub(crate) const ATTRIBUTES: Limit = Limit(65_536, "attributes");
pub(crate) const LEVELS: Limit = Limit(32, "mip levels");
pub(crate) const LAYERS: Limit = Limit(65_536, "array layers");
pub(crate) const SIDE: Limit = Limit(1 << 20, "pixels on a side");
pub(crate) const DECOMPRESSED: Limit = Limit(1 << 29, "bytes in one decompressed block");
pub(crate) const IMAGE: Limit = Limit(1 << 36, "bytes of decompressed pixels");
pub(crate) const MEMBER: Limit = Limit(1 << 40, "bytes in one decompressed member");
pub(crate) const NAME: Limit = Limit(65_000, "bytes in one name");
pub(crate) const MARKER: Limit = Limit(4096, "bytes of a layer's description");
pub(crate) const NAMES: Limit = Limit(100_000_000, "bytes of names");
pub(crate) const PICKLE: Limit = Limit(1 << 30, "bytes of pickle");
pub(crate) const OPCODES: Limit = Limit(4_000_000, "opcodes of pickle");
/// A tensor takes about 25.
pub(crate) const PICKLED: Limit = Limit(2_000_000, "pickled values");
pub(crate) const MEMO: Limit = Limit(1_000_000, "entries in a pickle's memo");
pub(crate) const INDICES: Limit = Limit(1 << 20, "group indices");
/// In an ONNX model. protobuf itself allows messages 100 deep, and each graph takes three of those.
pub(crate) const NODES: Limit = Limit(1_000_000, "nodes");
pub(crate) const GRAPH_NESTING: Limit = Limit(32, "graphs within each other");
pub(crate) const GRAPH_FIELDS: Limit = Limit(8_000_000, "names, attributes and other parts");

/// The views of a file may add up to this many times the bytes that it stores.
pub(crate) const VIEW_RATIO: u64 = 64;
/// And to this many bytes more. One view may be this much larger than all that is stored.
pub(crate) const VIEW_ALLOWANCE: u64 = 256 << 20;

/// Bytes that are read, converted and written at once; they stay in the second-level cache.
pub(crate) const BLOCK: usize = 256 << 10;

/// Deflate cannot expand a byte to more than this many.
pub(crate) const DEFLATE_RATIO: u64 = 1032;

/// Zstandard cannot expand a byte to more than this many.
pub(crate) const ZSTD_RATIO: u64 = 1 << 15;

impl Limit {
    pub fn check(&self, amount: u64) -> Result<usize> {
        match usize::try_from(amount) {
            Ok(size) if amount <= self.0 => Ok(size),
            _ => fail!(
                Invalid,
                "it declares {} {}, and the limit is {}",
                grouped(amount),
                self.1,
                grouped(self.0)
            ),
        }
    }
}

/// The product of sizes from a header.
pub(crate) fn product(factors: &[u64]) -> Result<u64> {
    match factors
        .iter()
        .try_fold(u64::from(!factors.contains(&0)), |product, &factor| product.checked_mul(factor))
    {
        Some(product) if product <= u64::MAX >> 8 => Ok(product),
        _ => fail!(Invalid, "it declares a size too large for any file"),
    }
}

/// Makes `buffer` this long, or fails where memory is short.
pub(crate) fn resize(buffer: &mut Vec<u8>, len: usize) -> Result<&mut [u8]> {
    if buffer.try_reserve(len.saturating_sub(buffer.len())).is_err() {
        fail!(Io, "there is not enough memory for {} bytes of it", grouped(len as u64));
    }
    buffer.resize(len, 0);
    Ok(buffer)
}

/// The first `len` bytes of a buffer that only grows.
pub(crate) fn room(buffer: &mut Vec<u8>, len: usize) -> Result<&mut [u8]> {
    if buffer.len() < len {
        resize(buffer, len)?;
    }
    Ok(&mut buffer[..len])
}
