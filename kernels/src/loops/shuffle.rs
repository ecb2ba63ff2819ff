//! Plain loops that move bytes without converting them, vectorised by the compiler.

use multiversion::multiversion;

use crate::isa::register::Register;
use crate::output::{Byte, Output};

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

/// Applies `step` to each `N` values of `src`, giving each `M` of `dst`. The values are moved one by
/// one, which is the form in which the compiler sees interleaved channels.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512vl", "x86_64+avx2"))]
fn map<T: Register, const N: usize, const M: usize>(
    src: &[u8],
    dst: &mut [Byte],
    step: impl Fn([T; N]) -> [T; M],
) {
    let size = size_of::<T>();
    for (src, dst) in src.chunks_exact(N * size).zip(dst.chunks_exact_mut(M * size)) {
        let values = step(core::array::from_fn(|index| T::read(&src[index * size..])));
        (0..M).for_each(|index| values[index].write(&mut dst[index * size..]));
    }
}

/// Copies values of `size` bytes, with the bytes of each reversed.
pub fn swap_bytes(size: usize, src: &[u8], dst: Output<'_>) {
    match size {
        1 => dst.write(src),
        2 => map(src, dst.0, |[value]: [u16; 1]| [value.swap_bytes()]),
        4 => map(src, dst.0, |[value]: [u32; 1]| [value.swap_bytes()]),
        _ => map(src, dst.0, |[value]: [u64; 1]| [value.swap_bytes()]),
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

/// Separates the first three channels of f32 texels of `CHANNELS` into the thirds of `planes`, and pads
/// each with zeros.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512vl", "x86_64+avx2"))]
pub fn to_planes<const CHANNELS: usize>(texels: &[u8], planes: &mut [u8]) {
    let (texels, planes) =
        (texels.as_chunks::<4>().0.as_chunks::<CHANNELS>().0, planes.as_chunks_mut::<4>().0);
    let (red, rest) = planes.split_at_mut(planes.len() / 3);
    let (green, blue) = rest.split_at_mut(red.len());
    for (((texel, red), green), blue) in
        texels.iter().zip(&mut *red).zip(&mut *green).zip(&mut *blue)
    {
        let channel = |at: usize| u32::from_ne_bytes(texel[at]).to_ne_bytes();
        (*red, *green, *blue) = (channel(0), channel(1), channel(2));
    }
    if texels.len() < red.len() {
        [red, green, blue].into_iter().for_each(|plane| plane[texels.len()..].fill([0; 4]));
    }
}

/// Joins the thirds of `planes` into as many RGB f32 texels as `texels` has room for.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512vl", "x86_64+avx2"))]
pub fn from_planes(planes: &[u8], texels: Output<'_>) {
    let planes = planes.as_chunks::<4>().0;
    let (red, rest) = planes.split_at(planes.len() / 3);
    let (green, blue) = rest.split_at(red.len());
    for (((texel, red), green), blue) in texels.0.chunks_exact_mut(12).zip(red).zip(green).zip(blue)
    {
        u32::read(red).write(texel);
        u32::read(green).write(&mut texel[4..]);
        u32::read(blue).write(&mut texel[8..]);
    }
}
