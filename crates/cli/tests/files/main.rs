//! `convert` and `inspect`, run as a user would, on small files that the tests build.

mod build;
mod checkpoints;
mod containers;
mod damage;
mod desk;
mod exr;
mod folders;
mod gpu;
mod inspect;
#[cfg(unix)]
mod interruptions;
mod meaning;
mod paths;
mod scaled;
mod streams;
#[allow(dead_code, reason = "the other test program uses the rest")]
#[path = "../tools/support.rs"]
mod support;
mod tensors;
mod textures;
#[cfg(windows)]
mod windows;
