//! Feeds arbitrary bytes to the parser that `HALFCAST_FUZZ` names. No input may make one panic, hang
//! or exhaust the memory, an error must name its file and leave no output, and an output must be
//! readable in turn.

#![no_main]

use std::fs;
use std::num::NonZeroUsize;
use std::ops::ControlFlow;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use halfcast::Format;
use halfcast_files::{ErrorKind, Options, Target, convert, inspect};

static PARSER: LazyLock<String> =
    LazyLock::new(|| std::env::var("HALFCAST_FUZZ").expect("HALFCAST_FUZZ names a parser"));

/// A model of one shard with no tensors.
const SHARD: &[u8] = b"\x02\0\0\0\0\0\0\0{}";

fn file(data: &[u8]) {
    let folder = tempfile::tempdir().unwrap();
    let (mut input, mut output) = (folder.path().join("in"), folder.path().join("out"));
    // The length picks the options, so that a sample file is a seed as it is.
    let choice = data.len();
    let mut options = Options::new([Format::F16, Format::F32][choice / 3 % 2]);
    options.threads = NonZeroUsize::new(1);
    if *PARSER == "json" {
        fs::create_dir(&input).unwrap();
        fs::write(input.join("model.safetensors"), SHARD).unwrap();
        fs::write(input.join(["config.json", "model.safetensors.index.json"][choice % 2]), data)
            .unwrap();
    } else {
        input.set_extension(&*PARSER);
        fs::write(&input, data).unwrap();
        if ["exr", "ktx2", "dds", "hdr", "pfm"].contains(&PARSER.as_str()) {
            output.set_extension(["exr", "ktx2", "dds"][choice % 3]);
            if choice % 3 != 0 && choice % 5 < 2 {
                options.to = Some([Target::R11G11B10F, Target::Rgb9E5][choice % 5]);
            }
        } else if choice % 5 < 2 {
            output.set_extension(["safetensors", "npz"][choice % 5]);
        }
    }

    // A small file can rightly hold a huge image. It is cancelled, which a hang would not heed.
    let start = Instant::now();
    let watcher = |_| {
        if start.elapsed() < Duration::from_secs(2) {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        }
    };
    match convert(&input, &output, &options, &watcher) {
        Ok(_) if output.is_file() => match inspect(&output, &options, &watcher) {
            Err(error) if error.kind == ErrorKind::Invalid => panic!("our own output: {error}"),
            _ => {}
        },
        Ok(_) => {}
        Err(error) => assert!(!error.file.is_empty() && !output.is_file(), "{error}"),
    }
    if choice % 4 == 0 {
        _ = inspect(&input, &options, &watcher);
    }
}

libfuzzer_sys::fuzz_target!(
    init: halfcast_files::internal::hush_expected_panics(),
    |data: &[u8]| match PARSER.as_str() {
        "number" => _ = halfcast_cli::fuzz::number(data),
        "report" => _ = halfcast_cli::fuzz::report(data),
        _ => file(data),
    }
);
