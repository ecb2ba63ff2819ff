//! Formats that are known and not converted. They are refused by name, never taken for raw values.

use std::path::Path;

pub(crate) struct Foreign {
    /// With its article.
    pub name: &'static str,
    extensions: &'static [&'static str],
    /// Bytes that it can have, and where.
    signatures: &'static [(usize, &'static [u8])],
    /// Whether it is a way to store a model.
    pub holds_weights: bool,
}

const fn other(
    name: &'static str,
    extensions: &'static [&'static str],
    signatures: &'static [(usize, &'static [u8])],
) -> Foreign {
    Foreign { name, extensions, signatures, holds_weights: false }
}

const fn weights(
    name: &'static str,
    extensions: &'static [&'static str],
    signatures: &'static [(usize, &'static [u8])],
) -> Foreign {
    Foreign { holds_weights: true, ..other(name, extensions, signatures) }
}

#[rustfmt::skip]
static ALL: &[Foreign] = &[
    weights("an ONNX model", &["onnx", "onnx_data", "ort"], &[(2, b"\x12\x07pytorch"), (2, b"\x12\x07tf2onnx"), (4, b"ORTM")]),
    weights("an HDF5 file", &["h5", "hdf5", "keras"], &[(0, b"\x89HDF\r\n\x1A\n")]),
    weights("a TensorFlow Lite model", &["tflite"], &[(4, b"TFL3")]),
    weights("a TensorFlow or Core ML model", &["pb", "mlmodel"], &[]),
    weights("a MessagePack file, as Flax saves", &["msgpack"], &[]),
    weights("a TorchScript archive", &["ot"], &[]),
    other("a Python pickle", &["pkl", "pickle"], &[]),
    other("a KTX 1 texture", &["ktx"], &[(0, b"\xABKTX 11\xBB")]),
    other("a JPEG image", &["jpg", "jpeg"], &[(6, b"JFIF"), (6, b"Exif")]),
    other("a JPEG XL image", &["jxl"], &[(4, b"JXL \r\n")]),
    other("a GIF image", &["gif"], &[(0, b"GIF87a"), (0, b"GIF89a")]),
    other("a WebP image", &["webp"], &[(8, b"WEBP")]),
    other("an AVIF, HEIF or MP4 file", &["avif", "heic", "mp4"], &[(4, b"ftyp")]),
    other("a Photoshop image", &["psd"], &[(0, b"8BPS")]),
    other("an image or texture of another kind", &["bmp", "tga", "ppm", "pgm", "astc", "pvr", "basis"], &[]),
    other("a glTF model", &["glb", "gltf"], &[(0, b"glTF")]),
    other("a WAV recording", &["wav"], &[(8, b"WAVE")]),
    other("a FITS file", &["fits"], &[(0, b"SIMPLE  =")]),
    other("a NetCDF file", &["nc"], &[(0, b"CDF\x01"), (0, b"CDF\x02")]),
    other("a MATLAB file", &["mat"], &[(0, b"MATLAB ")]),
    other("a Parquet or Arrow table", &["parquet", "arrow", "feather"], &[(0, b"PAR1"), (0, b"ARROW1")]),
    other("a PDF document", &["pdf"], &[(0, b"%PDF-")]),
    other("text", &["json", "txt", "csv", "md", "yaml", "yml", "xml"], &[]),
    other("an archive or a compressed file", &["zip", "gz", "zst", "xz", "bz2", "7z", "tar"], &[
        (0, b"\x1F\x8B\x08"), (0, b"\x28\xB5\x2F\xFD"), (0, b"\xFD7zXZ"), (4, b"1AY&SY"), (0, b"7z\xBC\xAF"), (257, b"ustar"),
    ]),
];

pub(crate) fn by_name(path: &Path) -> Option<&'static Foreign> {
    let extension = path.extension()?;
    ALL.iter().find(|it| it.extensions.iter().any(|known| extension.eq_ignore_ascii_case(known)))
}

pub(super) fn by_content(start: &[u8]) -> Option<&'static Foreign> {
    let has = |&(at, signature): &(usize, &[u8])| {
        start.get(at..).is_some_and(|rest| rest.starts_with(signature))
    };
    ALL.iter().find(|it| it.signatures.iter().any(has))
}
