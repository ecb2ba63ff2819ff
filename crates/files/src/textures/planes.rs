//! Converts a block of several channels, each counted on its own.

use halfcast::{Converter, Endian, Format, f16};

use super::recipe::Origin;
use crate::cast::{Caster, Counter};
use crate::error::Result;
use crate::formats::place::Place;
use crate::locks::lock;
use crate::outcome::Subject;
use crate::target::Target;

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

impl Planes<'_> {
    /// Fills `dst` from `src`. Each channel of the input that is used is converted once.
    pub fn convert(
        self,
        (src, places): (&[u8], &[Place]),
        (dst, outputs): (&mut [u8], &[(Origin, Place)]),
        scratch: &mut Scratch,
    ) -> Result<()> {
        // Copies of one channel, as of grey in RGB, are next to each other.
        for same in outputs.chunk_by(|a, b| a.0 == b.0) {
            let (origin, place) = same[0];
            let plane = match origin {
                Origin::Channel(index) => self.cast(
                    index,
                    places[index].gather(src, &mut scratch.plane)?,
                    &mut scratch.converted,
                )?,
                Origin::Constant(value, format) => {
                    let mut one = vec![0; format.size()];
                    Converter::new().convert_bytes(
                        Format::F32,
                        &value.to_le_bytes(),
                        format,
                        &mut one,
                    )?;
                    scratch.plane = one.repeat(dst.len() / place.stride * place.run / one.len());
                    &scratch.plane
                }
            };
            same.iter().for_each(|(_, place)| place.scatter(plane, dst));
        }
        Ok(())
    }

    fn cast<'a>(self, index: usize, plane: &'a [u8], scratch: &'a mut Vec<u8>) -> Result<&'a [u8]> {
        let (from, to) = match (self.subjects[index].from, self.subjects[index].to) {
            (Some(from), Some(Target::Format(to))) => (from, Some((to, Endian::Little))),
            (Some(from), None) => (from, None),
            // Channels that are to be packed are counted then.
            _ => return Ok(plane),
        };
        if (from, to) == (Format::F32, Some((Format::F16, Endian::Little))) {
            watch_integers(plane, &self.counters[index]);
        }
        self.caster.cast(((from, Endian::Little), to), &self.counters[index], plane, scratch)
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
