//! Portable Float Map: three lines of text, and then rows of f32 from the bottom up.

use halfcast::Format;

use crate::formats::file_type::{FileType, Holds};
use crate::formats::image::{Image, Levels, Pixel, Shape, Texture};
use crate::io::Source;
use crate::support::{BLOCK, Result, counted, fail, invalid, short};

pub(crate) static TYPE: FileType = FileType {
    extension: "pfm",
    aliases: &[],
    sniff: |start| {
        matches!(start, [b'P', b'F' | b'f', b'\n', ..] | [b'P', b'F' | b'f', b'\r', b'\n', ..])
    },
    holds: Holds::Texture { open: Some(open), create: None, methods: &[] },
};

/// Bytes in which the header must end.
const HEADER: u64 = 4096;

/// The next word, past any blanks and comments. It must end before the text does.
fn token<'a>(text: &mut &'a [u8]) -> Option<&'a str> {
    *text = text.trim_ascii_start();
    while text.starts_with(b"#") {
        *text = text[text.iter().position(|&byte| byte == b'\n')?..].trim_ascii_start();
    }
    let token;
    (token, *text) = text.split_at(text.iter().position(u8::is_ascii_whitespace)?);
    str::from_utf8(token).ok()
}

fn open<'a>(source: &'a Source<'a>) -> Result<Texture<'a>> {
    let start = source.start(HEADER)?;
    let mut rest = &start[..];
    let channels = match token(&mut rest) {
        Some("PF") => 3,
        Some("Pf") => 1,
        _ => fail!(Invalid, "it does not start as a PFM file does"),
    };
    let malformed = || invalid("its header lacks a proper width, height or scale");
    let mut side = || {
        token(&mut rest)
            .and_then(|side| side.parse().ok())
            .filter(|&side: &u32| side > 0)
            .ok_or_else(malformed)
    };
    let shape = Shape::flat(side()?, side()?).checked()?;
    let scale = token(&mut rest)
        .and_then(|scale| scale.parse().ok())
        .filter(|scale: &f32| scale.is_normal())
        .ok_or_else(malformed)?;
    let pixel = Pixel::plain(channels, Format::F32);
    let (row, height) = (shape.width as usize * pixel.size(), shape.height as usize);
    // One blank ends the header, but writers also leave blanks and a CR before its last line's end.
    let (end, len) = ((start.len() - rest.len()) as u64, shape.texels(0) * pixel.size() as u64);
    let blanks = rest.iter().take_while(|byte| b" \t\r".contains(byte)).count();
    let line = end + if rest.get(blanks) == Some(&b'\n') { blanks as u64 + 1 } else { 1 };
    let fitting = source
        .len
        .checked_sub(len)
        .filter(|data| (end + 1..=end + blanks as u64 + 1).contains(data));
    // A file one byte short would fit as well, so lines that end in CR LF are believed.
    let has_crlf = start[..end as usize].windows(2).any(|pair| pair == b"\r\n");
    let data = fitting
        .filter(|&data| {
            if line == end + 1 { data <= end + blanks as u64 } else { data == end + 1 && !has_crlf }
        })
        .unwrap_or(line);
    source.require(data, len, "the last row")?;
    let mut image = Image::new(shape, pixel)?;
    let levels: Levels<'_> = Box::new(move |_, emit| {
        let rows_at_once = (BLOCK / row).max(1);
        for top in (0..height).step_by(rows_at_once) {
            let rows = rows_at_once.min(height - top);
            let stored = source.bytes(
                data + (height - top - rows) as u64 * row as u64,
                rows * row,
                "a row",
            )?;
            let mut band = stored.rchunks(row).collect::<Vec<_>>().concat();
            for bytes in band.as_chunks_mut().0 {
                // The scale's sign gives the byte order, and its size multiplies the values.
                let value = if scale < 0.0 {
                    f32::from_le_bytes(*bytes)
                } else {
                    f32::from_be_bytes(*bytes)
                };
                *bytes = if scale.abs() == 1.0 { value } else { value * scale.abs() }.to_le_bytes();
            }
            emit(&band)?;
        }
        Ok(())
    });
    if channels == 1 {
        image.rename(&["Y"]);
    }
    if data < line {
        image.notes.warnings.push("it is either cut short, or its values start with bytes that look like the end of a line; they are read as values".to_owned());
    }
    if scale.abs() != 1.0 {
        let scale = short(scale.abs().into());
        image.notes.warnings.push(format!(
            "its values are multiplied by its scale of {scale}, which some programs ignore"
        ));
    }
    if let left @ 1.. = source.len - data - len {
        let left = counted(left, "byte");
        image.notes.warnings.push(format!(
            "it has {left} more than its rows need; they are taken to follow the last row"
        ));
    }
    Ok(Texture::Read(image, levels))
}
