"""Files on one machine: outputs, reports, warnings, errors and the command."""

import json
import pickle
import subprocess
import sysconfig
from pathlib import Path

import ml_dtypes
import numpy as np
import pytest
from safetensors.numpy import load_file

import halfcast
from support import assert_same

COMMAND = Path(sysconfig.get_path("scripts"), "halfcast")


def command(*arguments):
    return subprocess.run([COMMAND, *arguments], capture_output=True, text=True, check=False)


def test_a_checkpoint_is_converted_and_its_overflow_warned_of(checkpoint, tmp_path):
    output = tmp_path / "half.safetensors"
    with pytest.warns(halfcast.ConversionWarning, match="fc.weight") as warned:
        report = halfcast.convert_file(checkpoint, str(output), np.float16, keep=["*norm*"])
    assert warned[0].filename == __file__

    before, after = load_file(checkpoint), load_file(output)
    assert_same(after["fc.weight"], before["fc.weight"].clip(-65504, 65504).astype(np.float16))
    assert_same(after["norm.weight"], before["norm.weight"])
    assert_same(after["steps"], before["steps"])
    assert (report["values"], report["overflowed"]) == (128, 1)
    assert pickle.loads(pickle.dumps(report)) == report


def test_a_folders_pytorch_weights_become_safetensors(tmp_path):
    torch = pytest.importorskip("torch")
    weight = torch.linspace(-1, 1, 12).reshape(3, 4).T
    (tmp_path / "in").mkdir()
    torch.save({"fc.weight": weight}, tmp_path / "in" / "pytorch_model.bin")
    halfcast.convert_file(tmp_path / "in", tmp_path / "out", "f16", container="safetensors")
    found = load_file(tmp_path / "out" / "model.safetensors")
    assert_same(found["fc.weight"], weight.half().contiguous().numpy())
    [item] = halfcast.inspect(tmp_path / "in" / "pytorch_model.bin")["items"]
    assert (item["name"], item["shape"], item["max"]) == ("fc.weight", [4, 3], 1)


def test_globs_are_any_iterable_and_an_empty_only_is_an_error(checkpoint, tmp_path):
    output = tmp_path / "half.safetensors"
    with pytest.raises(ValueError, match="only is empty"):
        halfcast.convert_file(checkpoint, output, "bf16", only=[])
    report = halfcast.convert_file(checkpoint, output, "bf16", only=(it for it in {"norm.*"}))
    assert report["values"] == 8


def test_a_model_is_quantised_and_decoded(model, tmp_path):
    halfcast.convert_file(
        model, tmp_path / "fp8", "fp8-block", layout="deepseek", scales="standard"
    )
    config = json.loads((tmp_path / "fp8" / "config.json").read_text())
    assert config["quantization_config"]["weight_block_size"] == [128, 128]
    halfcast.convert_file(tmp_path / "fp8", tmp_path / "back", "f32")
    shard = "model-00001-of-00006.safetensors"
    blocks = load_file(model / shard)["layers.1.weight"].reshape(8, 128, 8, 128)
    scales = np.abs(blocks).max((1, 3), keepdims=True) / np.float32(448)
    expected = (blocks / scales).astype(ml_dtypes.float8_e4m3fn).astype(np.float32) * scales
    assert_same(load_file(tmp_path / "back" / shard)["layers.1.weight"], expected.reshape(1024, -1))


def test_raw_data_takes_its_options(tmp_path):
    source, target = tmp_path / "in.raw", tmp_path / "out.raw"
    np.array([1.0001, np.nan], ">f4").tofile(source)
    order = {"source_endian": "big", "target_endian": "big"}
    means = {"backend": "portable", "threads": 1, "sync": True}
    report = halfcast.convert_file(
        source, target, "f16", source="f32", rounding="up", nan="zero", **order, **means
    )
    assert target.read_bytes() == b"\x3c\x01\x00\x00"
    assert (report["backend"], report["nans"]) == ("portable", 1)


def test_textures_take_their_options(tmp_path):
    rgb = np.array([[[1, 0.1, 3], [4, 5, 6]]], "<f4")
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "sky.pfm").write_bytes(b"PF\n2 1\n-1.0\n" + rgb.tobytes())
    options = {"container": "ktx2", "channels": "rgba", "compression": "none"}
    halfcast.convert_file(tmp_path / "in", tmp_path / "out", "f16", **options)
    # A KTX2 file ends with its largest level.
    rgba = np.dstack([rgb, np.ones((1, 2))]).astype("<f2")
    assert (tmp_path / "out" / "sky.ktx2").read_bytes().endswith(rgba.tobytes())
    assert halfcast.inspect(tmp_path / "in" / "sky.pfm", "rgb9e5")["to"] == "rgb9e5"


def test_an_output_that_exists(checkpoint, tmp_path):
    output = tmp_path / "out.safetensors"
    output.write_text("old")
    with pytest.raises(FileExistsError):
        halfcast.convert_file(checkpoint, output, "f64")
    halfcast.convert_file(checkpoint, output, "f64", skip_existing=True)
    assert output.read_text() == "old"
    halfcast.convert_file(checkpoint, output, "f64", force=True, only="fc.*")
    dtypes = {name: tensor.dtype for name, tensor in load_file(output).items()}
    assert dtypes == {"fc.weight": "f8", "norm.weight": "f4", "steps": "i8"}


def test_failures_name_the_file_leave_nothing_and_pickle(checkpoint, tmp_path):
    cut, output = tmp_path / "cut.safetensors", tmp_path / "out.safetensors"
    cut.write_bytes(checkpoint.read_bytes()[:-9])
    for path, error, kind in [
        (tmp_path / "missing.safetensors", FileNotFoundError, None),
        (cut, halfcast.Error, "invalid"),
        (checkpoint, halfcast.Error, "overflow"),
    ]:
        with pytest.raises(error, match=path.name) as raised:
            halfcast.convert_file(path, output, "f16", overflow="error")
        copy = pickle.loads(pickle.dumps(raised.value))
        assert (type(copy), str(copy)) == (error, str(raised.value))
        assert getattr(copy, "kind", None) == kind
        assert not output.exists()


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"to": "f12"}, ValueError, "unknown format"),
        ({"to": None}, ValueError, "needs a target"),
        ({"to": np.dtype(">f2")}, ValueError, "target_endian"),
        ({"keep": ["["]}, ValueError, "glob"),
        ({"keep": 3}, TypeError, "keep"),
        ({"threads": 0}, ValueError, "threads"),
        ({"compression": "rar"}, ValueError, "unknown compression"),
        ({"force": True, "skip_existing": True}, ValueError, "exclude"),
        ({"kep": ["*"]}, TypeError, "kep"),
    ],
)
def test_wrong_options(checkpoint, tmp_path, options, error, cause):
    with pytest.raises(error, match=cause):
        halfcast.convert_file(checkpoint, tmp_path / "out.safetensors", **{"to": "f16"} | options)


def test_inspect(checkpoint):
    with pytest.warns(halfcast.ConversionWarning):
        worst = halfcast.inspect(checkpoint, "f16")["items"][0]
    assert (worst["name"], worst["shape"], worst["max"]) == ("fc.weight", [16, 8], 1e6)
    assert halfcast.inspect(checkpoint)["overflowed"] == 0
    with pytest.raises(FileNotFoundError):
        halfcast.inspect(checkpoint.with_name("missing.safetensors"))


def test_the_command_reports_what_the_functions_do(checkpoint, tmp_path):
    output = tmp_path / "out.safetensors"
    printed = command("convert", checkpoint, output, "--to", "bf16", "--json").stdout
    written = output.read_bytes()
    assert halfcast.convert_file(checkpoint, output, "bf16", force=True) == json.loads(printed)
    assert output.read_bytes() == written
    printed = command("inspect", checkpoint, "--json").stdout
    assert halfcast.inspect(checkpoint) == json.loads(printed)


def test_the_command_has_the_same_backends_version_and_exit_status():
    assert json.loads(command("info", "--json").stdout)["backends"] == halfcast.info()["backends"]
    assert halfcast.__version__ in command("--version").stdout
    assert command("--no-such-option").returncode == 2


def test_no_pair_replaces_the_input_of_another(tmp_path):
    first, second, third = (tmp_path / f"{name}.npy" for name in "abc")
    np.save(first, np.float32([1]))
    np.save(second, np.float32([2]))
    with pytest.raises(FileExistsError, match="which is an input"):
        halfcast.convert_files([(first, second), (second, third)], "f16", force=True)
    assert np.load(second).tolist() == [2] and not third.exists()


def test_update_leaves_an_output_that_is_up_to_date(tmp_path):
    source, output = tmp_path / "a.npy", tmp_path / "b.npy"
    np.save(source, np.float32([1]))
    reports = [halfcast.convert_file(source, output, "f16", update=True) for _ in range(2)]
    assert [report["files"][0]["action"] for report in reports] == ["converted", "skipped"]
    with pytest.raises(ValueError, match="excludes"):
        halfcast.convert_file(source, output, "f16", update=True, force=True)


def write_input(path):
    if path.suffix == ".pfm":
        path.write_bytes(b"PF\n16 8\n-1\n" + np.arange(384, dtype="<f4").tobytes())
    elif path.suffix == ".gguf":
        gguf = pytest.importorskip("gguf")
        writer, kind = gguf.GGUFWriter(path, "llama"), gguf.GGMLQuantizationType.Q8_0
        writer.add_tensor("a.weight", gguf.quantize(np.eye(32, dtype="f"), kind), raw_dtype=kind)
        writer.write_header_to_file()
        writer.write_kv_data_to_file()
        writer.write_tensors_to_file()
        writer.close()
    else:
        onnx = pytest.importorskip("onnx")
        graph = "g (float[32] x) => (float[32] y) { y = MatMul(x, w) }"
        model = onnx.parser.parse_model('<ir_version: 8, opset_import: ["" : 17]> ' + graph)
        model.graph.initializer.append(onnx.numpy_helper.from_array(np.eye(32, dtype="f"), "w"))
        onnx.save(model, path)


@pytest.mark.parametrize(
    ("source", "output", "keyword", "value"),
    [
        ("in.onnx", "out.onnx", "scope", "weights"),
        ("in.onnx", "out.onnx", "keep_op", "MatMul"),
        ("in.gguf", "out.gguf", "dequantize", True),
        ("in.pfm", "out.ktx2", "prefilter", "ggx"),
        ("in.pfm", "out.ktx2", "flip_y", True),
    ],
)
def test_a_keyword_does_what_the_option_of_its_name_does(tmp_path, source, output, keyword, value):
    source, output = tmp_path / source, tmp_path / output
    write_input(source)
    written = []
    for option in [], ["--" + keyword.replace("_", "-"), *([] if value is True else [value])]:
        assert command("convert", source, output, "--to=f16", "--force", *option).returncode == 0
        written.append(output.read_bytes())
    halfcast.convert_file(source, output, "f16", force=True, **{keyword: value})
    assert written[0] != written[1] == output.read_bytes()
