//! Plain loops that move bytes without converting them, vectorised by the compiler.

use multiversion::multiversion;

use crate::isa::Register;
use crate::output::Byte;
use crate::{Output, PLANE, Planes};

/// Calls a generic function with the integer type of `$size` bytes.
macro_rules! by_size {
    ($size:expr, $function:ident($($argument:expr),*)) => {
        match $size {
            1 => $function::<u8>($($argument),*),
            2 => $function::<u16>($($argument),*),
            4 => $function::<u32>($($argument),*),
            _ => $function::<u64>($($argument),*),
        }
    };
}

/// Applies `step` to each `A` of `src`, giving each `B` of `dst`.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512vl", "x86_64+avx2"))]
fn map<A: Register, B: Register>(src: &[u8], dst: &mut [Byte], step: impl Fn(A) -> B) {
    for (src, dst) in src.chunks_exact(size_of::<A>()).zip(dst.chunks_exact_mut(size_of::<B>())) {
        step(A::read(src)).write(dst);
    }
}

/// Copies values of `size` bytes, with the bytes of each reversed.
pub fn swap_bytes(size: usize, src: &[u8], dst: Output<'_>) {
    match size {
        1 => dst.write(src),
        2 => map(src, dst.0, u16::swap_bytes),
        4 => map(src, dst.0, u32::swap_bytes),
        _ => map(src, dst.0, u64::swap_bytes),
    }
}

/// Copies RGB as RGBA. `alpha` is one value, and gives the size of the others.
pub fn add_alpha(alpha: &[u8], src: &[u8], dst: Output<'_>) {
    fn typed<T: Register>(alpha: &[u8], src: &[u8], dst: &mut [Byte]) {
        let alpha = T::read(alpha);
        map(src, dst, move |[red, green, blue]: [T; 3]| [red, green, blue, alpha]);
    }
    by_size!(alpha.len(), typed(alpha, src, dst.0));
}

/// Copies RGBA, with values of `size` bytes, as RGB.
pub fn drop_alpha(size: usize, src: &[u8], dst: Output<'_>) {
    fn typed<T: Register>(src: &[u8], dst: &mut [Byte]) {
        map(src, dst, |[red, green, blue, _]: [T; 4]| [red, green, blue]);
    }
    by_size!(size, typed(src, dst.0));
}

/// Separates the channels of RGB f32 texels.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512vl", "x86_64+avx2"))]
pub fn to_planes(texels: &Planes, planes: &mut Planes) {
    let planes = Output::new(planes).0;
    for index in 0..PLANE {
        for (channel, value) in <[u32; 3]>::read(&texels[index * 12..]).into_iter().enumerate() {
            value.write(&mut planes[(channel * PLANE + index) * 4..]);
        }
    }
}

/// Joins three channels into RGB f32 texels.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512vl", "x86_64+avx2"))]
pub fn from_planes(planes: &Planes, texels: &mut Planes) {
    let texels = Output::new(texels).0;
    for index in 0..PLANE {
        let value = |channel: usize| u32::read(&planes[(channel * PLANE + index) * 4..]);
        [value(0), value(1), value(2)].write(&mut texels[index * 12..]);
    }
}
