"""The checks of containers.py on files that gguf-py writes."""

import subprocess
import tempfile
from pathlib import Path
from typing import Any

import gguf
import numpy as np

from checking import FORMATS, Array, Command, assert_same, expected

GGUF_TYPES = {"f32": "F32", "f16": "F16", "bf16": "BF16"}


def finish(writer: Any) -> None:
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()


def write_llama(path: Path, alignment: int = 32, **layout: Any) -> None:
    """A small mixture of experts, whose routers are matrices that must stay f32."""
    writer, random = gguf.GGUFWriter(path, "llama", **layout), np.random.default_rng(2)
    counts = {"block_count": 2, "context_length": 64, "embedding_length": 64, "head_count": 2}
    counts |= {"feed_forward_length": 96, "vocab_size": 50, "file_type": 0}
    counts |= {"expert_count": 3, "expert_used_count": 2}
    for key, count in counts.items():
        getattr(writer, f"add_{key}")(count)
    if alignment != 32:
        writer.add_custom_alignment(alignment)
    writer.add_layer_norm_rms_eps(1e-5)
    writer.add_tokenizer_model("none")
    writer.add_tags(["tiny", "größe"])
    layer = {f"attn_{name}": [64, 64] for name in ("q", "k", "v", "output")}
    layer |= {"attn_norm": [64], "ffn_norm": [64], "ffn_gate_inp": [3, 64]}
    layer |= {"ffn_gate_exps": [3, 96, 64], "ffn_up_exps": [3, 96, 64]}
    layer |= {"ffn_down_exps": [3, 64, 96]}
    shapes = {"token_embd": [50, 64], "output_norm": [64]}
    shapes |= {f"blk.{n}.{name}": shape for n in range(2) for name, shape in layer.items()}
    for name, shape in shapes.items():
        values = random.normal(size=shape) * 10.0 ** random.integers(-8, 3, shape)
        writer.add_tensor(f"{name}.weight", values.astype(np.float32))
    finish(writer)


def read_gguf(*paths: Path) -> tuple[dict[str, Any], dict[str, tuple[str, Array]]]:
    """The keys of all the files, and the type and the data of each tensor."""
    keys: dict[str, Any] = {}
    tensors: dict[str, tuple[str, Array]] = {}
    for reader in map(gguf.GGUFReader, paths):
        keys |= {name: field.contents() for name, field in reader.fields.items()}
        tensors |= {it.name: (it.tensor_type.name, np.array(it.data)) for it in reader.tensors}
    return keys, tensors


def alignments_and_splits(command: Command) -> None:
    layouts: list[dict[str, Any]] = [{}, {"alignment": 8}, {"alignment": 4096}]
    layouts += [{"split_max_tensors": 9, "small_first_shard": small} for small in (False, True)]
    for options in layouts:
        folder = Path(tempfile.mkdtemp(dir=command.scratch))
        write_llama(folder / "tiny.gguf", **options)
        keys, old = read_gguf(*sorted(folder.iterdir()))
        for to, kind in GGUF_TYPES.items():
            output, _ = command.convert(folder, "", to, "--container", "gguf")
            new_keys, new = read_gguf(*sorted(output.iterdir()))
            file_type = gguf.LlamaFileType["ALL_F32" if to == "f32" else f"MOSTLY_{kind}"]
            assert new_keys == keys | {"general.file_type": file_type}
            assert list(new) == list(old)
            for name, (_, values) in old.items():
                own = "f32" if values.ndim == 1 or "gate_inp" in name else to
                assert new[name][0] == GGUF_TYPES[own], name
                assert_same(new[name][1].view(FORMATS[own]), expected(values, own), name)


def every_quantised_type_is_copied(command: Command) -> None:
    path, random = command.scratch / "quantised.gguf", np.random.default_rng(3)
    writer = gguf.GGUFWriter(path, "llama")
    writer.add_file_type(gguf.LlamaFileType.MOSTLY_Q4_K_M)
    writer.add_array("nested", [[1, 2], [3]])
    for kind, (values, size) in gguf.GGML_QUANT_SIZES.items():
        if values > 1:
            codes = random.integers(0, 256, (3, size), np.uint8)
            writer.add_tensor(f"{kind.name}.weight", codes, raw_dtype=kind)
    writer.add_tensor("ids.weight", np.ones((3, 3), np.int16))
    finish(writer)
    assert command.convert(path, ".gguf", "bf16")[0].read_bytes() == path.read_bytes()


def big_endian_is_refused(command: Command) -> None:
    write_llama(command.scratch / "big.gguf", endianess=gguf.GGUFEndian.BIG)
    command.refuses(command.scratch / "big.gguf", ".gguf", "f16", "big-endian")


def compare_with_llama_quantize(command: Command, source: Path) -> None:
    theirs = command.scratch / "theirs.gguf"
    for to in ["f16", "bf16"]:
        subprocess.run(["llama-quantize", source, theirs, to], check=True, capture_output=True)
        ours, _ = command.convert(source, ".gguf", to)
        (our_keys, found), (keys, wanted) = read_gguf(ours), read_gguf(theirs)
        assert found.keys() == wanted.keys()
        assert our_keys["general.file_type"] == keys["general.file_type"]
        for name, (kind, data) in wanted.items():
            assert found[name][0] == kind, name
            assert_same(found[name][1], data, name)


def llama_quantize_agrees(command: Command) -> None:
    write_llama(command.scratch / "tiny.gguf")
    compare_with_llama_quantize(command, command.scratch / "tiny.gguf")


CHECKS = [alignments_and_splits, every_quantised_type_is_copied, big_endian_is_refused]
