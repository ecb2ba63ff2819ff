//! Feeds arbitrary bytes to the parser that `HALFCAST_FUZZ` names. No input may make one panic, hang
//! or exhaust the memory, an error must name its file and leave no output, and an output must be
//! readable in turn.

#![no_main]

use std::fs;
use std::num::{NonZeroU32, NonZeroUsize};
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use halfcast::{Format, Scheme};
use halfcast_files::{
    Action, Activations, ErrorKind, FileReport, Layout, Options, Prefilter, Quality, Scope, Target,
    convert, inspect,
};
use serde_json::{Map, json};

static PARSER: LazyLock<String> =
    LazyLock::new(|| std::env::var("HALFCAST_FUZZ").expect("HALFCAST_FUZZ names a parser"));

/// Picks options by an input's content, so that a sample file is a seed as it is.
struct Choices(usize);

impl Choices {
    fn of(data: &[u8]) -> Self {
        Self(data.iter().fold(1, |hash, &byte| hash.wrapping_mul(16_777_619) ^ usize::from(byte)))
    }

    fn pick<T: Copy>(&mut self, among: &[T]) -> T {
        let index = self.0 % among.len();
        self.0 /= among.len();
        among[index]
    }
}

/// A safetensors file that is always valid. Each line is ComfyUI's metadata, or else a tensor's name, dtype
/// and sides. After `=` it may have bytes of its own, which repeat as `filling` otherwise does.
fn shard(lines: &[u8], filling: &[u8]) -> Vec<u8> {
    let (mut header, mut data) = (Map::new(), Vec::new());
    for line in lines.split(|&it| it == b'\n') {
        let mut parts = line.splitn(2, |&it| it == b'=');
        let line = String::from_utf8_lossy(parts.next().unwrap());
        let filling = parts.next().unwrap_or(filling);
        let words: Vec<&str> = line.split(' ').collect();
        if line.starts_with('{') {
            header.insert("__metadata__".into(), json!({"_quantization_metadata": line}));
        } else if let [name, dtype, sides @ ..] = &words[..]
            && !header.contains_key(*name)
        {
            let shape: Vec<usize> = sides.iter().filter_map(|it| it.parse().ok()).collect();
            let size = [("64", 8), ("32", 4), ("16", 2)].iter().find(|it| dtype.ends_with(it.0));
            let bytes = shape.iter().fold(size.map_or(1, |it| it.1), |a, &b| b.saturating_mul(a));
            if bytes < 1 << 18 {
                let (start, end) = (data.len(), data.len() + bytes);
                let entry = json!({"dtype": dtype, "shape": shape, "data_offsets": [start, end]});
                header.insert((*name).to_owned(), entry);
                data.extend(filling.repeat(bytes / filling.len().max(1) + 1));
                data.resize(end, 0);
            }
        }
    }
    let header = json!(header).to_string();
    [&(header.len() as u64).to_le_bytes(), header.as_bytes(), &data].concat()
}

/// A folder of a JSON file and the tensors that follow a zero byte.
fn write_model(data: &[u8], folder: &Path, json: &str) {
    let (text, lines) = data.split_at(data.iter().position(|&it| it == 0).unwrap_or(data.len()));
    fs::create_dir(folder).unwrap();
    let shard = shard(lines.get(1..).unwrap_or_default(), data);
    fs::write(folder.join("model.safetensors"), shard).unwrap();
    if !text.is_empty() {
        fs::write(folder.join(json), text).unwrap();
    }
}

/// A DDS file of BC6H blocks, whose sides and sign come from the first three bytes.
fn bc6h(data: &[u8]) -> Vec<u8> {
    let byte = |at: usize| u32::from(data.get(at).copied().unwrap_or(0));
    let (width, height, mut words) = (byte(0) % 24 + 1, byte(1) % 24 + 1, [0_u32; 37]);
    words[..5].copy_from_slice(&[u32::from_le_bytes(*b"DDS "), 124, 0x1007, height, width]);
    words[19..22].copy_from_slice(&[32, 4, u32::from_le_bytes(*b"DX10")]);
    words[32..36].copy_from_slice(&[95 + byte(2) % 2, 3, 0, 1]);
    let size = (16 * width.div_ceil(4) * height.div_ceil(4)) as usize;
    let blocks = data.iter().skip(3).copied().chain(std::iter::repeat(0)).take(size);
    words.iter().flat_map(|word| word.to_le_bytes()).chain(blocks).collect()
}

/// Returns the output's extension.
fn choose_texture(choices: &mut Choices, options: &mut Options) -> &'static str {
    let container = choices.pick(&["exr", "ktx2", "dds", "ktx2", "png"]);
    let integers = [Target::Unorm8, Target::Unorm16, Target::Srgb8];
    if container == "png" {
        options.to = Some(choices.pick(&integers));
    } else if container != "exr" && choices.pick(&[false, true]) {
        let packed = [Target::R11G11B10F, Target::Rgb9E5, Target::Bc6h];
        options.to = Some(choices.pick(&[integers, packed].concat()));
        options.quality = (options.to == Some(Target::Bc6h)).then_some(Quality::Fast);
    }
    options.all_images = true;
    options.mips = choices.pick(&[false, false, true]);
    options.cube = choices.pick(&[false, false, false, true]);
    if options.cube && !options.mips {
        options.prefilter = choices.pick(&[None, Some(Prefilter::Ggx), Some(Prefilter::Lambert)]);
        options.face_size = NonZeroU32::new(4);
    }
    options.flip_y = !options.cube && choices.pick(&[false, false, true]);
    options.alpha_weighted = options.mips && choices.pick(&[false, true]);
    container
}

fn choose_graph(choices: &mut Choices, options: &mut Options) {
    options.to = Some(choices.pick(&[Format::F16, Format::F16, Format::Bf16, Format::F32]).into());
    options.scope = Some(choices.pick(Scope::ALL));
    options.keep_op.extend(choices.pick(&[None, None, Some("Add")]).map(str::to_owned));
    (options.keep_overflowing, options.dequantize) = (false, false);
}

fn choose_scheme(choices: &mut Choices, options: &mut Options) {
    let scheme = choices.pick(Scheme::ALL);
    let own = match scheme {
        Scheme::Fp8Tensor => Some(Layout::ComfyUi),
        Scheme::Fp8Block => Some(Layout::DeepSeek),
        Scheme::Mxfp4 => Some(Layout::GptOss),
        _ => None,
    };
    (options.to, options.layout) = (Some(scheme.into()), choices.pick(&[None, own]));
    options.activations = choices.pick(&[None, None, Some(Activations::Dynamic)]);
}

fn file(data: &[u8]) {
    let folder = tempfile::tempdir().unwrap();
    let (mut input, mut output) = (folder.path().join("in"), folder.path().join("out"));
    let mut choices = Choices::of(data);
    let mut options = Options::new(choices.pick(&[Format::F16, Format::F32]));
    options.threads = NonZeroUsize::new(1);
    options.keep_overflowing = choices.pick(&[false, false, false, true]);
    options.dequantize = choices.pick(&[false, true]);
    match PARSER.as_str() {
        "index" => write_model(data, &input, "model.safetensors.index.json"),
        parser @ ("config" | "integers") => {
            write_model(data, &input, "config.json");
            options.dequantize |= parser == "integers";
            match choices.pick(&[0, 1, 2]) {
                0 => choose_scheme(&mut choices, &mut options),
                1 => options.keep = vec!["*q_proj*".to_owned()],
                _ => {}
            }
        }
        "onnx" => {
            (input, output) = (input.with_extension("onnx"), output.with_extension("onnx"));
            fs::write(&input, data).unwrap();
            fs::write(folder.path().join("weights"), [0x3C; 8192]).unwrap();
            choose_graph(&mut choices, &mut options);
        }
        parser => {
            let is_blocks = parser == "bc6h";
            input.set_extension(if is_blocks { "dds" } else { parser });
            fs::write(&input, if is_blocks { bc6h(data) } else { data.to_vec() }).unwrap();
            let is_tensors = ["safetensors", "npy", "npz", "pt", "gguf"].contains(&parser);
            output.set_extension(match is_tensors {
                true => choices.pick(&["", "", "safetensors", "npz"]),
                false => choose_texture(&mut choices, &mut options),
            });
        }
    }

    // A small file can rightly hold a huge image. It is cancelled, which a hang would not heed.
    let start = Instant::now();
    let watcher = |_| {
        if start.elapsed() < Duration::from_secs(2) {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        }
    };
    let is_converted = |file: &FileReport| file.action == Action::Converted;
    match convert(&input, &output, &options, &watcher) {
        Ok(report) if report.errors.is_empty() && report.files.iter().any(is_converted) => {
            match inspect(&output, &Options::default(), &watcher) {
                Err(error) if error.kind == ErrorKind::Invalid => panic!("our own output: {error}"),
                _ => {}
            }
        }
        Ok(_) => {}
        Err(error) => assert!(!error.file.is_empty() && !output.is_file(), "{error}"),
    }
    if choices.pick(&[false, false, false, true]) {
        _ = inspect(&input, &options, &watcher);
    }
}

libfuzzer_sys::fuzz_target!(
    init: halfcast_files::internal::hush_expected_panics(),
    |data: &[u8]| match PARSER.as_str() {
        "number" => _ = halfcast_cli::fuzz::number(data),
        "report" => _ = halfcast_cli::fuzz::report(data),
        _ => file(data),
    }
);
