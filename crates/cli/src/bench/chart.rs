//! Draws throughput against size, with a panel for each pair of formats.

use std::collections::BTreeMap;
use std::path::Path;

use super::plot::{PANEL_HEIGHT, Plot, SMALL};
use super::report::{Measurement, Report};
use super::series::{Entry, by_pair, fastest, group, threads_label};
use super::svg::{INK, Point, Svg, fit};

const WIDTH: f64 = 880.0;
const MARGIN: f64 = 16.0;
/// Middle tones, which stand out from white and from black.
const COLOURS: [&str; 7] =
    ["#2f81f7", "#e8660c", "#1a9e77", "#b45fe0", "#e0457b", "#b08800", "#0c9aa8"];
/// A backend has the same colour in every chart.
const BACKENDS: [&str; 5] = ["avx512", "f16c", "portable", "neon", "simd128"];
/// Lines in the chart of one report. No CPU has more backends.
const MOST_BACKENDS: usize = 8;

/// One curve, which is in every panel that has figures for it.
struct Curve<'a> {
    label: String,
    stroke: Stroke,
    /// The place of its report.
    place: usize,
    /// `None` for whichever is the fastest.
    backend: Option<&'a str>,
    threads: usize,
}

enum Stroke {
    Solid(String),
    Dashed(String),
    /// The machine's limit, as the edge of a shaded area.
    Limit,
}

fn colour(index: usize) -> String {
    // Beyond the list, steps of the golden angle keep the hues apart.
    COLOURS
        .get(index)
        .map_or_else(|| format!("hsl({}, 60%, 48%)", index * 137 % 360), |&c| c.into())
}

/// The subtitle says that a curve is for one thread unless it is labelled otherwise.
fn labelled(name: &str, threads: usize) -> String {
    if threads == 1 { name.into() } else { format!("{name}, {}", threads_label(threads)) }
}

/// The fewest threads that a report has figures for, and the most if those are more.
fn thread_range(report: &Report) -> Option<(usize, Option<usize>)> {
    let counts = report.results.iter().map(|result| result.threads);
    let fewest = counts.clone().min()?;
    Some((fewest, counts.max().filter(|&most| most > fewest)))
}

/// For one report: each backend, the first also on the most threads, and the limit.
fn backend_curves(report: &Report) -> Vec<Curve<'_>> {
    let Some((fewest, most)) = thread_range(report) else { return Vec::new() };
    let curve = |name: &str, backend, threads, stroke| {
        let label = labelled(name, threads);
        Curve { label, stroke, place: 0, backend, threads }
    };
    let mut curves = Vec::new();
    let backends = group(&report.results, |result| result.backend.as_str());
    for (index, &(name, _)) in backends.iter().enumerate().take(MOST_BACKENDS) {
        let known = BACKENDS.iter().position(|&known| known == name);
        let colour = colour(known.unwrap_or(BACKENDS.len() + index));
        curves.push(curve(name, Some(name), fewest, Stroke::Solid(colour.clone())));
        if let Some(most) = most.filter(|_| index == 0) {
            curves.push(curve(name, Some(name), most, Stroke::Dashed(colour)));
        }
    }
    curves.push(curve("limit: the loads and stores alone", None, fewest, Stroke::Limit));
    curves
}

/// For several reports: the fastest backend of each, on its fewest and its most threads.
fn report_curves(reports: &[Report]) -> Vec<Curve<'_>> {
    let mut curves = Vec::new();
    for (place, report) in reports.iter().enumerate() {
        let Some((fewest, most)) = thread_range(report) else { continue };
        let file = Path::new(&report.file).file_stem().unwrap_or_default().to_string_lossy();
        let [cpu, file] = [&*report.machine.cpu.name, &file].map(|s| fit(s, SMALL, WIDTH / 3.0).0);
        let curve = |threads, stroke| {
            let label = labelled(&format!("{cpu} ({file})"), threads);
            Curve { label, stroke, place, backend: None, threads }
        };
        curves.push(curve(fewest, Stroke::Solid(colour(place))));
        curves.extend(most.map(|most| curve(most, Stroke::Dashed(colour(place)))));
    }
    curves
}

impl Curve<'_> {
    /// Values a second at each size.
    fn rates(&self, entries: &[Entry<'_>]) -> BTreeMap<u64, f64> {
        let own = entries.iter().copied().filter(|&(place, result)| {
            (place, result.threads) == (self.place, self.threads)
                && self.backend.is_none_or(|backend| backend == result.backend)
        });
        let rate = |result: &Measurement| match self.stroke {
            Stroke::Limit => result.limit_values_per_second,
            _ => result.values_per_second,
        };
        let best = fastest(own, |(_, result)| result.values);
        best.into_iter().map(|(values, result)| (values, rate(result))).collect()
    }
}

impl Stroke {
    /// Draws through `points`. An area reaches down to `floor`.
    fn draw(&self, svg: &mut Svg, points: &[Point], floor: f64, dots: &[Point]) {
        let (Some(first), Some(last)) = (points.first(), points.last()) else { return };
        let (colour, style, radius) = match self {
            Self::Solid(colour) => (colour.as_str(), "stroke-width='2.5'", 3.2),
            Self::Dashed(colour) => {
                (colour.as_str(), "stroke-width='2' stroke-dasharray='2 5'", 2.4)
            }
            Self::Limit => {
                let outline = [points, &[(last.0, floor), (first.0, floor)]].concat();
                svg.area(&outline, "fill-opacity='0.13'");
                (INK, "stroke-opacity='0.7'", 1.2)
            }
        };
        svg.line(points, &format!("stroke='{colour}' {style}"));
        dots.iter().for_each(|&dot| svg.dot(dot, radius, colour));
    }
}

/// The chart of one report or several.
pub fn draw(reports: &[Report]) -> String {
    let (title, curves, detail) = match reports {
        [report @ Report { machine, .. }] => (
            format!("halfcast on {}", machine.cpu.name),
            backend_curves(report),
            format!("{}, halfcast {}", machine.cpu.architecture, machine.build.version),
        ),
        _ => (
            format!("halfcast: {} reports compared", reports.len()),
            report_curves(reports),
            "the fastest backend of each".into(),
        ),
    };
    let mut svg = Svg::default();
    let room = WIDTH - 2.0 * MARGIN;
    svg.text((MARGIN, 32.0), 20.0, "font-weight='700'", &fit(&title, 21.0, room).0);
    let subtitle = format!("Billions of values a second, on one thread unless marked ({detail})");
    svg.text((MARGIN, 54.0), 13.0, "", &fit(&subtitle, 13.0, room).0);
    let top = legend(&mut svg, &curves, 84.0);

    let pairs = by_pair(reports);
    let columns = pairs.len().clamp(1, 2);
    let width = room / columns as f64;
    for (index, ((from, to), entries)) in pairs.iter().enumerate() {
        let left = MARGIN + width * (index % columns) as f64;
        let top = top + PANEL_HEIGHT * (index / columns) as f64;
        let name = fit(&format!("{from} → {to}"), 16.0, width).0;
        svg.text((left, top + 28.0), 15.0, "font-weight='700'", &name);

        let rates: Vec<_> = curves.iter().map(|curve| curve.rates(entries)).collect();
        let plot = Plot::new((left, top), width, &rates);
        plot.axes(&mut svg);
        if let ([report], [(_, result), ..]) = (reports, &entries[..]) {
            plot.caches(&mut svg, report, result.bytes_per_second / result.values_per_second);
        }
        // The first curve matters most, so it is drawn last.
        for (curve, rates) in curves.iter().zip(&rates).rev() {
            let point =
                |(&values, &rate): (&u64, &f64)| (plot.x((values as f64).log2()), plot.y(rate));
            let points: Vec<Point> = rates.iter().map(point).collect();
            curve.stroke.draw(&mut svg, &points, plot.bottom, &points);
        }
    }
    svg.finish((WIDTH, top + PANEL_HEIGHT * pairs.len().div_ceil(columns) as f64), &title)
}

/// Sets the curves' labels in lines from the baseline `y` on, and returns where they end.
fn legend(svg: &mut Svg, curves: &[Curve<'_>], mut y: f64) -> f64 {
    const SWATCH: f64 = 24.0;
    let mut x = MARGIN;
    for curve in curves {
        let (label, width) = fit(&curve.label, SMALL, WIDTH - 2.0 * (MARGIN + SWATCH));
        if x + SWATCH + width > WIDTH - MARGIN {
            (x, y) = (MARGIN, y + 22.0);
        }
        let height = if matches!(curve.stroke, Stroke::Limit) { y - 10.0 } else { y - 4.0 };
        curve.stroke.draw(svg, &[(x, height), (x + SWATCH, height)], y + 2.0, &[]);
        svg.text((x + SWATCH + 7.0, y), SMALL, "", &label);
        x += SWATCH + width + 24.0;
    }
    y + 10.0
}
