//! Lays out one report, or several side by side, for a terminal.

use std::collections::BTreeSet;

use unicode_width::UnicodeWidthStr;

use super::report::{Measurement, Report};
use super::selection::Threads;
use super::series::{by_pair, fastest, group, threads_label};
use crate::terminal::{printable, with_prefix};

/// Numbers of threads that one table shows side by side. More get further tables.
const ABREAST: usize = 2;
const MISSING: &str = "-";

/// A row of cells, or none for an empty line.
type Row = Vec<String>;

/// Aligns the first `names` columns to the left, and the others to the right.
fn align(rows: &[Row], names: usize) -> String {
    let rows: Vec<Row> =
        rows.iter().map(|row| row.iter().map(|cell| printable(cell)).collect()).collect();
    let mut widths = vec![0; rows.iter().map(Vec::len).max().unwrap_or(0)];
    for row in &rows {
        widths.iter_mut().zip(row).for_each(|(width, cell)| *width = cell.width().max(*width));
    }
    let line = |row: &Row| {
        let cells = row.iter().zip(&widths).enumerate().map(|(column, (cell, width))| {
            let padding = " ".repeat(width - cell.width());
            if column < names { format!("{cell}{padding}  ") } else { format!("{padding}{cell}  ") }
        });
        cells.collect::<String>().trim_end().to_owned() + "\n"
    };
    rows.iter().map(line).collect()
}

fn row<const N: usize>(cells: [&str; N]) -> Row {
    cells.map(String::from).into()
}

/// In units of 10⁹.
fn giga(rate: f64) -> String {
    format!("{:.*}", if rate < 1e8 { 3 } else { 2 }, rate / 1e9)
}

fn spread(result: &Measurement) -> String {
    format!("{:.1}%", 100.0 * result.spread)
}

/// Every figure of a report, below its machine.
pub fn single(report: &Report) -> String {
    let counts: BTreeSet<usize> = report.results.iter().map(|result| result.threads).collect();
    let counts = Vec::from_iter(counts);
    let table_of =
        |result: &&Measurement| counts.partition_point(|&n| n < result.threads) / ABREAST;
    let mut text = report.machine.describe();
    for (table, results) in group(&report.results, table_of) {
        let counts = counts.chunks(ABREAST).nth(table).unwrap_or_default();
        text += &format!("\n{}", figures(results, counts));
    }
    text + "\nGval/s: 10^9 values a second. GB/s: bytes read and written.\n\
            limit: the share of the speed of the same loads and stores with no conversion.\n"
}

fn figures(results: Vec<&Measurement>, counts: &[usize]) -> String {
    let mut rows = vec![row(["", "", ""]), row(["pair", "backend", "values"])];
    for &count in counts {
        rows[0].extend(row([&threads_label(count), "", "", ""]));
        rows[1].extend(row(["Gval/s", "GB/s", "spread", "limit"]));
    }
    for ((from, to), results) in group(results, |result| result.pair()) {
        rows.push(Row::new());
        for (backend, results) in group(results, |result| &result.backend) {
            let mut sizes = group(results, |result| result.values);
            sizes.sort_by_key(|(values, _)| *values);
            for (values, results) in sizes {
                let mut cells = row([&format!("{from}:{to}"), backend, &with_prefix(values)]);
                for &count in counts {
                    cells.extend(match results.iter().find(|result| result.threads == count) {
                        Some(result) => vec![
                            giga(result.values_per_second),
                            format!("{:.1}", result.bytes_per_second / 1e9),
                            spread(result),
                            format!(
                                "{:.0}%",
                                100.0 * result.values_per_second / result.limit_values_per_second
                            ),
                        ],
                        None => row([MISSING; 4]),
                    });
                }
                rows.push(cells);
            }
        }
    }
    align(&rows, 2)
}

/// The fastest backend of each report. Rows match across CPUs that share no backend or core count.
pub fn comparison(reports: &[Report]) -> String {
    let mut key = String::new();
    let mut rows = vec![row(["pair", "threads", "values"])];
    for (number, Report { file, machine, .. }) in (1..).zip(reports) {
        let (cpu, build) = (&machine.cpu, &machine.build);
        let threads = threads_label(cpu.threads);
        let line = format!(
            "[{number}] {file}: {}, {threads}; halfcast {}, {}",
            cpu.name, build.version, build.profile
        );
        key += &(printable(&line) + "\n");
        rows[0].extend(row([&format!("[{number}] Gval/s"), "spread", "backend"]));
        rows[0].extend((number > 1).then(|| "ratio".into()));
    }

    for ((from, to), entries) in by_pair(reports) {
        let best = fastest(entries, |(place, result)| {
            let all = result.threads > 1 && result.threads == reports[place].machine.cpu.threads;
            (if all { Threads::All } else { Threads::Count(result.threads) }, result.values, place)
        });
        let lines: BTreeSet<_> =
            best.keys().map(|&(threads, values, _)| (threads, values)).collect();
        rows.push(Row::new());
        for (threads, values) in lines {
            let label = match threads {
                Threads::Count(count) => count.to_string(),
                Threads::All => "all".into(),
            };
            let mut cells = row([&format!("{from}:{to}"), &label, &with_prefix(values)]);
            let first = best.get(&(threads, values, 0));
            for place in 0..reports.len() {
                let result = best.get(&(threads, values, place));
                cells.extend(result.map_or_else(
                    || row([MISSING; 3]),
                    |result| {
                        vec![giga(result.values_per_second), spread(result), result.backend.clone()]
                    },
                ));
                let ratio =
                    result.zip(first).map(|(a, b)| a.values_per_second / b.values_per_second);
                let ratio = ratio.map_or_else(|| MISSING.into(), |ratio| format!("{ratio:.2}x"));
                cells.extend((place > 0).then_some(ratio));
            }
            rows.push(cells);
        }
    }
    format!(
        "{key}\n{}\nGval/s: 10^9 values a second, on the fastest backend. ratio: to report [1].\n",
        align(&rows, 2)
    )
}
