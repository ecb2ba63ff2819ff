//! The frame of one panel of the chart: its scales, its axes and the marks of the caches.

use std::collections::BTreeMap;

use super::report::Report;
use super::svg::{INK, Point, Svg, fit};
use crate::terminal::with_prefix;

pub const PANEL_HEIGHT: f64 = 320.0;
/// The room in a panel to the left of the plot, above it, to the right and below.
const INSETS: [f64; 4] = [34.0, 56.0, 26.0, 54.0];
/// The font size of labels.
pub const SMALL: f64 = 12.0;

pub struct Plot {
    left: f64,
    top: f64,
    right: f64,
    pub bottom: f64,
    /// The binary logarithms of the sizes at the left and right edges.
    sizes: (f64, f64),
    /// The rate between two rules, and how many such steps there are.
    step: f64,
    steps: u32,
}

impl Plot {
    pub fn new((left, top): Point, width: f64, rates: &[BTreeMap<u64, f64>]) -> Self {
        let sizes = rates.iter().flat_map(BTreeMap::keys);
        let [least, most] =
            [sizes.clone().min(), sizes.max()].map(|size| *size.unwrap_or(&1) as f64);
        let (least, most) = (least.log2().floor(), most.log2().ceil());
        let highest = rates.iter().flat_map(BTreeMap::values).copied().fold(10.0, f64::max);
        // A round step that gives at most six.
        let decade = 10_f64.powf((highest / 6.0).log10().floor());
        let round = [1.0, 2.0, 5.0].into_iter().find(|round| 6.0 * round * decade >= highest);
        let step = round.unwrap_or(10.0) * decade;
        Self {
            left: left + INSETS[0],
            top: top + INSETS[1],
            right: left + width - INSETS[2],
            bottom: top + PANEL_HEIGHT - INSETS[3],
            sizes: if least < most { (least, most) } else { (least - 1.0, most + 1.0) },
            step,
            steps: (highest / step).ceil() as u32,
        }
    }

    pub fn x(&self, log_size: f64) -> f64 {
        let (least, most) = self.sizes;
        self.left + (self.right - self.left) * (log_size - least) / (most - least)
    }

    pub fn y(&self, rate: f64) -> f64 {
        self.bottom - (self.bottom - self.top) * rate / (self.step * f64::from(self.steps))
    }

    pub fn axes(&self, svg: &mut Svg) {
        for step in 0..=self.steps {
            let rate = self.step * f64::from(step);
            let (y, opacity) = (self.y(rate), if step == 0 { 0.9 } else { 0.2 });
            let style = format!("stroke='{INK}' stroke-opacity='{opacity}'");
            svg.line(&[(self.left, y), (self.right, y)], &style);
            let label = (rate.round() / 1e9).to_string();
            svg.text((self.left - 8.0, y + 4.0), SMALL, "text-anchor='end'", &label);
        }
        let (least, most) = self.sizes;
        let stride = ((most - least) * 56.0 / (self.right - self.left)).ceil() as usize;
        for power in (least as u32..=(most as u32).min(u64::BITS - 1)).step_by(stride) {
            let x = self.x(power.into());
            svg.line(&[(x, self.bottom), (x, self.bottom + 4.0)], &format!("stroke='{INK}'"));
            svg.text(
                (x, self.bottom + 19.0),
                SMALL,
                "text-anchor='middle'",
                &with_prefix(1 << power),
            );
        }
        let middle = (self.left.midpoint(self.right), self.bottom + 39.0);
        svg.text(middle, SMALL, "text-anchor='middle'", "values in the buffer");
    }

    /// Marks the sizes at which the two buffers outgrow each cache.
    pub fn caches(&self, svg: &mut Svg, report: &Report, bytes_per_value: f64) {
        let edge = |bytes: u64| self.x((bytes as f64 / bytes_per_value).log2());
        let caches = &report.machine.cpu.caches;
        // With no third level listed, what lies beyond the second may be a cache that is not told of.
        let memory = caches.l3.map(|_| ("memory", self.right));
        let mut start = self.left;
        for (name, end) in caches.known().map(|(name, bytes)| (name, edge(bytes))).chain(memory) {
            let end = end.clamp(start, self.right);
            if end - start >= fit(name, 11.0, f64::MAX).1 {
                svg.text((start.midpoint(end), self.top - 7.0), 11.0, "text-anchor='middle'", name);
            }
            if start < end && end < self.right {
                let style = format!("stroke='{INK}' stroke-opacity='0.35'");
                svg.line(&[(end, self.top - 17.0), (end, self.bottom)], &style);
            }
            start = end;
        }
    }
}
