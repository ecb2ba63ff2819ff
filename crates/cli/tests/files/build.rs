//! Small files of each format, written from its specification.

use serde_json::{Map, Value, json};

/// Values that are exact, that round, and that overflow in f16.
pub const VALUES: [f32; 4] = [1.0, -2.5, 0.1, 1e6];
/// What they become there.
pub const HALVES: [u16; 4] = [0x3C00, 0xC100, 0x2E66, 0x7BFF];

pub fn floats(values: &[f32]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

pub fn shorts(values: &[u16]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

pub fn words(values: &[u32]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

/// The whole numbers from 1 as f32, and as f16, which holds them exactly up to 2048.
pub fn ramp(len: usize) -> (Vec<u8>, Vec<u8>) {
    let values: Vec<f32> = (0..len).map(|index| (index % 2047 + 1) as f32).collect();
    let half = |value: &f32| ((value.to_bits() >> 13) - ((127 - 15) << 10)) as u16;
    (floats(&values), shorts(&values.iter().map(half).collect::<Vec<_>>()))
}

pub fn with_header(header: &str, data: &[u8]) -> Vec<u8> {
    [&(header.len() as u64).to_le_bytes(), header.as_bytes(), data].concat()
}

/// A name, a dtype, a shape and data.
pub type Tensor<'a> = (&'a str, &'a str, &'a [usize], &'a [u8]);

/// The header is padded so that the data is unaligned.
pub fn safetensors(tensors: &[Tensor<'_>]) -> Vec<u8> {
    let (mut header, mut data) = (json!({"__metadata__": {"format": "pt"}}), Vec::new());
    for (name, dtype, shape, bytes) in tensors {
        let offsets = [data.len(), data.len() + bytes.len()];
        header[name] = json!({"dtype": dtype, "shape": shape, "data_offsets": offsets});
        data.extend_from_slice(bytes);
    }
    let header = header.to_string();
    with_header(&format!("{header:0$}", header.len() | 1), &data)
}

/// A checkpoint of [`VALUES`].
pub fn weights(name: &str) -> Vec<u8> {
    safetensors(&[(name, "F32", &[4], &floats(&VALUES))])
}

/// A tensor's entry, where its data starts in the file, and that data.
pub fn tensor<'a>(file: &'a [u8], name: &str) -> (Value, usize, &'a [u8]) {
    let start = 8 + u64::from_le_bytes(file.as_chunks().0[0]) as usize;
    let header: Map<String, Value> = serde_json::from_slice(&file[8..start]).unwrap();
    assert_eq!(header["__metadata__"], json!({"format": "pt"}));
    let at = |end: usize| start + header[name]["data_offsets"][end].as_u64().unwrap() as usize;
    (header[name].clone(), at(0), &file[at(0)..at(1)])
}

pub fn npy_with(version: u8, dictionary: &str, data: &[u8]) -> Vec<u8> {
    let width = if version == 1 { 2 } else { 4 };
    let len = (8 + width + dictionary.len() + 1).next_multiple_of(64) - 8 - width;
    let text = format!("{dictionary}{}\n", " ".repeat(len - 1 - dictionary.len()));
    [b"\x93NUMPY", &[version, 0][..], &len.to_le_bytes()[..width], text.as_bytes(), data].concat()
}

pub fn npy(descr: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    npy_with(
        1,
        &format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': {shape}, }}"),
        data,
    )
}

/// A ZIP archive. Its deflate streams are single blocks of the stored kind.
pub fn npz(members: &[(&str, &[u8])], deflated: bool) -> Vec<u8> {
    let (mut file, mut directory) = (Vec::new(), Vec::new());
    for (name, data) in members {
        let bit = |crc: u32, _| (crc >> 1) ^ ((crc & 1) * 0xEDB8_8320);
        let crc = !data.iter().fold(!0, |crc, &byte| (0..8).fold(crc ^ u32::from(byte), bit));
        let block = [&[1], &shorts(&[data.len() as u16, !(data.len() as u16)])[..]].concat();
        let stored = [if deflated { &block[..] } else { &[] }, data].concat();
        let fields = [
            shorts(&[20, 0, if deflated { 8 } else { 0 }, 0, 0x21]),
            words(&[crc, stored.len() as u32, data.len() as u32]),
            shorts(&[name.len() as u16, 0]),
        ]
        .concat();
        let (offset, name) = (words(&[file.len() as u32]), name.as_bytes());
        directory.extend([b"PK\x01\x02\x14\0", &fields[..], &[0; 10], &offset, name].concat());
        file.extend([b"PK\x03\x04", &fields[..], name, &stored].concat());
    }
    let counts = shorts(&[0, 0, members.len() as u16, members.len() as u16]);
    let place = words(&[directory.len() as u32, file.len() as u32]);
    [&file[..], &directory, b"PK\x05\x06", &counts, &place, &[0, 0]].concat()
}

pub const UINT: u32 = 0;
pub const HALF: u32 = 1;
pub const FLOAT: u32 = 2;

/// An uncompressed EXR of one scan line, from each channel's name, type and values.
pub fn exr(width: u32, channels: &[(&str, u32, &[u8])]) -> Vec<u8> {
    let describe = |(name, kind, _): &(&str, u32, &[u8])| {
        [name.as_bytes(), &[0], &words(&[*kind, 0, 1, 1])].concat()
    };
    let attributes = [
        ("channels\0chlist", channels.iter().flat_map(describe).chain([0]).collect()),
        ("compression\0compression", vec![0]),
        ("dataWindow\0box2i", words(&[0, 0, width - 1, 0])),
        ("displayWindow\0box2i", words(&[0, 0, width - 1, 0])),
        ("lineOrder\0lineOrder", vec![0]),
        ("pixelAspectRatio\0float", floats(&[1.0])),
        ("screenWindowCenter\0v2f", vec![0; 8]),
        ("screenWindowWidth\0float", floats(&[1.0])),
        ("studio\0privateType", vec![1, 2, 3]),
    ];
    let mut file = words(&[20_000_630, 2]);
    for (name, value) in attributes {
        file.extend([name.as_bytes(), &[0], &words(&[value.len() as u32]), &value].concat());
    }
    let line: Vec<u8> = channels.iter().flat_map(|channel| channel.2).copied().collect();
    let table = words(&[file.len() as u32 + 9, 0, 0, line.len() as u32]);
    [file, vec![0], table, line].concat()
}

/// `file` with `new` written over the bytes at `offset`.
pub fn patched(file: &[u8], offset: usize, new: &[u8]) -> Vec<u8> {
    [&file[..offset], new, &file[offset + new.len()..]].concat()
}

/// Where the first `part` of `file` ends.
#[track_caller]
pub fn after(file: &[u8], part: impl AsRef<[u8]>) -> usize {
    let part = part.as_ref();
    file.windows(part.len()).position(|window| window == part).unwrap() + part.len()
}

/// A DDS file of one level, with a DX10 header.
pub fn dds(dxgi: u32, (width, height): (u32, u32), data: &[u8]) -> Vec<u8> {
    let start = words(&[124, 0x1007, height, width, 0, 0, 1]);
    let rest = words(&[0, 0, 0, 0, 0, 0x1000, 0, 0, 0, 0, dxgi, 3, 0, 1, 0]);
    [b"DDS ", &start[..], &[0; 44], &words(&[32, 4]), b"DX10", &rest, data].concat()
}

/// Bytes in the headers of such a file.
pub const DDS_HEADER: usize = 148;

/// A KTX2 file of one level, whose format descriptor gives texels of 4 bytes and no samples.
pub fn ktx2(format: u32, (width, height): (u32, u32), keys: &[&str], data: &[u8]) -> Vec<u8> {
    let mut entries = Vec::new();
    for entry in keys {
        entries.extend(words(&[entry.len() as u32]).iter().chain(entry.as_bytes()));
        entries.resize(entries.len().next_multiple_of(4), 0);
    }
    let (start, len) = ((132 + entries.len()).next_multiple_of(16), data.len() as u32);
    let mut file = [
        b"\xABKTX 20\xBB\r\n\x1A\n".to_vec(),
        words(&[format, 4, width, height, 0, 0, 1, 1, 0]),
        words(&[104, 28, 132, entries.len() as u32, 0, 0, 0, 0]),
        words(&[start as u32, 0, len, 0, len, 0]),
        words(&[28, 0, 24 << 16 | 2, 0x01_01_01, 0, 4, 0]),
        entries,
    ]
    .concat();
    file.resize(start, 0);
    [&file, data].concat()
}

pub fn hdr(sizes: &str, data: &[u8]) -> Vec<u8> {
    [format!("#?RADIANCE\nGAMMA=1\nFORMAT=32-bit_rle_rgbe\n\n{sizes}\n").as_bytes(), data].concat()
}

pub fn pfm(header: &str, data: &[u8]) -> Vec<u8> {
    [header.as_bytes(), data].concat()
}

/// A PNG, from its bit depth, colour type and interlacing, more chunks, and its rows, which get no filter.
pub fn png(
    (width, height): (u32, u32),
    [depth, kind, interlace]: [u8; 3],
    more: &[(&str, &[u8])],
    rows: &[&[u8]],
) -> Vec<u8> {
    let data: Vec<u8> = rows.iter().flat_map(|row| [&[0], *row].concat()).collect();
    let header =
        [&width.to_be_bytes()[..], &height.to_be_bytes(), &[depth, kind, 0, 0, interlace]].concat();
    let chunk = |&(name, data): &(&str, &[u8])| {
        let (named, bit) = ([name.as_bytes(), data].concat(), |crc: u32, _| {
            (crc >> 1) ^ ((crc & 1) * 0xEDB8_8320)
        });
        let crc = !named.iter().fold(!0, |crc, &byte| (0..8).fold(crc ^ u32::from(byte), bit));
        [&(data.len() as u32).to_be_bytes()[..], &named, &crc.to_be_bytes()].concat()
    };
    let pixels = zlib(&data);
    let chunks = [&[("IHDR", &header[..])], more, &[("IDAT", &pixels), ("IEND", &[])]].concat();
    b"\x89PNG\r\n\x1A\n".iter().copied().chain(chunks.iter().flat_map(chunk)).collect()
}

/// One block of the stored kind.
pub fn zlib(data: &[u8]) -> Vec<u8> {
    let (low, high) = data
        .iter()
        .fold((1, 0), |(a, b), &it| ((a + u32::from(it)) % 65521, (b + a + u32::from(it)) % 65521));
    [
        &[0x78, 1, 1],
        &shorts(&[data.len() as u16, !(data.len() as u16)])[..],
        data,
        &(high << 16 | low).to_be_bytes(),
    ]
    .concat()
}

/// A big-endian grey TIFF of one strip, from its bits and the kind of its numbers.
pub fn tiff(width: u16, numbers: [u16; 2], data: &[u8]) -> Vec<u8> {
    tiff_with(width, numbers, &[], data)
}

/// The same with more tags of one short each.
pub fn tiff_with(width: u16, [bits, kind]: [u16; 2], more: &[(u16, u16)], data: &[u8]) -> Vec<u8> {
    let count = 7 + more.len() as u16;
    let mut tags = vec![
        (256, width),
        (257, 1),
        (258, bits),
        (262, 1),
        (273, 14 + 12 * count),
        (279, data.len() as u16),
        (339, kind),
    ];
    tags.extend(more);
    tags.sort();
    let fields = [0x4D4D, 42, 0, 8, count]
        .into_iter()
        .chain(tags.into_iter().flat_map(|(tag, value)| [tag, 3, 0, 1, value, 0]));
    fields.chain([0, 0]).flat_map(u16::to_be_bytes).chain(data.iter().copied()).collect()
}
