//! Tensors that change container. PyTorch and GGUF files have modules of their own.

pub mod build;
mod gguf;
mod pytorch;

use serde_json::json;

use self::build::stored;
use crate::build::*;
use crate::desk::{Desk, assert_says};

#[test]
fn an_array_of_any_order_becomes_little_endian_rows() {
    let header =
        |descr| format!("{{'descr': '{descr}', 'fortran_order': True, 'shape': (2, 3), }}");
    let columns = [1_u8, 4, 2, 5, 3, 6];
    let integers = npy_with(1, &header(">i2"), columns.map(|it| [0, it]).as_flattened());
    let wide =
        npy_with(1, &header(">f4"), columns.map(|it| f32::from(it).to_be_bytes()).as_flattened());
    for deflated in [false, true] {
        let members = [("i.npy", &integers[..]), ("w.npy", &wide), ("kept.npy", &wide)];
        let desk = Desk::with("in.npz", npz(&members, deflated));
        desk.convert("in.npz out.safetensors --to f16 --keep kept");
        let file = desk.read("out.safetensors");
        assert_eq!(stored(&file, "i"), (json!(["I16", [2, 3]]), shorts(&[1, 2, 3, 4, 5, 6])));
        assert_eq!(stored(&file, "w"), (json!(["F16", [2, 3]]), ramp(6).1));
        assert_eq!(stored(&file, "kept"), (json!(["F32", [2, 3]]), ramp(6).0));
    }
}

#[test]
fn a_single_array_goes_to_and_from_npy_and_raw() {
    let desk = Desk::with("in.safetensors", weights("w"));
    desk.convert("in.safetensors out.npy --to f16");
    assert_eq!(desk.read("out.npy"), npy("<f2", "(4,)", &shorts(&HALVES)));
    let report = desk.convert("out.npy out.raw --to f16 --keep out --to-endian big");
    assert_says(&report["notices"], "its shape, [4]");
    assert_eq!(desk.read("out.raw"), HALVES.map(u16::to_be_bytes).as_flattened());
    desk.convert("out.raw back.npy --from f16 --from-endian big --to f16");
    assert_eq!(desk.read("back.npy"), desk.read("out.npy"));
}

#[test]
fn what_cannot_be_carried_is_said() {
    let (array, text) = (npy("<f4", "(4,)", &floats(&VALUES)), npy("<U1", "(1,)", b"a\0\0\0"));
    let desk = Desk::with("in.npz", npz(&[("w.npy", &array), ("label.npy", &text)], false));
    assert_says(&desk.convert("in.npz out.safetensors --to f32")["warnings"], "label (U1)");
    desk.refuses("in.npz out.npy --to f32", "it has 2 tensors");
    desk.refuses("in.npz out.gguf --to f32", "only from another");
    desk.refuses("in.npz out.pt --to f32", "not written");
    desk.refuses("in.npz out.exr --to f32", "tensors cannot be written");

    let entry = r#""w":{"dtype":"F32","shape":[],"data_offsets":[0,4]}"#;
    desk.write(
        "noted",
        with_header(&format!(r#"{{"__metadata__":{{"a":"b"}},{entry}}}"#), &[0; 4]),
    );
    let report = desk.convert("noted noted.npz --to bf16");
    assert_says(&report["warnings"], "its metadata is left out");
    assert_says(&report["notices"], "bare bytes");

    desk.write("codes", safetensors(&[("q", "F4", &[2], &[0x21]), ("w", "F32", &[], &[0; 4])]));
    desk.refuses("codes none.npz --to f16", "cannot hold");
    desk.write("twice.npz", npz(&[("w.npy", &array), ("w", &array)], false));
    desk.refuses("twice.npz none.safetensors --to f16", "both be named");
    desk.write("__metadata__.npy", array);
    desk.refuses("__metadata__.npy none.safetensors --to f16", "keeps the name");
}
