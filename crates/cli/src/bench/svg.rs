//! Writes SVG: a few shapes, text that stays text, and a file that is whole or absent.

use std::io::{self, Write};
use std::path::Path;

use tempfile::NamedTempFile;
use unicode_width::UnicodeWidthChar;

use crate::terminal::printable;

/// For text and rules. An image cannot know its page's colour, so this grey is as far from white as
/// from black.
pub const INK: &str = "#737c87";

pub type Point = (f64, f64);

#[derive(Default)]
pub struct Svg(String);

fn escape(text: &str) -> String {
    printable(text).replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

fn coordinates(points: &[Point]) -> String {
    points.iter().map(|(x, y)| format!("{x:.1},{y:.1}")).collect::<Vec<_>>().join(" ")
}

/// Cuts `text` to about `room` pixels at a font size, and returns it with its width. The viewer
/// chooses the font, so this goes by a generous average.
pub fn fit(text: &str, size: f64, room: f64) -> (String, f64) {
    let (mut fitted, mut width) = (String::new(), 0.0);
    for character in printable(text).chars() {
        width += 0.56 * size * character.width().unwrap_or(1) as f64;
        if width > room {
            return (fitted + "…", room);
        }
        fitted.push(character);
    }
    (fitted, width)
}

/// Each shape takes its further attributes as `style`, which never comes from a report.
impl Svg {
    pub fn text(&mut self, (x, y): Point, size: f64, style: &str, text: &str) {
        let text = escape(text);
        self.0 +=
            &format!("<text x='{x:.1}' y='{y:.1}' font-size='{size}' {style}>{text}</text>\n");
    }

    pub fn line(&mut self, points: &[Point], style: &str) {
        self.0 += &format!("<polyline points='{}' fill='none' {style}/>\n", coordinates(points));
    }

    pub fn area(&mut self, points: &[Point], style: &str) {
        self.0 += &format!("<polygon points='{}' {style}/>\n", coordinates(points));
    }

    pub fn dot(&mut self, (x, y): Point, radius: f64, colour: &str) {
        self.0 += &format!("<circle cx='{x:.1}' cy='{y:.1}' r='{radius}' fill='{colour}'/>\n");
    }

    pub fn finish(self, (width, height): Point, title: &str) -> String {
        format!(
            "<svg xmlns='http://www.w3.org/2000/svg' width='{width}' height='{height}' \
             viewBox='0 0 {width} {height}' role='img' fill='{INK}' stroke-linejoin='round' \
             stroke-linecap='round' font-family='system-ui, Helvetica, Arial, sans-serif'>\n\
             <title>{}</title>\n{}</svg>\n",
            escape(title),
            self.0
        )
    }
}

fn temporary_beside(path: &Path) -> io::Result<NamedTempFile> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
    // Made as any new file is, where the default would be private to its owner.
    tempfile::Builder::new()
        .make_in(folder.unwrap_or(Path::new(".")), |name| std::fs::File::create_new(name))
}

/// Finds out before the measuring whether the chart can be saved.
pub fn check_destination(path: &Path) -> io::Result<()> {
    let is_chart = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("svg"));
    if path.exists() && !(is_chart && path.is_file()) {
        return Err(io::Error::other("exists and is not an .svg file, so it is not replaced"));
    }
    temporary_beside(path).map(drop)
}

pub fn save(path: &Path, svg: &str) -> io::Result<()> {
    let mut file = temporary_beside(path)?;
    file.as_file_mut().write_all(svg.as_bytes())?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    Ok(())
}
