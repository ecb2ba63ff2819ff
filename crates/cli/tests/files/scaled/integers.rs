//! `--dequantize`. Layers are packed here bit by bit, and `scripts/checks/integer_models.py` has real packers'.

mod models;

use serde_json::{Value, json};

use super::model::*;
use crate::build::{floats, shorts, words};
use crate::containers::build::gguf;
use crate::desk::{Desk, assert_says};

/// A matrix of numbers, by rows.
type Rows = Vec<Vec<u8>>;

fn turned<T: Copy>(rows: &[Vec<T>]) -> Vec<Vec<T>> {
    (0..rows[0].len()).map(|column| rows.iter().map(|row| row[column]).collect()).collect()
}

/// A stream of words for each row.
fn streams(rows: &Rows, bits: usize) -> Vec<Vec<u32>> {
    let stream = |row: &Vec<u8>| {
        let mut words = vec![0; (row.len() * bits).div_ceil(32)];
        for bit in 0..row.len() * bits {
            words[bit / 32] |= u32::from(row[bit / bits] >> (bit % bits) & 1) << (bit % 32);
        }
        words
    };
    rows.iter().map(stream).collect()
}

fn entry(name: &str, dtype: &str, rows: Vec<Vec<u32>>) -> (String, (String, Vec<usize>, Vec<u8>)) {
    (format!("l.{name}"), (dtype.into(), vec![rows.len(), rows[0].len()], words(&rows.concat())))
}

/// A layer in groups, before any layout has packed it.
struct Layer {
    bits: usize,
    codes: Rows,
    zeros: Rows,
    /// The bits of f32 values.
    scales: Vec<Vec<u32>>,
    /// That of each column.
    groups: Vec<u32>,
}

impl Layer {
    fn new(bits: usize, (rows, columns): (usize, usize), group: usize, is_shuffled: bool) -> Self {
        let count = columns.div_ceil(group);
        let grid =
            |len, end| Vec::from_iter(noise(rows * len, end).chunks(len).map(<[u8]>::to_vec));
        let scale = |&it: &u8| ((f32::from(it) - 99.5) / 777.0).to_bits();
        let scales = grid(count, 251).iter().map(|row| row.iter().map(scale).collect()).collect();
        let step = if is_shuffled { 7 } else { 1 };
        let groups = (0..columns).map(|it| (it * step % columns / group) as u32).collect();
        // GPTQ's first format must be able to store each less one.
        let zeros = grid(count, (1 << bits) - 1)
            .iter()
            .map(|row| row.iter().map(|it| it + 1).collect())
            .collect();
        Self { bits, codes: grid(columns, 1 << bits), zeros, scales, groups }
    }

    fn values(&self, formula: impl Fn(f32, f32, f32) -> f32) -> Tensors {
        let row = |row: usize| {
            let value = |(&code, &group): (&u8, &u32)| {
                let (zero, scale) =
                    (self.zeros[row][group as usize], self.scales[row][group as usize]);
                formula(code.into(), zero.into(), f32::from_bits(scale)).to_bits()
            };
            self.codes[row].iter().zip(&self.groups).map(value).collect()
        };
        [entry("weight", "F32", (0..self.codes.len()).map(row).collect())].into()
    }

    fn indices(&self, name: &str) -> Tensors {
        tensors([(name, "I32", &[self.groups.len()], words(&self.groups))])
    }

    fn compressed(&self) -> Tensors {
        let shape = words(&[self.codes.len() as u32, self.groups.len() as u32]);
        let mut all = tensors([("l.weight_shape", "I32", &[2], shape)]);
        all.extend(self.indices("l.weight_g_idx"));
        all.extend([
            entry("weight_packed", "I32", streams(&self.codes, self.bits)),
            entry("weight_zero_point", "I32", turned(&streams(&turned(&self.zeros), self.bits))),
            entry("weight_scale", "F32", self.scales.clone()),
        ]);
        all
    }

    fn gptq(&self, less: u8) -> Tensors {
        let zeros = turned(&self.zeros)
            .iter()
            .map(|row| row.iter().map(|it| it - less).collect())
            .collect();
        let mut all = self.indices("l.g_idx");
        all.extend([
            entry("qweight", "I32", turned(&streams(&self.codes, self.bits))),
            entry("qzeros", "I32", streams(&zeros, self.bits)),
            entry("scales", "F32", turned(&self.scales)),
        ]);
        all
    }

    fn awq(&self) -> Tensors {
        let packed = |rows: &Rows| {
            let reorder = |row: Vec<u8>| {
                row.chunks(8).flat_map(|it| [0, 2, 4, 6, 1, 3, 5, 7].map(|k| it[k])).collect()
            };
            streams(&turned(rows).into_iter().map(reorder).collect(), 4)
        };
        let scales = entry("scales", "F32", turned(&self.scales));
        [
            entry("qweight", "I32", packed(&self.codes)),
            entry("qzeros", "I32", packed(&self.zeros)),
            scales,
        ]
        .into()
    }

    fn mlx(&self) -> Tensors {
        let offsets = self
            .zeros
            .iter()
            .map(|row| row.iter().map(|&it| f32::from(it).to_bits()).collect())
            .collect();
        let codes = entry("weight", "U32", streams(&self.codes, self.bits));
        [codes, entry("scales", "F32", self.scales.clone()), entry("biases", "F32", offsets)].into()
    }
}

fn shifted(code: f32, zero: f32, scale: f32) -> f32 {
    (code - zero) * scale
}

/// Each tensor lies in a shard of its own.
fn folder(all: Tensors, description: Value) -> Desk {
    let shards = Vec::from_iter(all.into_iter().map(|it| Tensors::from([it])));
    model(&shards, &json!({"model_type": "llama", "quantization_config": description}))
}

#[track_caller]
fn assert_decodes(desk: &Desk, wanted: &Tensors) {
    assert_eq!(desk.convert("m out --to f32 --dequantize")["warnings"], json!([]));
    let (found, config) = load(desk, "out");
    assert!(found == *wanted, "the values differ");
    assert_eq!(config, json!({"model_type": "llama"}));
}

fn gptq(bits: usize, format: &str) -> Value {
    json!({"quant_method": "gptq", "bits": bits, "group_size": 32, "checkpoint_format": format})
}

#[test]
fn every_width_of_each_layout_gives_its_formula() {
    for bits in 2..=8 {
        for is_shuffled in [false, true] {
            // The last group is short, and the last words are partly filled.
            let layer = Layer::new(bits, (37, 75), 20, is_shuffled);
            let weights =
                json!({"type": "int", "num_bits": bits, "strategy": "group", "group_size": 20});
            let description = json!({"quant_method": "compressed-tensors", "config_groups": {"a": {"weights": weights}}});
            assert_decodes(&folder(layer.compressed(), description), &layer.values(shifted));

            let layer = Layer::new(bits, (64, 96), 32, is_shuffled);
            for (less, format) in
                [(1, "gptq"), (0, "gptq_v2")].into_iter().filter(|_| !(5..=7).contains(&bits))
            {
                assert_decodes(
                    &folder(layer.gptq(less), gptq(bits, format)),
                    &layer.values(shifted),
                );
            }
        }
        let layer = Layer::new(bits, (5, 96), 32, false);
        let description = json!({"quant_method": "mlx", "bits": 1, "group_size": 64, "l": {"bits": bits, "group_size": 32}});
        assert_decodes(
            &folder(layer.mlx(), description),
            &layer.values(|code, offset, scale| code * scale + offset),
        );
    }
}

#[test]
fn transposed_layers_of_several_slabs_are_decoded_and_quantised_anew_in_one_run() {
    let layer = Layer::new(4, (1000, 4512), 32, false);
    for (stored, description) in
        [(layer.gptq(1), gptq(4, "gptq")), (layer.awq(), json!({"quant_method": "awq"}))]
    {
        let desk = folder(stored, description);
        assert_decodes(&desk, &layer.values(shifted));
        for scheme in ["fp8-block", "nvfp4"] {
            desk.convert(&format!("m at-once-{scheme} --to {scheme} --dequantize"));
            desk.convert(&format!("out in-turn-{scheme} --to {scheme}"));
            assert!(
                load(&desk, &format!("at-once-{scheme}"))
                    == load(&desk, &format!("in-turn-{scheme}"))
            );
        }
    }
}

#[test]
fn the_blocks_of_bitsandbytes_run_across_rows_of_any_width() {
    let (shape, len) = ([41, 3333], 41 * 3333_usize);
    let (codes, table, count) = (noise(len.div_ceil(2), 256), weights(16, 1.0), len.div_ceil(64));
    let (scales, outer_table, outer) =
        (noise(count, 256), weights(256, 0.9), weights(count.div_ceil(256), 0.3));
    let [entries, outer_entries, factors] = [&table, &outer_table, &outer].map(|it| singles(it));
    let value = |at: usize| {
        let scale = outer_entries[usize::from(scales[at / 64])] * factors[at / 64 / 256] + 0.25;
        entries[usize::from(codes[at / 2] >> (4 - at % 2 * 4) & 15)] * scale
    };
    let wanted =
        tensors([("l.weight", "F32", &shape, floats(&Vec::from_iter((0..len).map(value))))]);
    let state =
        json!({"blocksize": 64, "shape": shape, "nested_blocksize": 256, "nested_offset": 0.25})
            .to_string();
    let stored = tensors([
        ("l.weight", "U8", &[codes.len(), 1], codes),
        ("l.weight.absmax", "U8", &[count], scales),
        ("l.weight.quant_map", "F32", &[16], table),
        ("l.weight.nested_quant_map", "F32", &[256], outer_table),
        ("l.weight.nested_absmax", "F32", &[factors.len()], outer),
        ("l.weight.quant_state.bitsandbytes__nf4", "U8", &[state.len()], state.into()),
    ]);
    assert_decodes(&folder(stored, json!({"quant_method": "bitsandbytes"})), &wanted);
}

#[test]
fn a_layer_stays_whole_unless_it_is_asked_for() {
    let stored = Layer::new(4, (32, 64), 32, false).gptq(1);
    let desk = folder(stored.clone(), gptq(4, "gptq"));
    assert_says(&desk.convert("m plain --to f16")["notices"], "--dequantize");
    desk.refuses("m none --to nvfp4", "--dequantize");
    desk.convert("m kept --to f16 --dequantize --keep *.qzeros");
    for output in ["plain", "kept"] {
        let (found, config) = load(&desk, output);
        assert_eq!((&found, &config["quantization_config"]), (&stored, &gptq(4, "gptq")));
    }
}

#[test]
fn an_old_model_is_described_beside_its_config() {
    let layer = Layer::new(4, (32, 64), 32, true);
    let desk = model(&[layer.gptq(1)], &json!({"model_type": "llama"}));
    desk.refuses("m out --to f32 --dequantize", "only its config.json tells");
    desk.write("m/quantize_config.json", r#"{"bits": 4, "group_size": 32, "desc_act": true}"#);
    assert_decodes(&desk, &layer.values(shifted));
    assert!(!desk.path("out/quantize_config.json").exists());
}

#[test]
fn nothing_is_guessed() {
    let layer = Layer::new(4, (32, 64), 32, true);
    let with = |other: Tensors| layer.gptq(1).into_iter().chain(other).collect();
    let indices = |index| tensors([("l.g_idx", "I32", &[64], words(&[index; 64]))]);
    let novel =
        tensors([("l.W_q", "U8", &[2, 2], vec![0; 4]), ("l.scale", "F32", &[1], vec![0; 4])]);
    for (stored, description, cause) in [
        (layer.gptq(1), gptq(4, "marlin"), "packed as \"marlin\""),
        (layer.gptq(1), gptq(8, "gptq"), "does not fit"),
        (layer.gptq(1), json!({"quant_method": "auto-round"}), "\"auto-round\""),
        (layer.gptq(1), json!({"quant_method": "awq"}), "does not fit"),
        (layer.awq(), json!({"quant_method": "awq", "version": "GEMV"}), "\"GEMV\""),
        (with(indices(2)), gptq(4, "gptq"), "out of range"),
        (with(indices(u32::MAX)), gptq(4, "gptq"), "out of range"),
        (layer.mlx(), json!({"quant_method": "mlx", "mode": "mxfp4"}), "mode \"mxfp4\""),
        (novel, json!({"quant_method": "hqq"}), "a layout that is not decoded"),
    ] {
        let desk = folder(stored, description);
        desk.refuses("m out --to f16 --dequantize", cause);
        desk.refuses("m out --to f16 --dequantize", "layer \"l\"");
    }
}

#[test]
fn a_config_or_a_part_of_a_layer_that_is_cut_is_refused() {
    let layer = Layer::new(4, (32, 64), 32, true);
    let desk = folder(layer.gptq(1), gptq(4, "gptq"));
    let config = desk.read("m/config.json");
    for len in (0..config.len()).step_by(7) {
        desk.write("m/config.json", &config[..len]);
        desk.refuses("m out --to f16 --dequantize", "config.json");
    }
    let weights = json!({"type": "int", "num_bits": 4, "strategy": "group", "group_size": 32});
    for (whole, description) in [
        (layer.gptq(1), gptq(4, "gptq")),
        (layer.awq(), json!({"quant_method": "awq", "bits": 4, "group_size": 32})),
        (layer.mlx(), json!({"quant_method": "mlx", "bits": 4, "group_size": 32})),
        (
            layer.compressed(),
            json!({"quant_method": "compressed-tensors", "config_groups": {"a": {"weights": weights}}}),
        ),
    ] {
        for name in whole.keys() {
            let mut stored = whole.clone();
            let (_, shape, data) = stored.get_mut(name).unwrap();
            data.truncate(data.len() / shape[0] * (shape[0] / 2));
            shape[0] /= 2;
            folder(stored, description.clone())
                .refuses("m out --to f16 --dequantize", "layer \"l\"");
        }
    }
}

#[test]
fn gguf_is_decoded_to_gguf_and_to_safetensors() {
    // A block of q8_0 with the scale ½, and one of iq2_xxs.
    let block =
        Vec::from_iter(shorts(&[0x3800]).into_iter().chain((-16..16).map(|it: i8| it as u8)));
    let values = floats(&Vec::from_iter((-16..16).map(|it: i8| f32::from(it) / 2.0))).repeat(2);
    let desk = Desk::with("in.gguf", gguf(7, 32, &[("q.weight", 8, &[32, 2], &block.repeat(2))]));
    desk.convert("in.gguf out.gguf --to f32 --dequantize");
    assert_eq!(desk.read("out.gguf"), gguf(0, 32, &[("q.weight", 0, &[32, 2], &values)]));
    desk.convert("in.gguf out.safetensors --to f32 --dequantize");
    assert_eq!(
        read(&desk.read("out.safetensors")),
        tensors([("q.weight", "F32", &[2, 32], values)])
    );
    desk.refuses("in.gguf out.npz --to f32 --dequantize", "q8_0");
    desk.write("grid.gguf", gguf(19, 32, &[("q.weight", 16, &[256, 2], &[0; 132])]));
    desk.refuses("grid.gguf none.gguf --to f16 --dequantize", "iq2_xxs, is not decoded");
}
