//! Decides whether mip levels weight colours by alpha.

use crate::formats::{FileType, Image, exr};
use crate::request::Request;
use crate::results::Notes;
use crate::textures::recipe::Input;

pub(super) fn weights(
    request: &Request<'_>,
    image: &Image,
    input: Input,
    from: &FileType,
    notes: &mut Notes,
) -> bool {
    // An EXR's colours are premultiplied by convention, and so weighted already.
    let is_straight = input.alpha.is_some() && !image.colour.premultiplied && *from != exr::TYPE;
    match (request.options.alpha_weighted, request.options.mips, is_straight) {
        (true, true, true) => return true,
        (true, false, _) => notes.warnings.push("--alpha-weighted has no effect without --mips".to_owned()),
        (true, ..) => notes.notices.push("--alpha-weighted has no effect, since it has no alpha or is premultiplied".to_owned()),
        (false, true, true) => notes.notices.push(
            "its mip levels also average the colour of transparent texels; --alpha-weighted keeps a cut-out's own".to_owned(),
        ),
        _ => {}
    }
    false
}
