//! `halfcast bench`: measures this CPU or reads saved reports, and shows the result.

mod chart;
mod measure;
mod plot;
mod report;
mod selection;
mod series;
mod side;
mod svg;
mod table;
mod workload;

use std::hint::black_box;
use std::path::PathBuf;
use std::time::Duration;

use crate::{Failure, terminal};
use report::Report;
use selection::Selection;

const LONGEST_TIME: Duration = Duration::from_secs(24 * 60 * 60);

#[derive(clap::Args)]
pub struct Args {
    /// Saved reports to show or compare, in place of measuring
    #[arg(value_name = "REPORT", conflicts_with_all = ["json", "time"])]
    reports: Vec<PathBuf>,

    #[command(flatten)]
    selection: Selection,

    /// About how long to measure, in all
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = seconds)]
    time: Duration,

    /// Print a report to save and compare later; the table goes to standard error
    #[arg(long)]
    json: bool,

    /// Also draw a chart of throughput against size
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let time = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    time.filter(|time| !time.is_zero() && *time <= LONGEST_TIME)
        .ok_or("give a number of seconds above 0, and at most a day")
}

pub fn run(args: Args) -> Result<(), Failure> {
    if let Some(path) = &args.svg {
        svg::check_destination(path).map_err(|cause| Failure::in_file(path, cause))?;
    }
    let reports = if args.reports.is_empty() {
        vec![measure::measure(&args.selection.plan()?, args.time)?]
    } else {
        args.saved_reports()?
    };

    // Neither output is lost to a failure of the other.
    let drawn = args.svg.as_ref().map_or(Ok(()), |path| {
        svg::save(path, &chart::draw(&reports)).map_err(|cause| Failure::in_file(path, cause))
    });
    let printed = match &reports[..] {
        [report] if args.json => {
            terminal::note(table::single(report));
            terminal::print_json(report)
        }
        [report] => terminal::print(table::single(report)),
        several => terminal::print(table::comparison(several)),
    };
    drawn.and(printed)
}

impl Args {
    fn saved_reports(&self) -> Result<Vec<Report>, Failure> {
        let mut reports = Vec::new();
        for path in &self.reports {
            let mut report = Report::read(path).map_err(|cause| Failure::in_file(path, cause))?;
            self.selection.filter(&mut report);
            reports.push(report);
        }
        if reports.iter().all(|report| report.results.is_empty()) {
            return Err(Failure::failed("no saved result matches the options"));
        }
        Ok(reports)
    }
}

/// Reads `bytes` as a saved report, and lays it out in every way.
pub fn fuzz(bytes: &[u8]) {
    if let (Ok(first), Ok(second)) = (Report::parse(bytes), Report::parse(bytes)) {
        let reports = [first, second];
        black_box([table::single(&reports[0]), table::comparison(&reports)]);
        black_box([chart::draw(&reports[..1]), chart::draw(&reports)]);
    }
}
