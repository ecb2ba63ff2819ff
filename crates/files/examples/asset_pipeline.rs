//! An asset pipeline step: every HDR image under a folder becomes a half-float KTX2 texture, unless that
//! is up to date.
//!
//! `cargo run -p halfcast-files --example asset_pipeline -- SOURCES BUILT`

use std::error::Error;
use std::path::PathBuf;

use halfcast::Format;
use halfcast_files::{Compression, Container, Options, convert, unwatched};

fn main() -> Result<(), Box<dyn Error>> {
    let folders: Vec<PathBuf> = std::env::args_os().skip(1).map(PathBuf::from).collect();
    let [sources, built] = &folders[..] else {
        return Err("usage: asset_pipeline SOURCES BUILT".into());
    };

    let mut options = Options::new(Format::F16);
    options.container = Some(Container::Ktx2);
    options.compression = Some(Compression::Zstd);
    options.update = true;
    let report = convert(sources, built, &options, &unwatched)?;

    for file in &report.files {
        println!("{}: {} bytes", file.output, file.new_bytes);
    }
    // In a `build.rs`, print these after `cargo::warning=`.
    report.warnings.iter().for_each(|warning| eprintln!("warning: {warning}"));
    // One bad image does not stop the others, so the step decides what it means.
    report.errors.iter().for_each(|error| eprintln!("error: {error}"));
    if report.errors.is_empty() { Ok(()) } else { Err("some images were not converted".into()) }
}
