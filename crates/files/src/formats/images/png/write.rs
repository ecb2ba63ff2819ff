//! Writes a PNG image.

use std::io::{self, Write};
use std::sync::{Arc, Mutex};

use png::{
    BitDepth, ColorType, EncodingError, ScaledFloat, SourceChromaticities, SrgbRenderingIntent,
};

use crate::formats::file_type::Destination;
use crate::formats::image::colour::{Colour, Curve, Primaries};
use crate::formats::image::{Layout, WriteLevels};
use crate::io::SinkWriter;
use crate::support::{BLOCK, Error, Result, invalid, lock};

/// What the encoder has made. It writes its last bytes as it is dropped, where a file's error would be lost.
#[derive(Clone, Default)]
struct Made(Arc<Mutex<Vec<u8>>>);

impl Write for Made {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        lock(&self.0).write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Made {
    fn pass_on(&self, output: &mut SinkWriter<'_>) -> Result<()> {
        Ok(output.write_all(&std::mem::take(&mut *lock(&self.0)))?)
    }
}

struct Writer<'a> {
    encoder: png::StreamWriter<'static, Made>,
    made: Made,
    output: SinkWriter<'a>,
    is_wide: bool,
}

fn refused(error: EncodingError) -> Error {
    invalid(format!("it cannot be written as PNG: {error}"))
}

fn state_colour(encoder: &mut png::Encoder<'_, Made>, Colour { primaries, curve, .. }: Colour) {
    /// The gamma that stands for the sRGB curve, in hundred-thousandths.
    const SRGB: u32 = 45_455;
    match (curve, primaries) {
        (Curve::Srgb, Primaries::Other(_)) => {
            encoder.set_source_gamma(ScaledFloat::from_scaled(SRGB))
        }
        (Curve::Srgb, _) => encoder.set_source_srgb(SrgbRenderingIntent::Perceptual),
        (Curve::Linear, _) => encoder.set_source_gamma(ScaledFloat::new(1.0)),
        _ => {}
    }
    if let Primaries::Other(xy) = primaries
        && xy.iter().all(|&it| it >= 0.0)
    {
        let [red, green, blue, white] = [0, 2, 4, 6].map(|at| (xy[at], xy[at + 1]));
        encoder.set_source_chromaticities(SourceChromaticities::new(white, red, green, blue));
    }
}

/// Faces, layers and slices go one below the other.
pub(super) fn create<'a>(
    layout: &Layout,
    to: Destination<'a>,
) -> Result<Box<dyn WriteLevels + 'a>> {
    let (Layout { shape, pixel, .. }, made) = (layout, Made::default());
    let rows = i32::try_from(shape.texels(0) / u64::from(shape.width) * shape.surfaces());
    let rows = rows.map_err(|_| invalid("it has more rows than a PNG image can"))?;
    let mut encoder = png::Encoder::new(made.clone(), shape.width, rows.cast_unsigned());
    let kinds = [ColorType::Grayscale, ColorType::GrayscaleAlpha, ColorType::Rgb, ColorType::Rgba];
    let is_wide = pixel.size() > pixel.channels;
    encoder.set_color(kinds[pixel.channels - 1]);
    encoder.set_depth(if is_wide { BitDepth::Sixteen } else { BitDepth::Eight });
    state_colour(&mut encoder, layout.colour);
    let encoder = encoder.write_header().and_then(|it| it.into_stream_writer_with_size(BLOCK));
    Ok(Box::new(Writer {
        encoder: encoder.map_err(refused)?,
        made,
        output: to.sink.writer(0),
        is_wide,
    }))
}

impl WriteLevels for Writer<'_> {
    fn write(&mut self, _: u32, texels: &[u8]) -> Result<()> {
        if self.is_wide {
            let swapped: Vec<[u8; 2]> =
                texels.as_chunks().0.iter().map(|&[low, high]| [high, low]).collect();
            self.encoder.write_all(swapped.as_flattened())?;
        } else {
            self.encoder.write_all(texels)?;
        }
        self.made.pass_on(&mut self.output)
    }

    fn finish(mut self: Box<Self>) -> Result<()> {
        self.encoder.finish().map_err(refused)?;
        self.made.pass_on(&mut self.output)
    }
}
