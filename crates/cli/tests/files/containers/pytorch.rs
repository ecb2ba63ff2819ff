//! PyTorch files, alone and in a model's folder.

use serde_json::json;

use super::build::{Pickled, call, dictionary, legacy, names, stored, text, zipped, zipped_with};
use crate::build::*;
use crate::desk::{Desk, assert_says};

fn vector() -> Vec<u8> {
    Pickled::new(&[4], &[1]).bytes()
}

/// A state dict of [`VALUES`].
fn pickled(name: &str) -> Vec<u8> {
    zipped(&dictionary(&[(name, vector())]), &[&floats(&VALUES)], false)
}

#[test]
fn views_come_out_in_logical_order_from_either_layout_and_byte_order() {
    let views = [
        ("turned", Pickled::new(&[3, 2], &[1, 3]), &[1.0, 4.0, 2.0, 5.0, 3.0, 6.0][..]),
        ("tail", Pickled { offset: 4, ..Pickled::new(&[2], &[1]) }, &[5.0, 6.0]),
        ("even", Pickled { offset: 1, ..Pickled::new(&[3], &[2]) }, &[2.0, 4.0, 6.0]),
        ("spread", Pickled::new(&[2, 2], &[1, 0]), &[1.0, 1.0, 2.0, 2.0]),
        ("negated", Pickled { negated: true, ..Pickled::new(&[], &[]) }, &[-1.0]),
        ("empty", Pickled { offset: 9, ..Pickled::new(&[0, 2], &[1, 7]) }, &[]),
    ];
    let state =
        |is_legacy| dictionary(&views.map(|it| (it.0, Pickled { is_legacy, ..it.1 }.bytes())));
    let little = ramp(6).0;
    let big: Vec<u8> = little.chunks(4).flat_map(|it| it.iter().rev().copied()).collect();
    for file in [
        zipped(&state(false), &[&little], false),
        zipped(&state(false), &[&little], true),
        zipped_with(&state(false), &[("m/byteorder", b"big"), ("m/data/0", &big)], false),
        legacy(&state(true), &[(6, &little)]),
    ] {
        let desk = Desk::with("in.bin", file);
        desk.convert("in.bin out.safetensors --to f32 --keep t*");
        for (name, view, values) in views {
            let wanted = (json!(["F32", view.shape]), floats(values));
            assert_eq!(stored(&desk.read("out.safetensors"), name), wanted, "{name}");
        }
    }
}

#[test]
fn a_view_of_many_blocks_and_its_checksum_are_the_same_on_any_number_of_threads() {
    let (wide, narrow) = ramp(700 * 300);
    let state = dictionary(&[
        ("rows", Pickled { offset: 300, ..Pickled::new(&[690, 300], &[300, 1]) }.bytes()),
        ("turned", Pickled::new(&[100, 700], &[2, 300]).bytes()),
    ]);
    let file = zipped(&state, &[&wide], false);
    let desk = Desk::with("in.pt", &file);
    let halves = narrow.as_chunks::<2>().0;
    let turned: Vec<u8> =
        (0..70_000).flat_map(|at| halves[at % 700 * 300 + at / 700 * 2]).collect();
    desk.write("bad.pt", patched(&file, file.len() / 2, &[0x55; 4]));
    for threads in [1, 5] {
        desk.convert(&format!("in.pt out --to f16 --force --threads {threads}"));
        assert!(stored(&desk.read("out"), "rows").1 == narrow[600..691 * 600]);
        assert!(stored(&desk.read("out"), "turned").1 == turned);
        desk.refuses(&format!("bad.pt none --to f16 --threads {threads}"), "checksum");
    }
}

#[test]
fn nothing_is_executed_and_what_is_left_out_is_said() {
    let optimiser =
        dictionary(&[("state", dictionary(&[("m", vector())])), ("param_groups", b"]".into())]);
    let mut entries = vec![
        ("hook", call("os\nmkdir", &[text("made")])),
        ("optimizer", optimiser),
        ("ema", dictionary(&[("w", vector())])),
        ("layers", [b"(", &vector()[..], b"t"].concat()),
    ];
    let desk = Desk::with("in.pt", zipped(&dictionary(&entries), &[&floats(&VALUES)], false));
    assert_says(&desk.convert("in.pt out --to f32")["notices"], r#""hook", "optimizer""#);
    assert_eq!(names(&desk.read("out")), ["ema.w", "layers.0"]);

    entries.push(("state_dict", dictionary(&[("fc.weight", vector())])));
    desk.write("in.pt", zipped(&dictionary(&entries), &[&floats(&VALUES)], false));
    assert_says(&desk.convert("in.pt out --to f32 --force")["warnings"], r#""ema", "layers""#);
    assert_eq!(names(&desk.read("out")), ["fc.weight"]);
    assert_eq!(desk.list(""), ["in.pt", "out"]);
}

#[test]
fn tied_weights_stay_equal() {
    let state = dictionary(&[("embed", vector()), ("head", vector())]);
    let desk = Desk::with("in.pt", zipped(&state, &[&floats(&VALUES)], false));
    for (option, data) in [("", shorts(&HALVES)), (" --keep embed", floats(&VALUES))] {
        assert_says(
            &desk.convert(&format!("in.pt out --to f16 --force{option}"))["notices"],
            "tied",
        );
        assert_eq!(
            ["embed", "head"].map(|name| tensor(&desk.read("out"), name).2 == data),
            [true; 2]
        );
    }
}

#[test]
fn a_quantised_tensor_fails_the_file_and_a_sparse_one_is_warned_of() {
    let file = |function: &str| {
        let state = dictionary(&[
            ("w", vector()),
            ("odd", call(&format!("torch._utils\n{function}"), &[])),
        ]);
        Desk::with("in.pt", zipped(&state, &[&floats(&VALUES)], false))
    };
    file("_rebuild_qtensor").refuses("in.pt out --to f16", "quantised tensor");
    assert_says(
        &file("_rebuild_sparse_tensor").convert("in.pt out --to f16")["warnings"],
        "odd (sparse",
    );
}

#[test]
fn safetensors_is_never_written_under_a_pickles_name() {
    let desk = Desk::with("pytorch_model.bin", pickled("w"));
    for output in ["out.bin", "out.pth", "pytorch_model.bin --force"] {
        desk.refuses(
            &format!("pytorch_model.bin {output} --to f16"),
            "name the output .safetensors",
        );
    }
    desk.convert("pytorch_model.bin out/ --to f16");
    assert_eq!(desk.list("out"), ["model.safetensors"]);
}

fn index(size: u32, stem: &str, extension: &str) -> String {
    let shard = |number| format!("{stem}-0000{number}-of-00002.{extension}");
    json!({"metadata": {"total_size": size}, "weight_map": {"a": shard(1), "b": shard(2)}})
        .to_string()
}

fn model() -> Desk {
    let desk = Desk::with("m/config.json", r#"{"dtype": "float32"}"#);
    desk.write("m/pytorch_model-00001-of-00002.bin", pickled("a"));
    desk.write("m/pytorch_model-00002-of-00002.bin", pickled("b"));
    desk.write("m/pytorch_model.bin.index.json", index(32, "pytorch_model", "bin"));
    for name in ["training_args.bin", "optimizer.pt", "projector.bin"] {
        desk.write(&format!("m/{name}"), pickled("other"));
    }
    desk
}

#[test]
fn a_folders_weights_and_their_index_become_safetensors_on_request() {
    let desk = model();
    assert_says(&desk.convert("m copy --to f16")["warnings"], "--container safetensors");
    assert_eq!(desk.list("copy"), desk.list("m"));
    assert_eq!(desk.read("copy/config.json"), desk.read("m/config.json"));

    let report = desk.convert("m out --to f16 --container safetensors");
    assert!(!report["warnings"].to_string().contains("texture"), "{report}");
    let wanted = "config.json model-00001-of-00002.safetensors model-00002-of-00002.safetensors \
        model.safetensors.index.json optimizer.pt projector.bin training_args.bin";
    assert_eq!(desk.list("out").join(" "), wanted);
    assert_eq!(tensor(&desk.read("out/model-00002-of-00002.safetensors"), "b").2, shorts(&HALVES));
    assert_eq!(
        desk.read("out/model.safetensors.index.json"),
        index(16, "model", "safetensors").as_bytes()
    );
    assert_eq!(desk.read("out/config.json"), br#"{"dtype": "float16"}"#);
    assert_eq!(desk.run("inspect m --json --container safetensors").json()["values"], 8);
}

#[test]
fn weights_that_have_a_twin_are_copied() {
    let desk = model();
    desk.write("m/model.safetensors", weights("a"));
    let report = desk.convert("m out --to f16 --container safetensors");
    assert_says(&report["warnings"], "beside it as safetensors");
    assert_eq!(desk.list("out"), desk.list("m"));
}

#[test]
fn a_missing_or_cut_shard_leaves_no_index_and_no_config() {
    let (desk, second) = (model(), "m/pytorch_model-00002-of-00002.bin");
    std::fs::remove_file(desk.path(second)).unwrap();
    desk.refuses("m out --to f16 --container safetensors", "is missing");
    desk.write(second, &pickled("b")[..100]);
    desk.run("convert m out --to f16 --container safetensors").assert_refused(1, "00002.bin: ");
    assert!(!desk.list("out").iter().any(|name| name.ends_with(".json")));
}

#[test]
fn the_options_for_weights_leave_a_texture_in_its_container() {
    let desk = Desk::with("m/wall.dds", dds(2, (1, 1), &floats(&[1.0; 4])));
    desk.write("m/lora.pt", pickled("w"));
    desk.write("m/settings.pt", zipped(b"}", &[], false));
    let array = call("numpy.core.multiarray\n_reconstruct", &[]);
    desk.write("m/mean.pt", zipped(&array, &[], false));
    let report = desk.convert("m a --to f16 --container safetensors");
    assert!(!report["warnings"].to_string().contains("no effect"), "{report}");
    assert_eq!(desk.list("a"), ["lora.safetensors", "mean.pt", "settings.pt", "wall.dds"]);
    for line in ["convert m b", "inspect m"] {
        let report = desk.run(&format!("{line} --to f16 --container gguf --json")).json();
        assert_says(&report["warnings"], "has no GGUF files");
    }
    assert_eq!(desk.list("b"), desk.list("m"));
}

#[test]
fn whatever_beside_the_model_may_be_weights_is_warned_of() {
    let (scalar, layer) = (Pickled::new(&[], &[]).bytes(), dictionary(&[("weight", vector())]));
    for (key, value, may_be_weights) in [
        ("loss_head", &layer, true),
        ("loss_scale", &scalar, true),
        ("loss", &layer, true),
        ("random_projection", &layer, true),
        ("optimal_transport", &layer, true),
        ("callbacks", &layer, true),
        ("scaler", &layer, true),
        ("loss", &scalar, false),
        ("best_val_loss", &scalar, false),
        ("optimizer_state_dict", &layer, false),
        ("cuda_rng_state", &vector(), false),
    ] {
        let state = dictionary(&[("model", layer.clone()), (key, value.clone())]);
        let report = Desk::with("in.pt", zipped(&state, &[&floats(&VALUES)], false))
            .convert("in.pt out --to f32");
        assert_says(&report[if may_be_weights { "warnings" } else { "notices" }], key);
    }
}

#[test]
fn a_tensor_from_another_device_has_the_type_that_it_is_loaded_as() {
    let file = |dtype: &str| {
        let arguments = [vector(), format!("ctorch\n{dtype}\n").into(), text("xla:0"), vec![0x89]];
        let tensor = call("torch._utils\n_rebuild_device_tensor_from_cpu_tensor", &arguments);
        Desk::with("in.pt", zipped(&dictionary(&[("w", tensor)]), &[&floats(&VALUES)], false))
    };
    // The values in bf16.
    let rounded = [0x3F80, 0xC020, 0x3DCD, 0x4974];
    let desk = file("bfloat16");
    desk.convert("in.pt kept --to f16 --keep w");
    assert_eq!(stored(&desk.read("kept"), "w"), (json!(["BF16", [4]]), shorts(&rounded)));
    desk.convert("in.pt wide --to f32");
    assert_eq!(stored(&desk.read("wide"), "w").1, words(&rounded.map(|it| u32::from(it) << 16)));
    file("int64").refuses("in.pt out --to f16", "loaded as torch.int64");
}
