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
#[cfg(unix)]
mod links;
mod meaning;
mod onnx;
mod paths;
#[cfg(unix)]
mod permissions;
mod scaled;
mod streams;
#[allow(dead_code, reason = "the other test program uses the rest")]
#[path = "../tools/support.rs"]
mod support;
mod tasks;
mod tensors;
mod textures;
mod update;
#[cfg(windows)]
mod windows;
