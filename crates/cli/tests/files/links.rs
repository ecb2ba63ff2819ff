//! Trees with links of each kind, converted in place and into folders that overlap them.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use halfcast::Format;
use halfcast_files::{Action, Existing, Options, convert, unwatched};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::build::*;
use crate::desk::Desk;

/// A checkpoint whose f16 values are all `number`, which both formats hold exactly.
fn numbered(number: usize) -> Vec<u8> {
    safetensors(&[("w", "F16", &[64], &ramp(number).1[2 * number - 2..].repeat(64))])
}

/// The number that a checkpoint holds, and whether it is f32. Anything else fails.
#[track_caller]
fn number_in(path: &Path) -> (usize, bool) {
    let file = fs::read(path).unwrap();
    let (wide, narrow) = ramp(64);
    let (entry, _, data) = tensor(&file, "w");
    let (all, size) = if entry["dtype"] == "F32" { (wide, 4) } else { (narrow, 2) };
    let at = all.chunks(size).position(|value| value.repeat(64) == data);
    (at.unwrap_or_else(|| panic!("{} holds garbage", path.display())) + 1, size == 4)
}

const FOLDERS: [&str; 5] = ["m", "m/m", "m/sub", "out", "out/sub"];

/// Files, hard links, symbolic links to any of those, and links to folders.
fn random_tree(rng: &mut StdRng) -> Desk {
    let desk = Desk::new();
    FOLDERS.iter().for_each(|folder| fs::create_dir(desk.path(folder)).unwrap());
    let mut names: Vec<String> = Vec::new();
    for number in 1..rng.random_range(3..12) {
        let stem = ["a", "A", "b", "z"].choose(rng).unwrap();
        let name = format!("{}/{stem}.safetensors", FOLDERS.choose(rng).unwrap());
        let (path, up) = (desk.path(&name), "../".repeat(name.matches('/').count()));
        if path.symlink_metadata().is_ok() {
            continue;
        }
        match (names.choose(rng), rng.random_range(0..6)) {
            (Some(old), 0) => fs::hard_link(desk.path(old).canonicalize().unwrap(), path).unwrap(),
            (Some(old), 1) => symlink(desk.path(old), path).unwrap(),
            (Some(old), 2 | 3) => symlink(up + old, path).unwrap(),
            _ => desk.write(&name, numbered(number)),
        }
        names.push(name);
    }
    symlink("m", desk.path("alias")).unwrap();
    if rng.random_bool(0.2) {
        symlink(["../out/sub", "sub"].choose(rng).unwrap(), desk.path("m/linked")).unwrap();
    }
    desk
}

/// What each checkpoint under `folder` holds.
fn contents(folder: &Path) -> BTreeMap<PathBuf, (usize, bool)> {
    let each = |entry: std::io::Result<fs::DirEntry>| match entry.unwrap().path() {
        path if path.is_dir() => contents(&path),
        path => BTreeMap::from([(path.clone(), number_in(&path))]),
    };
    fs::read_dir(folder).unwrap().flat_map(each).collect()
}

#[test]
fn every_inputs_values_stay_whole_whatever_the_links() {
    let (mut refused, mut shared) = (0, 0);
    for seed in 0..600 {
        let mut rng = StdRng::seed_from_u64(seed);
        let desk = random_tree(&mut rng);
        let output = ["m", "alias", "out", ".", "m/sub", "new/../m"].choose(&mut rng).unwrap();
        let mut options = Options::new(Format::F32);
        options.existing = Existing::Force;
        options.threads = [1, 4].choose(&mut rng).unwrap().to_owned().try_into().ok();
        let (input, before) = (desk.path("m"), contents(&desk.path("")));

        let Ok(report) = convert(&input, &desk.path(output), &options, &unwatched) else {
            assert_eq!(contents(&desk.path("")), before, "seed {seed} was refused too late");
            refused += 1;
            continue;
        };
        assert_eq!(report.errors, [], "seed {seed}");
        // What lies in the output folder is no input.
        let is_input = |path: &Path| {
            let folder = path.parent().unwrap().canonicalize().unwrap();
            path.starts_with(&input) && (*output != "m/sub" || !folder.ends_with("m/sub"))
        };
        for (path, &(number, _)) in before.iter().filter(|(path, _)| is_input(path)) {
            assert_eq!(number_in(path).0, number, "seed {seed}: {}", path.display());
            let folder = desk.path(output.trim_start_matches("new/../"));
            let converted = folder.join(path.strip_prefix(&input).unwrap());
            assert_eq!(number_in(&converted), (number, true), "seed {seed}: {}", path.display());
        }
        assert!(report.items.iter().all(|item| item.from == "f16"), "seed {seed}: converted twice");
        shared += usize::from(report.files.iter().any(|file| file.action == Action::Skipped));
    }
    // The trees must meet every outcome, and most must be converted.
    assert!((20..200).contains(&refused) && shared > 20, "{refused} refused, {shared} shared");
}

#[test]
fn in_place_a_link_to_a_sibling_stays_a_link() {
    let desk = Desk::with("m/step.safetensors", numbered(3));
    symlink("step.safetensors", desk.path("m/z-latest.safetensors")).unwrap();
    assert_eq!(desk.convert("m m --to f32 --force")["values"], 64);
    assert!(desk.path("m/z-latest.safetensors").is_symlink());
    assert_eq!(number_in(&desk.path("m/z-latest.safetensors")), (3, true));
}

#[test]
fn two_outputs_that_linked_folders_make_one_are_refused() {
    let desk = Desk::with("a/w.safetensors", numbered(1));
    desk.write("b/w.safetensors", numbered(2));
    fs::create_dir_all(desk.path("out/a")).unwrap();
    symlink("a", desk.path("out/b")).unwrap();
    desk.refuses("a b out --to f32 --force", "would both become");
}

#[test]
fn an_outdated_config_is_not_removed_while_it_is_an_input() {
    let layer = ("layers.0.fc.weight", "F32", &[2, 32][..], &ramp(64).0[..]);
    let desk = Desk::with("m/model.safetensors", safetensors(&[layer]));
    desk.write("out/config.json", "{}");
    symlink("../out/config.json", desk.path("m/config.json")).unwrap();
    desk.refuses("m out --to fp8-row --force", "which is an input");
    assert_eq!(desk.read("out/config.json"), b"{}");
}
