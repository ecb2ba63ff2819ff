//! Decides whether an image is turned over.

use crate::formats::Image;
use crate::request::Request;
use crate::results::Notes;
use crate::textures::recipe::{Flip, Unfolded};

pub(super) fn flip(
    request: &Request<'_>,
    image: &Image,
    cube: Option<Unfolded>,
    notes: &mut Notes,
) -> Option<Flip> {
    let (is_asked, is_cube) = (request.options.flip_y, cube.is_some() || image.shape.faces > 1);
    if is_asked && is_cube {
        notes.warnings.push(
            "--flip-y has no effect, since a cube's faces have one orientation in every API"
                .to_owned(),
        );
    }
    if image.is_mirrored && cube == Some(Unfolded::Panorama) {
        notes.notices.push(
            "it is marked as OpenEXR's latlong, so +X is taken to lie left of its middle"
                .to_owned(),
        );
        return Some(Flip::LeftToRight);
    } else if image.is_mirrored && !request.inspecting {
        notes.warnings.push("its mark as OpenEXR's latlong, which has +X left of the middle, is not carried over or applied".to_owned());
    }
    (is_asked && !is_cube && !image.is_bottom_up && image.shape.height > 1)
        .then_some(Flip::TopToBottom)
}
