//! `halfcast convert`.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use halfcast::{Counts, Endian};
use halfcast_files::internal::{self, counted, grouped};
use halfcast_files::{Action, Existing, Report, Target};
use indicatif::DecimalBytes;

use crate::file_options::{FileArgs, RAW, endian, target, target_help};
use crate::{Failure, terminal, watch};

const EXAMPLES: &str = "\
Examples:
  halfcast convert model.safetensors half.safetensors --to f16
  halfcast convert model/ model-bf16/ --to bf16 --keep '*norm*'
  halfcast convert model/ model-nvfp4/ --to nvfp4
  halfcast convert model.ckpt model.safetensors --to f16
  halfcast convert sky.hdr sky.ktx2 --to bc6h --cube --mips";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A file (.safetensors, .pt, .bin, .gguf, .npy, .npz, .exr, .ktx2, .dds, .hdr, .pfm, .png, .tiff, or raw), a folder, or - for a raw stream; or several
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,

    /// Where the result goes: a file, whose extension picks the container, or a folder
    output: PathBuf,

    #[arg(long, value_name = "FORMAT", value_parser = target(), hide_possible_values = true)]
    #[arg(help = target_help("The target"))]
    to: Target,

    /// Replace an output that exists, once the new one is whole
    #[arg(long, conflicts_with = "skip_existing")]
    force: bool,

    /// Leave an output that exists, and go on: this resumes a folder
    #[arg(long)]
    skip_existing: bool,

    /// Convert only where the output is missing or older than an input, and replace it
    #[arg(long, conflicts_with_all = ["force", "skip_existing"])]
    update: bool,

    /// Wait until each output is on the disk, so that it survives a power cut
    #[arg(long)]
    sync: bool,

    /// Print the report to standard output, as JSON
    #[arg(long)]
    json: bool,

    /// Print only warnings and errors
    #[arg(long)]
    quiet: bool,

    #[command(flatten)]
    common: FileArgs,

    /// The byte order of raw output
    #[arg(long, help_heading = RAW, value_name = "ORDER", default_value_t, value_parser = endian())]
    to_endian: Endian,
}

pub fn run(args: Args) -> Result<(), Failure> {
    if args.json && args.output == Path::new("-") {
        return Err(Failure::usage("--json and the output - would both write to standard output"));
    }
    let mut options = args.common.options(Some(args.to))?;
    (options.to_endian, options.sync, options.update) = (args.to_endian, args.sync, args.update);
    options.existing = match (args.force, args.skip_existing) {
        (true, _) => Existing::Force,
        (_, true) => Existing::Skip,
        _ => Existing::Refuse,
    };

    let start = Instant::now();
    let inputs: Vec<PathBuf> = args.inputs.into_iter().flat_map(expand).collect();
    let plan = internal::plan(
        &inputs.iter().map(PathBuf::as_path).collect::<Vec<_>>(),
        &args.output,
        &options,
    )?;
    // These may be a reason to stop a conversion in place.
    watch::tell("warning", &plan.report.warnings);
    let told = plan.report.warnings.len();
    let report = watch::watched(args.quiet, |watcher| internal::run(plan, &options, watcher))?;
    watch::tell("warning", &report.warnings[told..]);
    if !args.quiet {
        watch::tell("note", &report.notices);
        terminal::note(summary(&report, args.to, start.elapsed()));
    }
    let failed = watch::fail_on(&report.errors);
    failed.and(if args.json { terminal::print_json(&report) } else { Ok(()) })
}

/// The files that a pattern matches, since the shells of Windows leave that to the program.
#[cfg(windows)]
fn expand(pattern: PathBuf) -> Vec<PathBuf> {
    let options = glob::MatchOptions { case_sensitive: false, ..glob::MatchOptions::new() };
    let text = pattern.to_str().filter(|text| text.contains(['*', '?']) && !pattern.exists());
    // Brackets are ordinary in names there.
    let found = text.and_then(|text| glob::glob_with(&text.replace('[', "[[]"), options).ok());
    let found: Vec<PathBuf> = found.into_iter().flatten().flatten().collect();
    if found.is_empty() { vec![pattern] } else { found }
}

#[cfg(not(windows))]
fn expand(path: PathBuf) -> Vec<PathBuf> {
    vec![path]
}

fn summary(report: &Report, to: Target, time: Duration) -> String {
    let files = [
        (Action::Converted, "converted"),
        (Action::Copied, "copied"),
        (Action::Skipped, "skipped"),
    ]
    .map(|(action, done)| {
        (report.files.iter().filter(|file| file.action == action).count() as u64, done)
    });
    let mut text = String::new();
    if files.map(|(count, _)| count) != [1, 0, 0] {
        let [first, rest @ ..] = files;
        let rest = rest
            .iter()
            .filter(|(count, _)| *count > 0)
            .map(|(count, done)| format!(", {} {done}", grouped(*count)));
        text = format!("{} {}{}\n", counted(first.0, "file"), first.1, rest.collect::<String>());
    }
    if files[0].0 > 0 {
        let (bytes, new_bytes) = report
            .files
            .iter()
            .fold((0, 0), |(old, new), file| (old + file.bytes, new + file.new_bytes));
        let work = match report.counts.values {
            0 => "written anew, with every value as it was".to_owned(),
            values => format!("{} to {to}", counted(values, "value")),
        };
        text += &format!(
            "{work}: {} -> {} in {:.2} s on {}\n{}\n",
            DecimalBytes(bytes),
            DecimalBytes(new_bytes),
            time.as_secs_f64(),
            report.backend,
            losses(report.counts),
        );
        text.extend(quantisation_error(report));
    }
    text
}

/// What quantising cost, in a line, if any layer was.
fn quantisation_error(report: &Report) -> Option<String> {
    let layers = || report.items.iter().filter_map(|item| Some((item, item.relative_error?)));
    let (worst, most) = layers().max_by(|a, b| a.1.total_cmp(&b.1))?;
    let values: u64 = layers().map(|(item, _)| item.counts.values).sum();
    let mean = layers().map(|(item, error)| error * item.counts.values as f64).sum::<f64>()
        / values as f64;
    let name = internal::printable(&format!("{:?}", worst.name));
    Some(format!(
        "a layer's relative error is {:.2}% on average, and at most {:.2}%, in {name}\n",
        100.0 * mean,
        100.0 * most
    ))
}

/// What was lost and met, in a line.
pub fn losses(counts: Counts) -> String {
    let mut line = match (counts.overflowed, counts.underflowed) {
        (0, 0) => "nothing overflowed or underflowed".to_owned(),
        (over, under) => {
            format!("{} overflowed, {} underflowed to zero", grouped(over), grouped(under))
        }
    };
    let met = [
        (counts.nans, "NaN"),
        (counts.infinities, "infinite value"),
        (counts.negatives, "negative value"),
    ];
    let met: Vec<String> = met
        .iter()
        .filter(|(count, _)| *count > 0)
        .map(|&(count, noun)| counted(count, noun))
        .collect();
    if !met.is_empty() {
        line += &format!("; the input held {}", met.join(", "));
    }
    line
}
