//! Radiance pictures: lines of text, a line that gives size and orientation, and scan lines of RGBE.

use std::io::{BufRead, Read};

use halfcast::Format;

use crate::formats::file_type::{FileType, Holds};
use crate::formats::image::colour::Primaries;
use crate::formats::image::{Emit, Image, Levels, Pixel, Shape, Texture};
use crate::io::Source;
use crate::support::{Error, Result, fail, invalid, limits, resize, short};

pub(crate) static TYPE: FileType = FileType {
    extension: "hdr",
    aliases: &[],
    sniff: |start| start.starts_with(b"#?RADIANCE") || start.starts_with(b"#?RGBE"),
    holds: Holds::Texture { open: Some(open), create: None, methods: &[] },
};

type Rgbe = [u8; 4];

/// The lengths of scan line that the newer run-length form can have.
const RUN_LENGTHS: std::ops::RangeInclusive<usize> = 8..=0x7FFF;

/// One axis of the size line, such as `-Y 512`.
#[derive(Clone, Copy)]
struct Axis {
    is_y: bool,
    /// It runs bottom to top, or right to left.
    reversed: bool,
    len: usize,
}

impl Axis {
    fn parse(name: &str, len: &str) -> Option<Self> {
        let index = ["+X", "-X", "-Y", "+Y"].iter().position(|known| *known == name)?;
        Some(Self {
            is_y: index >= 2,
            reversed: index % 2 == 1,
            len: len.parse::<u32>().ok().filter(|&len| len > 0)? as usize,
        })
    }

    fn stored(self, position: usize) -> usize {
        if self.reversed { self.len - 1 - position } else { position }
    }
}

/// What the lines of the header say of the pixels.
struct Variables {
    primaries: Primaries,
    /// Each of these is the product of its lines.
    aspect: f32,
    exposure: f32,
    corrected: bool,
}

impl Variables {
    fn read(&mut self, line: &str) {
        /// Radiance's own primaries are this near to BT.709's.
        const NEAR: f32 = 0.025;
        let Some((key, value)) = line.split_once('=') else { return };
        // Some programs write zeros for what they do not know.
        let numbers: Vec<f32> =
            value.split_whitespace().filter_map(|number| number.parse().ok()).collect();
        match (key, &numbers[..]) {
            _ if numbers.iter().all(|&number| number == 0.0) => {}
            ("PRIMARIES", _) => {
                self.primaries =
                    numbers.try_into().map_or(self.primaries, |it| Primaries::new(it, NEAR))
            }
            ("PIXASPECT", [ratio]) => self.aspect *= ratio,
            ("EXPOSURE", [factor]) => self.exposure *= factor,
            ("COLORCORR", factors) => self.corrected |= factors != [1.0; 3],
            _ => {}
        }
    }

    fn apply(self, image: &mut Image) {
        image.colour.primaries = self.primaries;
        if (self.aspect - 1.0).abs() > 0.025 {
            image.lose("its pixel aspect ratio is");
        }
        if (self.exposure - 1.0).abs() > 1e-4 {
            let exposure = short(self.exposure.into());
            image.lose(&format!(
                "its values are {exposure} times the scene's radiance; that EXPOSURE is"
            ));
        }
        if self.corrected {
            image.lose("its COLORCORR, by which each channel was multiplied, is");
        }
    }
}

/// Returns the axis across the scan lines, the one along them, and where they start.
fn header(source: &Source<'_>, variables: &mut Variables) -> Result<(Axis, Axis, u64)> {
    let mut reader = source.reader(0).take(limits::TEXT_HEADER.0);
    let mut next_line = || {
        let mut line = Vec::new();
        reader.read_until(b'\n', &mut line)?;
        if !line.ends_with(b"\n") {
            fail!(Invalid, "its header does not end; the download may be incomplete");
        }
        Ok(String::from_utf8_lossy(line.trim_ascii()).into_owned())
    };
    let mut line: String = next_line()?;
    if !line.starts_with("#?") {
        fail!(Invalid, "it does not start as a Radiance picture does");
    }
    while !line.is_empty() {
        if let Some(format) =
            line.strip_prefix("FORMAT=").filter(|format| format.trim() != "32-bit_rle_rgbe")
        {
            fail!(
                Unsupported,
                "its pixels are {format:?}, and only RGBE is read; Radiance's ra_xyze -r converts XYZE"
            );
        }
        variables.read(&line);
        line = next_line()?;
    }
    let size = next_line()?;
    let axes = match size.split_whitespace().collect::<Vec<_>>()[..] {
        [first, lines, second, len] => Axis::parse(first, lines).zip(Axis::parse(second, len)),
        _ => None,
    };
    let (across, along) = axes
        .filter(|(a, b)| a.is_y != b.is_y)
        .ok_or_else(|| invalid("its line of sizes is malformed"))?;
    Ok((across, along, limits::TEXT_HEADER.0 - reader.limit()))
}

fn next<const N: usize>(reader: &mut impl Read) -> Result<[u8; N]> {
    let mut bytes = [0; N];
    reader.read_exact(&mut bytes)?;
    Ok(bytes)
}

fn read_line(reader: &mut impl Read, line: &mut [Rgbe]) -> Result<()> {
    let overrun = || invalid("a run of pixels does not fit in it");
    let mut pixel: Rgbe = next(reader)?;
    if let ([2, 2, high @ 0..128, low], true) = (pixel, RUN_LENGTHS.contains(&line.len())) {
        if usize::from(u16::from_be_bytes([high, low])) != line.len() {
            fail!(Invalid, "it gives another length than the header does");
        }
        // Each component by itself, as runs of one byte and stretches of differing ones.
        for component in 0..4 {
            let mut rest = &mut *line;
            while !rest.is_empty() {
                let ([code], mut bytes) = (next(reader)?, [0; 128]);
                let len = usize::from(if code > 128 { code - 128 } else { code });
                let run = rest.split_off_mut(..len).filter(|_| len > 0).ok_or_else(overrun)?;
                if code > 128 {
                    bytes = [next::<1>(reader)?[0]; 128]
                } else {
                    reader.read_exact(&mut bytes[..len])?
                }
                run.iter_mut().zip(bytes).for_each(|(pixel, byte)| pixel[component] = byte);
            }
        }
        return Ok(());
    }

    // Flat pixels, where 1, 1, 1, n repeats the last. Such marks in a row are ever higher bytes of n.
    let (mut done, mut shift) = (0, 0);
    loop {
        if let ([1, 1, 1, count], 1.., 0..24) = (pixel, done, shift) {
            let (previous, count) = (line[done - 1], usize::from(count) << shift);
            line.get_mut(done..done + count).ok_or_else(overrun)?.fill(previous);
            (done, shift) = (done + count, shift + 8);
        } else {
            line[done] = pixel;
            (done, shift) = (done + 1, 0);
        }
        if done == line.len() {
            return Ok(());
        }
        pixel = next(reader)?;
    }
}

/// Each mantissa times 2^(exponent − 136), which is exact, and is what OpenImageIO reads.
fn emit_row(
    pixels: impl ExactSizeIterator<Item = Rgbe>,
    row: &mut Vec<u8>,
    emit: Emit<'_>,
) -> Result<()> {
    const TEXEL: usize = size_of::<[f32; 3]>();
    let row = resize(row, pixels.len() * TEXEL)?;
    for (texel, [red, green, blue, exponent]) in
        row.as_chunks_mut::<TEXEL>().0.iter_mut().zip(pixels)
    {
        let scale = if exponent == 0 {
            0.0
        } else {
            f64::from_bits((u64::from(exponent) + 1023 - 136) << 52)
        };
        texel.copy_from_slice(
            [red, green, blue]
                .map(|mantissa| ((f64::from(mantissa) * scale) as f32).to_le_bytes())
                .as_flattened(),
        );
    }
    emit(row)
}

fn open<'a>(source: &'a Source<'a>) -> Result<Texture<'a>> {
    let mut variables =
        Variables { primaries: Primaries::Bt709, aspect: 1.0, exposure: 1.0, corrected: false };
    let (across, along, data) = header(source, &mut variables)?;
    let (x, y) = if across.is_y { (along, across) } else { (across, along) };
    let shape = Shape::flat(x.len as u32, y.len as u32).checked()?;
    source.require(
        data,
        (across.len * size_of::<Rgbe>()) as u64,
        "the least that its scan lines need",
    )?;
    let top_down = across.is_y && !across.reversed;
    if !top_down {
        limits::DECOMPRESSED.check(shape.texels(0) * size_of::<Rgbe>() as u64)?;
    }

    let mut image = Image::new(shape, Pixel::plain(3, Format::F32))?;
    let levels: Levels<'_> = Box::new(move |_, emit| {
        let (mut reader, mut line, mut row, mut all) =
            (source.reader(data), vec![[0; 4]; along.len], Vec::new(), Vec::new());
        for index in 0..across.len {
            read_line(&mut reader, &mut line)
                .map_err(|error: Error| error.within(format_args!("scan line {index}")))?;
            if top_down {
                emit_row((0..x.len).map(|column| line[x.stored(column)]), &mut row, emit)?;
            } else {
                let start = all.len();
                resize(&mut all, start + size_of_val(&line[..]))?[start..]
                    .copy_from_slice(line.as_flattened());
            }
        }
        // In any other orientation the top row is known only once all is read.
        for stored_y in (0..y.len).map(|top| y.stored(top)).filter(|_| !top_down) {
            let index = |stored_x: usize| {
                if across.is_y { stored_y * x.len + stored_x } else { stored_x * y.len + stored_y }
            };
            emit_row(
                (0..x.len).map(|column| all.as_chunks().0[index(x.stored(column))]),
                &mut row,
                emit,
            )?;
        }
        Ok(())
    });
    variables.apply(&mut image);
    Ok(Texture::Read(image, levels))
}
