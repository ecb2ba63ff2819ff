//! Converts a block of several channels, each counted on its own.

use halfcast::{Endian, Format, f16};

use super::recipe::Origin;
use super::values::EXACT;
use crate::formats::{Pixel, Place, integers};
use crate::request::Target;
use crate::results::Subject;
use crate::support::{Result, lock};
use crate::values::{Caster, Counter};

/// The input's channels, and what each has lost.
#[derive(Clone, Copy)]
pub(super) struct Planes<'a> {
    pub caster: Caster<'a>,
    pub subjects: &'a [Subject],
    pub counters: &'a [Counter],
}

#[derive(Default)]
pub(super) struct Scratch {
    plane: Vec<u8>,
    converted: Vec<u8>,
}

/// A channel of the output: where it comes from, what it is held in, and where it goes.
pub(super) type Output = (Origin, Target, Place);

/// Fills `dst` from `src`. Each channel of the input that is used goes through `cast` once, with its index.
pub(super) fn rearrange(
    src: &[u8],
    places: &[Place],
    dst: &mut [u8],
    outputs: &[Output],
    scratch: &mut Scratch,
    mut cast: impl for<'b> FnMut((usize, Target), &'b [u8], &'b mut Vec<u8>) -> Result<&'b [u8]>,
) -> Result<()> {
    // Copies of one channel, as of grey in RGB, are next to each other.
    for same in outputs.chunk_by(|a, b| a.0 == b.0 && a.1 == b.1) {
        let (origin, format, place) = same[0];
        let plane = match origin {
            Origin::Channel(index) => cast(
                (index, format),
                places[index].gather(src, &mut scratch.plane)?,
                &mut scratch.converted,
            )?,
            Origin::Constant(value) => {
                let (pixel, value) = (Pixel { channels: 1, format }, value.to_le_bytes());
                let mut one = vec![0; pixel.size()];
                match integers(format) {
                    Some(format) => EXACT.encode_integers(Format::F32, &value, format, &mut one),
                    None => EXACT.convert_bytes(Format::F32, &value, pixel.unpacked(), &mut one),
                }?;
                scratch.plane = one.repeat(dst.len() / place.stride * place.run / one.len());
                &scratch.plane
            }
        };
        same.iter().for_each(|(.., place)| place.scatter(plane, dst));
    }
    Ok(())
}

impl Planes<'_> {
    /// Converts a channel to a float or an integer format. One that is kept as it is is only measured.
    pub fn cast<'a>(
        self,
        index: usize,
        from: Format,
        to: Target,
        plane: &'a [u8],
        scratch: &'a mut Vec<u8>,
    ) -> Result<&'a [u8]> {
        let (counter, stored) = (&self.counters[index], (from, Endian::Little));
        if let Some(to) = integers(to) {
            return self.caster.encode(stored, to, counter, plane, scratch);
        }
        let to = Pixel { channels: 1, format: to }.unpacked();
        if (from, to) == (Format::F32, Format::F16) {
            watch_integers(plane, counter);
        }
        let is_cast = from != to || self.subjects[index].to.is_some();
        self.caster.cast(stored, is_cast.then_some((to, Endian::Little)), counter, plane, scratch)
    }
}

/// Notes whether a channel of f32 holds only whole numbers, and whether f16 lacks some of them.
fn watch_integers(plane: &[u8], counter: &Counter) {
    let values = || plane.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes));
    if !lock(counter).has_fractions {
        let has_fractions = values().any(|value| value != (value as i32) as f32);
        let is_lost =
            |value: f32| value.abs() <= f16::MAX.to_f32() && f16::from_f32(value).to_f32() != value;
        let lost_integers =
            !has_fractions && values().any(|value| value.abs() > 2048.0 && is_lost(value));
        let tally = &mut *lock(counter);
        (tally.has_fractions, tally.lost_integers) =
            (tally.has_fractions | has_fractions, tally.lost_integers | lost_integers);
    }
}
