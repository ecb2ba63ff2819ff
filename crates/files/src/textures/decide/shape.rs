//! Decides the output's faces and mip levels.

use crate::formats::{BLOCK_SIDE, FileType, Shape, png};
use crate::request::{Prefilter, Request, Target};
use crate::results::Notes;
use crate::support::{Result, counted, fail};
use crate::textures::recipe::Unfolded;

/// The side of the last level for GGX, and the usual sides of the first for GGX and of the one for Lambert.
const ROUGHEST: u32 = 16;
const SMOOTHEST: u32 = 256;
const DIFFUSE: u32 = 32;

pub(super) fn builds_levels(request: &Request<'_>) -> bool {
    request.options.mips || request.options.prefilter.is_some()
}

/// Whether faces, levels or another order of rows are asked for.
pub(in crate::textures) fn reshapes(request: &Request<'_>) -> bool {
    builds_levels(request) || request.options.cube || request.options.flip_y
}

/// Whether the input's smaller levels play no part.
pub(super) fn takes_top_alone(request: &Request<'_>, to: &FileType) -> bool {
    builds_levels(request) || *to == png::TYPE
}

fn unfolded(shape: Shape) -> Result<Unfolded> {
    let (width, height) = (shape.width, shape.height);
    let squares =
        |across, places, turns_last| Unfolded::Squares { side: width / across, places, turns_last };
    Ok(match () {
        () if shape.surfaces() > 1 || shape.depth > 1 => {
            fail!(Unsupported, "--cube takes one flat image, and this is an array or a volume")
        }
        () if width == 2 * height => Unfolded::Panorama,
        () if 3 * width == 4 * height => {
            squares(4, [(2, 1), (0, 1), (1, 0), (1, 2), (1, 1), (3, 1)], false)
        }
        () if 4 * width == 3 * height => {
            squares(3, [(2, 1), (0, 1), (1, 0), (1, 2), (1, 1), (1, 3)], true)
        }
        () if width == 6 * height => {
            squares(6, std::array::from_fn(|face| (face as u32, 0)), false)
        }
        () if height == 6 * width => {
            squares(1, std::array::from_fn(|face| (0, face as u32)), false)
        }
        () => fail!(
            Unsupported,
            "it is {width} × {height}, and --cube takes a 2:1 panorama, a 4:3 or 3:4 cross, or a 6:1 or 1:6 strip"
        ),
    })
}

/// The side of the faces that an input has by itself.
fn own_side(old: Shape, cube: Option<Unfolded>) -> u32 {
    match cube {
        Some(Unfolded::Panorama) => (old.width / 4).max(1),
        Some(Unfolded::Squares { side, .. }) => side,
        None => old.width,
    }
}

/// The side of the faces in which a sky is summed for prefiltered ones of `side`. They must be fine enough
/// to tell where the sun is.
pub(super) fn summed_side(old: Shape, cube: Option<Unfolded>, side: u32) -> u32 {
    let most = if cube == Some(Unfolded::Panorama) { u32::MAX } else { own_side(old, cube) };
    side.max(SMOOTHEST).min(most)
}

/// The output's shape, and how its faces lie in the input if that is flat.
pub(super) fn decide(
    request: &Request<'_>,
    old: Shape,
    to: &FileType,
    notes: &mut Notes,
) -> Result<(Shape, Option<Unfolded>)> {
    let (options, mut shape, mut cube) = (request.options, old, None);
    if request.makes_cube() {
        cube = (old.faces == 1).then(|| unfolded(old)).transpose()?;
        let (own, is_panorama) = (own_side(old, cube), cube == Some(Unfolded::Panorama));
        let step =
            if is_panorama && request.to == Some(Target::Bc6h) { BLOCK_SIDE as u32 } else { 1 };
        let usual = match options.prefilter {
            Some(Prefilter::Lambert) => DIFFUSE,
            Some(Prefilter::Ggx) => own.min(SMOOTHEST),
            None => own,
        };
        let side = options.face_size.map_or(usual.next_multiple_of(step), u32::from);
        if options.prefilter.is_some() && old.layers > 1 {
            fail!(Unsupported, "--prefilter takes one sky, and this is an array of cubes");
        } else if side > own && !is_panorama && options.prefilter != Some(Prefilter::Lambert) {
            fail!(
                Unsupported,
                "its faces are {own} texels wide, and --face-size only makes such faces smaller"
            );
        } else if cube.is_some() || side != own {
            let layers = if cube.is_some() { 0 } else { old.layers };
            shape = Shape { faces: 6, layers, ..Shape::flat(side, side) };
        }
    }
    if *to == png::TYPE && !request.inspecting {
        if options.mips {
            fail!(Unsupported, "PNG has no mip levels; write .ktx2 or .dds, or leave out --mips");
        } else if options.prefilter == Some(Prefilter::Ggx) {
            fail!(Unsupported, "PNG has no levels for --prefilter ggx; write .ktx2 or .dds");
        }
        shape.levels = 1;
        if let images @ 2.. = shape.surfaces() * shape.sides(0)[2] {
            notes
                .notices
                .push(format!("its {images} faces, layers or slices go one below the other"));
        }
    }
    if let Some(kind) = options.prefilter {
        let levels = (shape.width / ROUGHEST).max(4).ilog2() + 1;
        shape.levels = if kind == Prefilter::Ggx { levels.min(shape.full_chain()) } else { 1 };
    } else if options.mips {
        shape.levels = shape.full_chain();
        if old.faces == 6 && old.levels > 1 {
            notes.warnings.push("its own levels, which may be prefiltered for lighting, are replaced by plain means; without --mips they stay".to_owned());
        } else if options.cube {
            notes.notices.push("its levels are plain means, which suit a background and not lighting; --prefilter is for that".to_owned());
        }
    } else if shape.levels < old.levels {
        notes.notices.push(format!(
            "only the largest of its {} is taken",
            counted(old.levels.into(), "mip level")
        ));
    }
    Ok((shape.checked().map_err(|error| error.within("the output"))?, cube))
}
