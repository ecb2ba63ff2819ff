#!/usr/bin/env python3
"""Quantises models, and loads and runs them in transformers.

No weight may be missing or unexpected, and what the loader decodes must equal what halfcast does.
With --full it also takes SmolLM2 in every scheme, and compares its KL divergence with that of
llmcompressor's output if that is installed. With --samples it decodes other programs' checkpoints.
"""

import argparse
import importlib.util
import json
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from pydoc_data.topics import topics
from typing import Any

import torch
import transformers as hf
from compressed_tensors.quantization import QuantizationConfig
from compressed_tensors.quantization.lifecycle.forward import fake_quantize
from compressed_tensors.quantization.utils import compute_dynamic_scales_and_zp
from compressed_tensors.utils.match import match_named_modules
from huggingface_hub import snapshot_download
from safetensors.torch import load_file

from checking import SMOL

ROOT = Path(__file__).resolve().parents[2]
SCHEMES = ["fp8-tensor", "fp8-row", "fp8-block", "mxfp8", "mxfp4", "nvfp4"]
SIZES = {"hidden_size": 128, "intermediate_size": 256, "num_hidden_layers": 2, "vocab_size": 160}
# With fewer heads of keys, q, k and v would meet within a block, and so stay plain in fp8-block.
HEADS = {"num_attention_heads": 4, "num_key_value_heads": 4}
# The most KL divergence, as a multiple of that of llmcompressor's output.
MOST_DIVERGENCE = 1.1
# These peers round a scale before they apply it.
INEXACT = ("modelopt_fp8", "comfy")


@dataclass
class Desk:
    binary: Path
    scratch: Path

    def convert(self, source: Path, to: str, *more: str) -> tuple[Path, Any]:
        output = Path(tempfile.mkdtemp(dir=self.scratch)) / "model"
        command = [
            str(self.binary),
            "convert",
            str(source),
            str(output),
            "--to",
            to,
            "--json",
            *more,
        ]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        return output, json.loads(done.stdout)

    def save(self, model: Any, shard_size: str = "150KB") -> Path:
        folder = Path(tempfile.mkdtemp(dir=self.scratch))
        model.save_pretrained(folder, max_shard_size=shard_size)
        return folder


def load(kind: Any, folder: Path, dtype: Any = "auto") -> Any:
    model, info = kind.from_pretrained(folder, dtype=dtype, output_loading_info=True)
    assert not any(info.values()), (folder, info)
    return model.eval()


def logits(model: Any, tokens: Any) -> Any:
    more = {"decoder_input_ids": tokens} if model.config.is_encoder_decoder else {}
    with torch.no_grad():
        return model(tokens, **more).logits.float()


def check_loads(desk: Desk, kind: Any, source: Path, to: str, *more: str) -> tuple[Any, int]:
    """The quantised model as it was loaded, and the number of its quantised layers."""
    quantised, report = desk.convert(source, to, *more)
    model = load(kind, quantised)
    tokens = torch.arange(3, 35)[None]
    found = logits(model, tokens)
    name = str(model.dtype).removeprefix("torch.")
    decoded = load(kind, desk.convert(quantised, name)[0])
    assert not hasattr(decoded.config, "quantization_config")
    theirs = model.state_dict()
    for name, ours in decoded.state_dict().items():
        assert torch.equal(theirs[name], ours), (source, to, name)
    assert torch.allclose(found, logits(decoded, tokens), atol=0.02), (source, to)
    count = sum(item["to"] == to for item in report["items"])
    check_exceptions(quantised, decoded, count)
    return model, count


def check_exceptions(quantised: Path, plain: Any, count: int) -> None:
    """A server goes by the config's targets and exceptions, also where transformers does not."""
    config = json.loads((quantised / "config.json").read_text()).get("quantization_config", {})
    # transformers stacks experts, which are then no modules.
    if "ignore" in config and not any(".experts" in name for name, _ in plain.named_modules()):
        targets = config["config_groups"]["group_0"]["targets"]
        names = [name for name, _ in match_named_modules(plain, targets, config["ignore"])]
        assert len(names) == count, names


def check_small_models(desk: Desk) -> None:
    causal, bf16 = hf.AutoModelForCausalLM, torch.bfloat16
    experts = {"num_experts_per_tok": 2, **SIZES, **HEADS}
    t5 = hf.T5Config(d_model=128, d_ff=256, d_kv=32, num_heads=4, num_layers=2, vocab_size=160)
    llama = hf.LlamaConfig(**SIZES, **HEADS, tie_word_embeddings=True)
    qwen = hf.Qwen3MoeConfig(**experts, num_experts=4, moe_intermediate_size=128)
    gpt_oss = hf.GptOssConfig(**experts, num_local_experts=4, head_dim=32)
    tower = hf.CLIPVisionConfig(hidden_size=32, num_hidden_layers=1, num_attention_heads=2)
    llava = hf.LlavaConfig(vision_config=tower, text_config=llama, image_token_index=150)
    # Experts get FP8 activations by default, which move the logits. sweep_models.py loads those.
    alone = "--activations none"
    # Each has the number of layers that must be quantised.
    for kind, config, dtype, layers, ways in [
        (causal, llama, bf16, 14, [*SCHEMES, "fp8-block --layout deepseek"]),
        (causal, llama, torch.float16, 14, ["fp8-row", "mxfp4", "nvfp4"]),
        (causal, llama, bf16, 12, ["nvfp4 --keep *.o_proj.weight"]),
        (causal, hf.LlamaConfig(**SIZES, **HEADS), bf16, 16, ["fp8-row --only *"]),
        (
            hf.AutoModelForMaskedLM,
            hf.BertConfig(**SIZES, **HEADS),
            torch.float32,
            12,
            ["fp8-row", "mxfp8", "mxfp4", "nvfp4"],
        ),
        (hf.AutoModelForSeq2SeqLM, t5, bf16, 32, ["fp8-tensor", "mxfp4", "nvfp4"]),
        (
            causal,
            hf.GPT2Config(n_embd=128, n_layer=2, n_head=4, vocab_size=160),
            bf16,
            0,
            ["nvfp4"],
        ),
        (causal, qwen, bf16, 32, [f"fp8-row {alone}", "mxfp4", "fp8-block --layout deepseek"]),
        (
            causal,
            hf.MixtralConfig(**experts, num_local_experts=4),
            bf16,
            32,
            [f"fp8-tensor {alone}", "mxfp4"],
        ),
        # Their loaders rename a router, a parent and a tower, and know a head that no file holds.
        (causal, hf.PhimoeConfig(**experts, num_local_experts=4), bf16, 32, [f"fp8-row {alone}"]),
        (hf.AutoModelForImageTextToText, llava, bf16, 7, ["fp8-row --keep *.layers.0.*"]),
        (hf.AutoModelForMaskedLM, hf.XLMRobertaXLConfig(**SIZES, **HEADS), bf16, 12, ["fp8-row"]),
        (causal, gpt_oss, bf16, 4, ["mxfp4"]),
        (causal, gpt_oss, bf16, 8, ["fp8-row"]),
    ]:
        torch.manual_seed(1)
        source = desk.save(kind.from_config(config, dtype=dtype))
        for way in ways:
            _, count = check_loads(desk, kind, source, *way.split())
            assert count == layers, (config.model_type, way, count)
            print("ok", config.model_type, dtype, way, flush=True)
        if config is qwen:
            check_experts_are_warned_of(desk, source)


def check_experts_are_warned_of(desk: Desk, source: Path) -> None:
    """Where transformers' code for experts is wrong, that is said, and the files are right."""
    for scheme in "nvfp4", "fp8-block", "mxfp8":
        quantised, report = desk.convert(source, scheme, "--layout", "compressed-tensors")
        assert any("transformers" in warning for warning in report["warnings"]), report["warnings"]
        old, new = (
            load(hf.AutoModelForCausalLM, it).state_dict()
            for it in (source, desk.convert(quantised, "bf16")[0])
        )
        assert all((new[name] - it).norm() <= 0.1 * it.norm() for name, it in old.items()), scheme
    print("ok experts that transformers does not load")


def check_samples(desk: Desk, samples: Path) -> None:
    for folder in sorted(path.parent for path in samples.glob("*/expected.safetensors")):
        alone = Path(tempfile.mkdtemp(dir=desk.scratch))
        for path in folder.iterdir():
            if path.name != "expected.safetensors":
                (alone / path.name).write_bytes(path.read_bytes())
        output, _ = desk.convert(alone, "bf16")
        found = load_file(output / "model.safetensors")
        if "mxfp6" in folder.name:
            assert found.keys() == load_file(folder / "model.safetensors").keys()
            continue
        for name, expected in load_file(folder / "expected.safetensors").items():
            tolerance = 2**-6 if folder.name.startswith(INEXACT) else 0
            torch.testing.assert_close(found[name], expected, rtol=tolerance, atol=0)
        assert not hasattr(load(hf.AutoModelForCausalLM, output).config, "quantization_config")
        assert not (output / "hf_quant_config.json").exists()
        print("ok", folder.name, flush=True)


def peers_output(desk: Desk, source: Path, scheme: str, is_dynamic: bool) -> Path:
    """llmcompressor's output without data."""
    from compressed_tensors.quantization import preset_name_to_scheme
    from llmcompressor import model_free_ptq

    presets = {"fp8-tensor": "FP8", "fp8-row": "FP8_DYNAMIC", "fp8-block": "FP8_BLOCK"}
    preset = preset_name_to_scheme(presets.get(scheme, f"{scheme.upper()}A16"), ["Linear"])
    if not is_dynamic:
        preset.input_activations = None
    output = Path(tempfile.mkdtemp(dir=desk.scratch))
    model_free_ptq(
        source, output, scheme=preset, ignore=["lm_head", "model.embed_tokens"], device="cpu"
    )
    return output


def round_activations(model: Any, folder: Path) -> None:
    """Has the model round the input of each quantised layer, if its config asks for that."""
    own = json.loads((folder / "config.json").read_text()).get("quantization_config")
    if not own:
        return
    config = QuantizationConfig.model_validate(own)
    for group in config.config_groups.values():

        def rounded(layer: Any, inputs: Any, rule: Any = group.input_activations) -> Any:
            scale, zero = compute_dynamic_scales_and_zp(inputs[0], rule, layer)
            return fake_quantize(inputs[0], scale, zero, rule)

        if group.input_activations:
            for _, layer in match_named_modules(model, group.targets, config.ignore):
                layer.register_forward_pre_hook(rounded)


def check_divergence(desk: Desk) -> None:
    source = Path(snapshot_download(SMOL, allow_patterns=["*.json", "*.txt", "model.safetensors"]))
    # Plain English that does not change with the project.
    text = " ".join((ROOT / name).read_text() for name in ("LICENSE-APACHE", "LICENSE-MIT"))
    text += " ".join(topics[it] for it in ("objects", "execmodel"))
    tokens = hf.AutoTokenizer.from_pretrained(source)(
        " ".join(text.split()), return_tensors="pt"
    ).input_ids
    rows = tokens[0, :4096].reshape(-1, 1, 256)

    def predictions(folder: Path) -> Any:
        model = load(hf.AutoModelForCausalLM, folder)
        # The first call decodes the weights. The rest run in f32, whose rounding adds nothing.
        logits(model, rows[0][:, :2])
        plain = load(hf.AutoModelForCausalLM, source, torch.float32)
        plain.load_state_dict({name: model.state_dict()[name] for name in plain.state_dict()})
        round_activations(plain, folder)
        return torch.cat([logits(plain, row).log_softmax(-1) for row in rows])

    original, missed = predictions(source), []

    def divergence(folder: Path) -> float:
        return float((original.exp() * (original - predictions(folder))).sum(-1).mean())

    print(f"| Scheme | KL over {rows.numel()} tokens | llmcompressor | Ratio |\n|---|--:|--:|--:|")
    for way in [*SCHEMES, "fp8-row --activations dynamic"]:
        scheme, *more = way.split()
        if not more:
            check_loads(desk, hf.AutoModelForCausalLM, source, scheme)
        ours, theirs = divergence(desk.convert(source, scheme, *more)[0]), float("nan")
        if importlib.util.find_spec("llmcompressor"):
            theirs = divergence(peers_output(desk, source, scheme, is_dynamic=bool(more)))
        print(f"| `{way}` | {ours:.4f} | {theirs:.4f} | {ours / theirs:.2f} |", flush=True)
        missed += [way] if ours > MOST_DIVERGENCE * theirs else []
    assert not missed, missed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="the halfcast command")
    parser.add_argument("--samples", type=Path, help="a folder of scaled checkpoints")
    parser.add_argument("--full", action="store_true", help="run SmolLM2 too")
    arguments = parser.parse_args()
    hf.logging.set_verbosity_error()
    hf.logging.disable_progress_bar()
    with tempfile.TemporaryDirectory() as scratch:
        desk = Desk(arguments.binary.resolve(), Path(scratch))
        if arguments.samples:
            check_samples(desk, arguments.samples)
        check_small_models(desk)
        if arguments.full:
            check_divergence(desk)


if __name__ == "__main__":
    main()
