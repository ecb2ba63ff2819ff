//! Decides the output's faces and mip levels.

use crate::formats::{FileType, Shape, png};
use crate::request::Request;
use crate::results::Notes;
use crate::support::{Result, counted, fail};
use crate::textures::recipe::Unfolded;

/// Whether faces or levels are asked for.
pub(in crate::textures) fn reshapes(request: &Request<'_>) -> bool {
    request.options.mips || request.options.cube
}

/// Whether the input's smaller levels play no part.
pub(super) fn takes_top_alone(request: &Request<'_>, to: &FileType) -> bool {
    request.options.mips || *to == png::TYPE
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

/// The output's shape, and how its faces lie in the input if that is flat.
pub(super) fn decide(
    request: &Request<'_>,
    old: Shape,
    to: &FileType,
    notes: &mut Notes,
) -> Result<(Shape, Option<Unfolded>)> {
    let (options, mut shape, mut cube) = (request.options, old, None);
    if options.cube {
        cube = (old.faces == 1).then(|| unfolded(old)).transpose()?;
        let own = match cube {
            Some(Unfolded::Panorama) => (old.width / 4).max(1),
            Some(Unfolded::Squares { side, .. }) => side,
            None => old.width,
        };
        let side = options.face_size.map_or(own, u32::from);
        if side > own && cube != Some(Unfolded::Panorama) {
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
        }
        shape.levels = 1;
        if let images @ 2.. = shape.surfaces() * shape.sides(0)[2] {
            notes
                .notices
                .push(format!("its {images} faces, layers or slices go one below the other"));
        }
    }
    if options.mips {
        shape.levels = shape.full_chain();
    } else if shape.levels < old.levels {
        notes.notices.push(format!(
            "only the largest of its {} is taken",
            counted(old.levels.into(), "mip level")
        ));
    }
    Ok((shape.checked().map_err(|error| error.within("the output"))?, cube))
}
