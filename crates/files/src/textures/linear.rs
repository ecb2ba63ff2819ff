//! Takes texels off their curve one by one: floats, and integers that were multiplied by alpha on it.

use super::recipe::{Input, Linearise};
use super::values::{Values, as_texels};
use crate::formats::colour::Curve;
use crate::formats::{Levels, Pixel};
use crate::request::Target;

/// The texels become f64.
pub(super) fn linearised(read: Levels<'_>, input: Input, how: Linearise) -> Levels<'_> {
    Box::new(move |level, emit| {
        let format =
            if input.pixel.format == Target::Srgb8 { Target::Unorm8 } else { input.pixel.format };
        let stored = Values::new(Pixel { format, ..input.pixel }, Curve::Linear, None)?;
        let (mut values, mut scratch) = (Vec::<f64>::new(), Vec::new());
        read(level, &mut |texels| {
            stored.read(texels, &mut values, &mut scratch)?;
            for texel in values.chunks_exact_mut(input.pixel.channels) {
                let alpha = input
                    .alpha
                    .map(|at| texel[at])
                    .filter(|it| how == Linearise::Premultiplied && it.is_normal());
                let (alpha, colours) = (alpha.unwrap_or(1.0), texel.iter_mut().enumerate());
                for (_, value) in
                    colours.filter(|(at, value)| Some(*at) != input.alpha && value.is_finite())
                {
                    *value = input.curve.apply(*value / alpha) * alpha;
                }
            }
            emit(as_texels(&mut values))
        })
    })
}
