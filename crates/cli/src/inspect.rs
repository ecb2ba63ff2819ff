//! `halfcast inspect`.

use std::path::PathBuf;

use halfcast_files::internal::{counted, grouped, printable, short};
use halfcast_files::{InspectedItem, Inspection, Target};
use indicatif::DecimalBytes;
use unicode_width::UnicodeWidthStr;

use crate::file_options::{FileArgs, target, target_help};
use crate::{Failure, convert, histogram, terminal, watch};

/// A longer name pushes its own row out, and not the others.
const WIDEST_COLUMN: usize = 72;

#[derive(clap::Args)]
pub struct Args {
    /// A file, a folder, or - for a raw stream
    input: PathBuf,

    #[arg(long, value_name = "FORMAT", value_parser = target(), hide_possible_values = true)]
    #[arg(help = target_help("Also show what converting to this format would lose, the worst first"))]
    to: Option<Target>,

    /// Print the same as JSON
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    common: FileArgs,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let options = args.common.options(args.to)?;
    let inspection =
        watch::watched(false, |watcher| halfcast_files::inspect(&args.input, &options, watcher))?;
    let printed = if args.json {
        terminal::print_json(&inspection)
    } else {
        terminal::print(describe(&inspection, &args.input, args.to))
    };
    watch::tell("warning", &inspection.warnings);
    watch::tell("note", &inspection.notices);
    watch::fail_on(&inspection.errors).and(printed)
}

fn describe(inspection: &Inspection, input: &std::path::Path, to: Option<Target>) -> String {
    let mut heads = vec!["name", "type", "shape", "min", "max", "NaNs", "infinities"];
    if to.is_some() {
        heads.extend(["to", "overflowed", "underflowed", "max error", "RMS error", "relative"]);
    }
    let mut rows = vec![heads.iter().map(|&head| head.to_owned()).collect::<Vec<String>>()];
    rows.extend(
        inspection
            .items
            .iter()
            .map(|item| row(item, input).into_iter().take(heads.len()).collect()),
    );

    let mut text = table(&rows) + "\n" + &histogram::draw(&inspection.histogram, to);
    text += &format!(
        "{}, {}",
        counted(inspection.counts.values, "float"),
        DecimalBytes(inspection.bytes)
    );
    if let Some(to) = to {
        text += &format!(
            " -> {} as {to}\n{}",
            DecimalBytes(inspection.new_bytes),
            convert::losses(inspection.counts)
        );
    }
    text.push('\n');
    inspection
        .suggestions
        .iter()
        .fold(text, |text, suggestion| text + "suggestion: " + suggestion + "\n")
}

fn row(inspected: &InspectedItem, input: &std::path::Path) -> [String; 13] {
    let InspectedItem { item, shape, min, max, max_error, rms_error, relative_error, .. } =
        inspected;
    let number = |value: &Option<f64>| value.map_or_else(|| "-".to_owned(), short);
    let name = match std::path::Path::new(&item.file).strip_prefix(input) {
        Ok(file) if !file.as_os_str().is_empty() => format!("{}: {}", file.display(), item.name),
        _ => item.name.clone(),
    };
    [
        printable(&name),
        printable(&item.from),
        format!("{shape:?}"),
        number(min),
        number(max),
        grouped(item.counts.nans),
        grouped(item.counts.infinities),
        printable(&item.to),
        grouped(item.counts.overflowed),
        grouped(item.counts.underflowed),
        number(max_error),
        number(rms_error),
        number(relative_error),
    ]
}

/// The first three columns are text, set left; the others are set right.
fn table(rows: &[Vec<String>]) -> String {
    let width = |column: usize| {
        rows.iter().map(|row| row[column].width()).max().unwrap_or(0).min(WIDEST_COLUMN)
    };
    let widths: Vec<usize> = (0..rows[0].len()).map(width).collect();
    let line = |row: &Vec<String>| {
        let cells = row.iter().zip(&widths).enumerate().map(|(column, (cell, width))| {
            let padding = " ".repeat(width.saturating_sub(cell.width()));
            if column < 3 { format!("{cell}{padding}") } else { padding + cell }
        });
        cells.collect::<Vec<String>>().join("  ") + "\n"
    };
    rows.iter().map(line).collect()
}
