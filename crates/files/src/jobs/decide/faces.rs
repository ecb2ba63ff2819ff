//! Tells whether the inputs are the six faces of one cube, and which is which.

use std::path::{Path, PathBuf};

use crate::io::is_same_file;
use crate::results::Report;
use crate::support::{Error, ErrorKind, Result, about};

/// What the names of +X, −X, +Y, −Y, +Z and −Z hold.
const WORDS: [&[&str]; 6] = [
    &["px", "xp", "posx", "xpos", "positivex", "right"],
    &["nx", "xn", "negx", "xneg", "negativex", "left"],
    &["py", "yp", "posy", "ypos", "positivey", "top", "up"],
    &["ny", "yn", "negy", "yneg", "negativey", "bottom", "down"],
    &["pz", "zp", "posz", "zpos", "positivez", "front"],
    &["nz", "zn", "negz", "zneg", "negativez", "back"],
];

fn letters(path: &Path) -> Vec<char> {
    let name = path.file_stem().unwrap_or_default().to_string_lossy().to_lowercase();
    let signed = ["x", "y", "z"].iter().fold(name, |name, axis| {
        let name = name.replace(&format!("+{axis}"), &format!("p{axis}"));
        name.strip_suffix(&format!("-{axis}"))
            .map_or(name.clone(), |start| format!("{start}n{axis}"))
    });
    signed.chars().filter(|it| it.is_alphabetic()).collect()
}

/// Each name without the letters that all start or end with.
fn distinct_parts(inputs: &[&Path]) -> Vec<String> {
    let mut names = Vec::from_iter(inputs.iter().map(|it| letters(it)));
    for _ in 0..2 {
        while names[0].last().is_some_and(|last| names.iter().all(|it| it.last() == Some(last))) {
            names.iter_mut().for_each(|it| _ = it.pop());
        }
        names.iter_mut().for_each(|it| it.reverse());
    }
    names.into_iter().map(String::from_iter).collect()
}

/// The six inputs in the order of their faces.
pub(crate) fn in_order(
    inputs: &[&Path],
    output: &Path,
    report: &mut Report,
) -> Result<Vec<PathBuf>> {
    if inputs.iter().any(|input| is_same_file(input, output)) {
        return Err(Error::new(
            ErrorKind::Exists,
            "it is one of the cube's own faces; name another output",
        )
        .at(output));
    }
    let parts = distinct_parts(inputs);
    let named =
        |words: &&[&str]| parts.iter().position(|it| words.contains(&&it[..])).map(|at| inputs[at]);
    let faces = WORDS.iter().map(named).collect::<Option<Vec<_>>>().unwrap_or(inputs.to_vec());
    let names =
        Vec::from_iter(faces.iter().map(|it| format!("{:?}", it.file_name().unwrap_or_default())));
    report.notices.push(about(
        output,
        &format!("its faces +X, −X, +Y, −Y, +Z and −Z are {}", names.join(", ")),
    ));
    Ok(faces.into_iter().map(Path::to_owned).collect())
}
