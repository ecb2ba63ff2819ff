//! Joins six images into one cube.

use std::path::Path;

use crate::formats::{Image, Levels, Shape};
use crate::support::{At, Result, about, invalid};

/// `faces` are in the order +X, −X, +Y, −Y, +Z, −Z, each with its file.
pub(super) fn joined<'a>(faces: Vec<(&'a Path, Image, Levels<'a>)>) -> Result<(Image, Levels<'a>)> {
    let (mut first, mut all) = (None::<Image>, Vec::new());
    for (path, mut image, levels) in faces {
        let Shape { width, height, .. } = image.shape;
        if width != height || image.shape.surfaces() > 1 || image.shape.depth > 1 {
            return Err(invalid(format!(
                "it is {width} × {height}, and a cube's face must be one flat square"
            ))
            .at(path));
        }
        all.push((path, levels));
        let Some(first) = &mut first else {
            first = Some(image);
            continue;
        };
        let kind =
            |it: &Image| (it.shape, it.pixel, it.colour, it.states_curve, it.signed, it.nodata);
        if kind(&image) != kind(first) {
            let cause = "its size, levels, texels or colour space differ from those of the cube's first face";
            return Err(invalid(cause).at(path));
        }
        image.notes.warnings.append(&mut image.lost_elsewhere);
        let is_new =
            |it: &&String| !first.notes.warnings.contains(it) && !first.lost_elsewhere.contains(it);
        let new =
            Vec::from_iter(image.notes.warnings.iter().filter(is_new).map(|it| about(path, it)));
        first.notes.warnings.extend(new);
    }
    let mut image = first.ok_or_else(|| invalid("a cube needs six faces"))?;
    (image.shape.faces, image.shape.layers, image.shape.depth) = (6, 0, 0);
    Ok((
        image,
        Box::new(move |level, emit| {
            all.iter().try_for_each(|(path, read)| read(level, emit).at(path))
        }),
    ))
}
