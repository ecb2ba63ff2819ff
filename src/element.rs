//! The Rust type of each format.

use bytemuck::{Pod, Zeroable};
use half::{bf16, f16};

use crate::Format;

mod sealed {
    pub trait Sealed {
        /// The formats whose kernels it shares.
        type Family: halfcast_kernels::FamilyType;
    }
}

/// A type whose slices can be converted. It is sealed.
///
/// Each is [`Pod`], so `bytemuck::cast_slice` turns its slices into bytes or integers.
pub trait Element: Pod + Send + Sync + sealed::Sealed {
    /// The type's format.
    const FORMAT: Format;
}

macro_rules! elements {
    ($($type:ty => $format:ident in $family:ident),*) => {$(
        impl sealed::Sealed for $type {
            type Family = halfcast_kernels::families::$family;
        }
        impl Element for $type {
            const FORMAT: Format = Format::$format;
        }
    )*};
}
elements!(f64 => F64 in Double, f32 => F32 in Single, f16 => F16 in Half, bf16 => Bf16 in Bf16);

macro_rules! eight_bit_types {
    ($($name:ident),*) => {$(
        #[doc = concat!("A value of [`Format::", stringify!($name), "`].")]
        ///
        /// It is for storage, and has no arithmetic. It compares and prints as the number it holds.
        #[derive(Clone, Copy, Default, Pod, Zeroable)]
        #[repr(transparent)]
        pub struct $name(u8);

        elements!($name => $name in Fp8);

        impl $name {
            /// The value with these bits.
            pub const fn from_bits(bits: u8) -> Self {
                Self(bits)
            }

            /// The value's bits.
            pub const fn to_bits(self) -> u8 {
                self.0
            }
        }

    )*};
}
eight_bit_types!(F8E5M2, F8E4M3Fn, F8E4M3Fnuz, F8E5M2Fnuz);
