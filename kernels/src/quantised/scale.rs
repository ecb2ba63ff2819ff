//! From unpacked codes to values: (code − zero) · scale + offset, each step rounded to f32.

use multiversion::multiversion;

use crate::isa::mode::in_default_mode;

/// A number for each group. Zeros and offsets that are left empty change nothing.
#[derive(Clone, Copy, Default)]
pub struct Groups<'a> {
    /// A group that has none becomes NaN.
    pub scales: &'a [f32],
    /// The code that stands for zero.
    pub zeros: &'a [f32],
    /// What is added last.
    pub offsets: &'a [f32],
}

impl Groups<'_> {
    #[inline(always)]
    fn formula(self, group: usize) -> impl Fn(f32) -> f32 {
        let of = |all: &[f32], otherwise| all.get(group).copied().unwrap_or(otherwise);
        let (zero, scale, offset) =
            (of(self.zeros, 0.0), of(self.scales, f32::NAN), of(self.offsets, NO_OFFSET));
        move |code| with_one_nan((code - zero) * scale + offset)
    }
}

/// Adding this changes no number, not even the sign of a zero.
pub(super) const NO_OFFSET: f32 = -0.0;

/// CPUs differ in the NaN that a product gives.
#[inline(always)]
pub(super) fn with_one_nan(value: f32) -> f32 {
    if value.is_nan() { f32::NAN } else { value }
}

/// For groups of `size` values. The first of `values` is the one at `start` among those of all groups.
pub fn scale(values: &mut [f32], start: usize, size: usize, groups: Groups<'_>) {
    in_default_mode(|| by_groups(values, start, size, groups));
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn by_groups(mut values: &mut [f32], start: usize, size: usize, groups: Groups<'_>) {
    let (mut group, mut len) = (start / size, size - start % size);
    while !values.is_empty() {
        let (own, rest) = values.split_at_mut(len.min(values.len()));
        let formula = groups.formula(group);
        // Groups are short, so a loop of any length would spend its time on getting started.
        let (whole, tail) = own.as_chunks_mut::<32>();
        whole.iter_mut().for_each(|chunk| *chunk = core::array::from_fn(|k| formula(chunk[k])));
        tail.iter_mut().for_each(|value| *value = formula(*value));
        (values, group, len) = (rest, group + 1, size);
    }
}

/// For values whose groups are given by 32-bit `indices`.
pub fn scale_indexed(values: &mut [f32], indices: &[u8], groups: Groups<'_>) {
    in_default_mode(|| {
        for (value, index) in values.iter_mut().zip(indices.as_chunks().0) {
            *value = groups.formula(u32::from_le_bytes(*index) as usize)(*value);
        }
    });
}
