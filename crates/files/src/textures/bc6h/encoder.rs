//! Other people's encoders: Intel's where it comes prebuilt, and its port to Rust elsewhere. Each takes
//! RGBA halves that are finite and have no sign, and sides that are multiples of 4.

pub(super) use chosen::encode;

#[cfg(feature = "bc6h")]
#[cfg(all(
    any(target_arch = "x86_64", target_arch = "aarch64"),
    any(target_os = "linux", target_os = "macos", target_env = "msvc")
))]
mod chosen {
    use ctt_intel_texture_compressor::{RgbaF16Surface, bc6h};

    use crate::request::Quality;
    use crate::support::Result;

    pub fn encode(rgba: &[u8], [width, height]: [u32; 2], quality: Quality) -> Result<Vec<u8>> {
        let settings = match quality {
            Quality::Fast => bc6h::very_fast_settings(),
            Quality::Normal => bc6h::basic_settings(),
            Quality::Best => bc6h::very_slow_settings(),
        };
        Ok(bc6h::compress_blocks(&settings, &RgbaF16Surface::new(rgba, width, height, 8 * width)))
    }
}

#[cfg(feature = "bc6h")]
#[cfg(not(all(
    any(target_arch = "x86_64", target_arch = "aarch64"),
    any(target_os = "linux", target_os = "macos", target_env = "msvc")
)))]
mod chosen {
    use block_compression::{BC6HSettings, CompressionVariant, encode::compress_rgba16};
    use halfcast::f16;

    use crate::request::Quality;
    use crate::support::Result;

    pub fn encode(rgba: &[u8], [width, height]: [u32; 2], quality: Quality) -> Result<Vec<u8>> {
        let variant = CompressionVariant::BC6H(match quality {
            Quality::Fast => BC6HSettings::very_fast(),
            Quality::Normal => BC6HSettings::basic(),
            Quality::Best => BC6HSettings::very_slow(),
        });
        let halves: Vec<f16> =
            rgba.as_chunks().0.iter().map(|&it| f16::from_ne_bytes(it)).collect();
        let mut blocks = vec![0; variant.blocks_byte_size(width, height)];
        compress_rgba16(variant, &halves, &mut blocks, width, height, 4 * width);
        Ok(blocks)
    }
}

#[cfg(not(feature = "bc6h"))]
mod chosen {
    use crate::request::Quality;
    use crate::support::{Result, fail};

    pub fn encode(_: &[u8], _: [u32; 2], _: Quality) -> Result<Vec<u8>> {
        fail!(
            Unsupported,
            "encoding BC6H needs the feature \"bc6h\" of halfcast-files, which this build lacks"
        )
    }
}
