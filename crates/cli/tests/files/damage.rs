//! Files that are cut short, damaged, or promise more than they hold.

use crate::build::*;
use crate::containers::build::{self as models, Pickled};
use crate::desk::Desk;
use crate::onnx::build as onnx;

/// Far above what a refusal needs, and far below what the headers ask for.
const CAPS: &str = "ulimit -v 400000 2>/dev/null; ulimit -t 5";

/// Files of every format with a header, with something to convert and with nothing.
fn whole_files() -> Vec<(&'static str, Vec<u8>)> {
    let (wide, narrow) = (floats(&VALUES), shorts(&HALVES));
    let (array, integers) = (npy("<f4", "(4,)", &wide), npy("<i4", "(4,)", &wide));
    let [state, state_of_old] = [false, true].map(|is_legacy| {
        models::dictionary(&[(
            "w",
            Pickled { is_legacy, ..Pickled::new(&[2, 2], &[1, 2]) }.bytes(),
        )])
    });
    let desk = Desk::with("in.dds", dds(2, (8, 8), &ramp(256).0));
    let made = |name: &str, method: &str| {
        desk.convert(&format!("in.dds {name} --to f16 --force --compression {method}"));
        desk.read(name)
    };
    let small_tensor = [
        onnx::number(1, 4),
        onnx::number(2, onnx::FLOAT),
        onnx::bytes(8, "w"),
        onnx::bytes(9, &wide),
    ]
    .concat();
    let masks = words(&[0x41, 0, 32, 0x3FF, 0xF_FC00, 0x3FF0_0000, 0xC000_0000]);
    let masked = [&patched(&dds(28, (2, 2), &[]), 80, &masks)[..128], &wide].concat();
    let zstandard = b"\x28\xB5\x2F\xFD\x20\x01\x09\0\0\x40";
    vec![
        ("safetensors", weights("w")),
        ("safetensors", safetensors(&[("ids", "I32", &[4], &wide)])),
        ("npz", npz(&[("a.npy", &array)], true)),
        ("npz", npz(&[("a.npy", &integers)], false)),
        ("pt", models::zipped(&state, &[&wide], false)),
        ("pt", models::zipped(&state, &[&wide], true)),
        ("pt", models::legacy(&state_of_old, &[(4, &wide)])),
        ("gguf", models::gguf(0, 16, &[("w.weight", 0, &[2, 2], &wide)])),
        ("onnx", onnx::model(17, &[onnx::node("Relu", "x", "y")], &[])),
        ("gguf", models::gguf(2, 2, &[("w.weight", 2, &[32, 2], &[0x3C; 36])])),
        ("onnx", onnx::model(17, &[onnx::node("MatMul", "x w", "y")], &[small_tensor])),
        ("npy", array),
        ("npy", integers),
        ("npy", npy("|O", "(1,)", b"\x80\x02G.5\0\0\0\0\0\0.")),
        ("exr", exr(4, &[("Y", FLOAT, &wide)])),
        ("exr", made("out.exr", "zip")),
        ("exr", made("out.exr", "piz")),
        ("ktx2", ktx2(109, (1, 1), &["k\0v"], &wide)),
        ("ktx2", ktx2(37, (2, 2), &[], &wide)),
        ("ktx2", made("out.ktx2", "zstd")),
        ("dds", dds(2, (1, 1), &wide)),
        ("dds", dds(10, (1, 1), &narrow)),
        ("dds", dds(71, (8, 4), &wide)),
        ("dds", dds(1, (1, 1), &wide)),
        ("dds", masked),
        ("hdr", hdr("-Y 1 +X 8", &[2, 2, 0, 8, 136, 1, 136, 2, 136, 3, 136, 130])),
        ("hdr", hdr("+X 2 +Y 2", &wide)),
        ("pfm", pfm("Pf\n2 2\n-1\n", &wide)),
        ("png", png((2, 2), [16, 4, 0], &[], &[&wide[..8], &wide[8..]])),
        ("png", png((3, 2), [8, 0, 1], &[], &[&[1], &[3], &[2], &[4, 5, 6]])),
        ("png", png((2, 1), [8, 3, 0], &[("PLTE", &wide[..6]), ("tRNS", &[7])], &[&[0, 1]])),
        ("tif", tiff(4, [32, 3], &wide)),
        ("tif", tiff(8, [16, 2], &wide)),
        ("tif", tiff_with(2, [4, 1], &[(259, 50_000)], zstandard)),
        ("tif", tiff_with(8, [16, 1], &[(259, 8), (317, 2)], &zlib(&wide))),
    ]
}

/// The options under which a folder's files of this kind are converted.
fn options(extension: &str) -> &'static str {
    match extension {
        "pt" => "--to f16 --json --container safetensors",
        "gguf" => "--to f16 --json --container gguf --dequantize",
        "onnx" => "--to f16 --json --container onnx",
        "png" | "tif" | "dds" => "--to f16 --json --all-images",
        _ => "--to f16 --json",
    }
}

#[test]
fn a_file_cut_at_any_length_is_refused_with_its_name_and_a_cause() {
    for (extension, file) in whole_files() {
        let desk = Desk::with(&format!("whole.{extension}"), &file);
        desk.convert(&format!("whole.{extension} whole --to f16"));
        for len in [0, 5, file.len() / 2, file.len() - 1] {
            desk.write(&format!("cut.{extension}"), &file[..len]);
            desk.refuses(&format!("cut.{extension} out --to f16"), &format!("cut.{extension}: "));
        }

        // As a folder, every length takes one run.
        (0..file.len()).for_each(|len| desk.write(&format!("in/{len}.{extension}"), &file[..len]));
        let outcome = desk.run(&format!("convert in out {}", options(extension)));
        assert_eq!((outcome.status, desk.list("out")), (Some(1), vec![]), "{extension}");
        let report: serde_json::Value = serde_json::from_str(&outcome.stdout).unwrap();
        let errors = report["errors"].as_array().unwrap();
        assert_eq!(errors.len(), file.len());
        for error in errors {
            assert!(error["file"].as_str().unwrap().ends_with(extension), "{error}");
            assert!(error["kind"] == "invalid" && error["message"] != "", "{error}");
        }
    }
}

#[test]
fn a_damaged_byte_anywhere_gives_an_output_or_an_error() {
    for (extension, file) in whole_files() {
        let desk = Desk::new();
        for at in 0..file.len().min(400) {
            desk.write(&format!("in/{at}.{extension}"), patched(&file, at, &[!file[at]]));
        }
        let outcome =
            desk.run_limited(CAPS, &format!("convert in out {} --threads 1", options(extension)));
        assert_eq!(outcome.status, Some(1), "{extension}: {}", outcome.stderr);
        let report: serde_json::Value = serde_json::from_str(&outcome.stdout).unwrap();
        let failed = report["errors"].as_array().unwrap().len();
        assert_eq!(failed + desk.list("out").len(), desk.list("in").len(), "{extension}");
    }
}

#[test]
fn a_header_that_promises_too_much_is_refused_before_allocating() {
    let entry = |shape: &str, end: u64| {
        let header =
            format!(r#"{{"w":{{"dtype":"F32","shape":{shape},"data_offsets":[0,{end}]}}}}"#);
        with_header(&header, &[0; 4])
    };
    let (image, texture) = (exr(1, &[("Y", FLOAT, &[0; 4])]), ktx2(109, (1, 1), &[], &[0; 16]));
    let window = after(&image, "dataWindow\0box2i\0");
    // One block of 480 MiB, in PIZ or DWAB.
    let vast = |method: u8| {
        let file = exr(1, &["A", "B", "G", "R"].map(|name| (name, FLOAT, &[0; 4][..])));
        let file = patched(&file, after(&file, "compression\0compression\0") + 4, &[method]);
        patched(&file, after(&file, "dataWindow\0box2i\0") + 12, &words(&[(1 << 20) - 1, 29]))
    };
    // A DWAA block whose 64-bit field `field` asks for a terabyte.
    let greedy = |field: usize| {
        // Four sections of eight bytes, each an empty zlib stream.
        let mut fields: [u64; 11] = [1, 0, 8, 8, 8, 8, 0, 1, 0, 0, 1];
        fields[field] = 1 << 40;
        let sections = b"\x78\x9C\x03\0\0\0\0\x01".repeat(4);
        let block = [fields.map(u64::to_le_bytes).as_flattened(), &sections].concat();
        let file = exr(64, &[("Y", FLOAT, &block)]);
        patched(&file, after(&file, "compression\0compression\0") + 4, &[8])
    };
    let archive = npz(&[("a.npy", &npy("<f4", "(1,)", &[0; 4]))], true);
    let member_size = after(&archive, "PK\x01\x02") + 20;
    let pickled = |pickle: &[u8]| models::legacy(pickle, &[]);
    let view = |shape: &[u32], strides: &[u32], names: usize| {
        let tensor = Pickled::new(shape, strides).bytes();
        models::zipped(&[b"(", &tensor.repeat(names)[..], b"t"].concat(), &[&[0; 16]], false)
    };
    let one = Pickled::new(&[1], &[1]).bytes();
    let nested = |step: &[u8], times| {
        models::zipped(&[&one[..], &step.repeat(times)].concat(), &[&[0; 16]], false)
    };
    let matrix = models::gguf(0, 16, &[("w.weight", 0, &[2, 2], &[0; 16])]);
    let planes = {
        let mut file = tiff_with(1, [8, 1], &[(277, 4100), (278, 1), (284, 2), (338, 1)], &[0; 16]);
        for (tag, entry) in [(257_u16, [4, 1, 1_047_553]), (273, [3, 4, 8]), (279, [3, 4, 8])] {
            let at = after(&file, [tag.to_be_bytes(), [0, 3]].concat()) - 2;
            file = patched(&file, at, &entry.map(u32::to_be_bytes).as_flattened()[2..]);
        }
        file
    };
    let pitched =
        patched(&dds(61, (1, 1), &[7]), 8, &words(&[0x80_100F, 1 << 20, 1, 1 << 31, 1 << 13]));
    let graph = |parts: &[u8], times| onnx::bytes(7, parts.repeat(times));
    let branch = |inner: Vec<u8>, _| onnx::bytes(1, onnx::bytes(5, onnx::bytes(6, inner)));
    let shaped = |sides: &[u64]| {
        let sides = Vec::from_iter(sides.iter().flat_map(|&side| onnx::number(1, side)));
        graph(&onnx::bytes(5, [sides, onnx::number(2, onnx::FLOAT)].concat()), 1)
    };
    let in_a_node = |part: &[u8], times| graph(&onnx::bytes(1, part.repeat(times)), 1);
    for (extension, content, cause) in [
        ("onnx", graph(&onnx::bytes(1, ""), 1_000_001), "nodes"),
        ("onnx", graph(&onnx::bytes(5, ""), 1_000_001), "the limit is"),
        ("onnx", graph(&onnx::bytes(11, ""), 2_000_001), "other parts"),
        ("onnx", in_a_node(&onnx::bytes(1, ""), 8_000_001), "other parts"),
        ("onnx", in_a_node(&onnx::bytes(5, ""), 1_000_001), "other parts"),
        ("onnx", onnx::bytes(7, (0..40).fold(Vec::new(), branch)), "within each other"),
        ("onnx", shaped(&[1; 65]), "dimensions"),
        ("onnx", shaped(&[1 << 40, 1 << 40]), "too large"),
        ("onnx", shaped(&[1 << 20, 1 << 20]), "its shape needs"),
        ("gguf", models::gguf(2, 16, &[("w", 2, &[1 << 20, 1 << 20], &[])]), "past the end"),
        ("tif", tiff_with(50_000, [32, 1], &[(257, 50_000), (259, 50_000)], &[0; 16]), ""),
        // The count of its strips is 4 in 32 bits, and the size by this pitch 0 in 64.
        ("tif", planes, "strips or tiles"),
        ("dds", pitched, "past the end"),
        ("dds", dds(85, (50_000, 50_000), &[0; 16]), "past the end"),
        ("pt", view(&[1 << 20, 1 << 20], &[0, 0], 1), "past the limit"),
        ("pt", view(&[1 << 25], &[0], 9), "past the limit"),
        ("pt", view(&[2, 2], &[3, 1], 1), "past the end of its storage"),
        ("pt", view(&[1 << 30; 3], &[0; 3], 1), "too large"),
        ("pt", nested(b"\x85", 100), "levels of nesting"),
        // Each tuple holds the one before it twice.
        ("pt", nested(b"2\x86", 40), "the limit is"),
        ("pt", pickled(&b"N".repeat(2_000_001)), "pickled values"),
        ("pt", pickled(&[b"N", &b"\x94".repeat(1_000_001)[..]].concat()), "memo"),
        ("pt", pickled(&b"\x98".repeat(4_000_000)), "opcodes"),
        ("pt", pickled(b"\x8E\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF"), "too soon"),
        ("gguf", patched(&matrix, 8, &[0xFF; 8]), "the limit is"),
        ("gguf", patched(&matrix, 24, &[0xFF; 8]), "the limit is"),
        ("gguf", models::gguf(0, 16, &[("w", 0, &[1 << 20, 1 << 20], &[])]), "past the end"),
        ("safetensors", patched(&weights("w"), 0, &[0xFF; 8]), "the limit is"),
        ("safetensors", patched(&weights("w"), 0, &words(&[99_000_000])), "past the end"),
        ("safetensors", entry("[1000000000]", 4_000_000_000), "past the end"),
        ("safetensors", entry("[4294967296,4294967296]", 4), "too large"),
        ("safetensors", entry(&"[".repeat(100_000), 4), "malformed"),
        ("npy", npy("<f4", "(1000000000000,)", &[]), "too soon"),
        ("npy", npy_with(2, &"(".repeat(100_000), &[]), "nesting"),
        ("npy", patched(&npy_with(2, "{}", &[]), 8, &[0xFF; 4]), "the limit is"),
        ("npz", patched(&archive, member_size, &words(&[4_000_000_000])), "more data"),
        ("exr", patched(&image, window + 12, &words(&[99_999, 99_999])), "past the end"),
        ("exr", patched(&image, window + 12, &words(&[1 << 30])), "the limit is"),
        ("exr", patched(&image, window, &words(&[1 << 30])), "the limit is"),
        ("exr", vast(4), "too few bytes"),
        ("exr", vast(9), "too few bytes"),
        ("exr", greedy(1), "is damaged"),
        ("exr", greedy(6), "is damaged"),
        ("exr", greedy(8), "is damaged"),
        ("exr", greedy(9), "is damaged"),
        ("ktx2", ktx2(109, (50_000, 50_000), &[], &[0; 16]), "does not have the size"),
        ("ktx2", ktx2(37, (50_000, 50_000), &[], &[0; 16]), "does not have the size"),
        ("ktx2", patched(&texture, 32, &[0xFF; 4]), "array layers"),
        ("ktx2", patched(&texture, 40, &[0xFF; 4]), "mip levels"),
        ("dds", dds(2, (50_000, 50_000), &[0; 16]), "past the end"),
        ("dds", dds(71, (50_000, 50_000), &[0; 16]), "past the end"),
        ("hdr", hdr("-Y 50000 +X 50000", &[9; 16]), "past the end"),
        ("png", png((50_000, 50_000), [8, 6, 0], &[], &[]), "too few bytes"),
        ("tif", tiff_with(50_000, [32, 3], &[(257, 50_000)], &[0; 16]), ""),
        ("pfm", pfm("PF\n50000 50000\n-1\n", &[0; 12]), "past the end"),
    ] {
        let desk = Desk::with(&format!("in.{extension}"), content);
        let outcome = desk.run_limited(CAPS, &format!("convert in.{extension} out --to f16"));
        outcome.assert_refused(1, cause);
        assert_eq!(desk.list(""), [format!("in.{extension}")]);
    }
}
