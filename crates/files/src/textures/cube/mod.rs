//! Makes the six faces of a cube map from a flat image, in the order +X, −X, +Y, −Y, +Z, −Z.

mod footprint;
mod panorama;

use super::flip::mirror;
use super::pieces::Cutter;
use super::recipe::{ImageRecipe, Unfolded};
use super::reduce::Reducer;
use super::store::Store;
use super::values::{Values, as_texels};
use crate::formats::{Levels, Shape};

/// The levels of faces that are `wanted` texels wide, if the recipe has faces, and whether their texels have become f64 on the way.
pub(super) fn faces<'a>(
    read: Levels<'a>,
    values: &'a Values,
    recipe: &ImageRecipe,
    wanted: u32,
    threads: usize,
) -> (Levels<'a>, bool) {
    let shape = recipe.input.shape;
    let (read, side) = match recipe.cube {
        None => (read, shape.width),
        Some(Unfolded::Panorama) => {
            return (
                Box::new(move |_, emit| {
                    panorama::project(&read, values, shape, wanted, threads, emit)
                }),
                true,
            );
        }
        Some(Unfolded::Squares { side, places, turns_last }) => {
            (cut(read, shape, values.pixel.size(), side, places, turns_last), side)
        }
    };
    if side == wanted { (read, false) } else { (shrunk(read, values, side, wanted), true) }
}

fn cut(
    read: Levels<'_>,
    shape: Shape,
    texel: usize,
    side: u32,
    places: [(u32, u32); 6],
    turns_last: bool,
) -> Levels<'_> {
    Box::new(move |_, emit| {
        let mut store = Store::new(shape.texels(0) * texel as u64)?;
        read(0, &mut |texels| store.push(texels))?;
        let (mut row, side) = (vec![0; side as usize * texel], u64::from(side));
        for (face, (left, top)) in places.into_iter().enumerate() {
            let is_turned = turns_last && face == places.len() - 1;
            for down in 0..side {
                let y = u64::from(top) * side + if is_turned { side - 1 - down } else { down };
                store.read(
                    (y * u64::from(shape.width) + u64::from(left) * side) * texel as u64,
                    &mut row,
                )?;
                if is_turned {
                    mirror(&mut row, texel);
                }
                emit(&row)?;
            }
        }
        Ok(())
    })
}

fn shrunk<'a>(read: Levels<'a>, values: &'a Values, from: u32, to: u32) -> Levels<'a> {
    Box::new(move |_, emit| {
        let (sides, len) =
            (|side: u32| [side.into(), side.into(), 1], from as usize * values.pixel.size());
        let mut reducer = Reducer::new(sides(from), sides(to), values.pixel.channels);
        let (mut cutter, mut row, mut scratch) =
            (Cutter::of(len, len as u64), Vec::new(), Vec::new());
        read(0, &mut |bytes| {
            cutter.push(bytes, |texels| {
                values.read(&texels, &mut row, &mut scratch)?;
                reducer.push(&row).map_or(Ok(()), |means| emit(as_texels(means)))
            })
        })
    })
}
