"""Integer texels in memory, and the chain from an image to a GPU texture."""

import struct

import ml_dtypes
import numpy as np
import pytest

import halfcast
from support import assert_same


def test_every_code_decodes_as_a_division_in_f64_rounds():
    for source, dtype in [("unorm8", np.uint8), ("unorm16", np.uint16)]:
        codes = np.arange(np.iinfo(dtype).max + 1, dtype=dtype).reshape(16, -1).T
        for to in (np.float16, np.float32, np.float64, np.dtype(">f4")):
            found = halfcast.decode_integers(codes, to, source=source)
            assert_same(found, (codes / np.iinfo(dtype).max).astype(to))
        assert_same(halfcast.encode_integers(found, source)[0], codes)


def test_alpha_is_linear():
    texels = np.array([[0, 188, 255, 188]], np.uint8)
    halves = halfcast.decode_integers(texels, "f16", source="srgba8")
    assert halves.view(np.uint16).tolist() == [[0, 0x3806, 0x3C00, 0x39E6]]
    assert_same(halfcast.decode_integers(texels.tobytes(), "f16", source="srgba8"), halves[0])
    assert_same(halfcast.encode_integers(halves, "srgba8")[0], texels)


def test_what_is_clamped_is_counted():
    values = np.array([-1, 0.5, 7, np.nan, np.inf, 1e-9], ml_dtypes.bfloat16)
    out = np.empty(6, np.uint8)
    codes, counts = halfcast.encode_integers(values, "srgb8", out=out)
    assert codes is out and out.tolist() == [0, 188, 255, 0, 255, 0]
    assert counts == halfcast.Counts(6, 1, 1, 1, 1, negatives=1)


def test_a_tensor_gives_a_tensor():
    torch = pytest.importorskip("torch")
    codes = torch.arange(256, dtype=torch.uint8).reshape(16, 16).T
    values = halfcast.decode_integers(codes, torch.bfloat16, source="unorm8")
    assert torch.equal(values, (codes.double() / 255).bfloat16())
    assert torch.equal(halfcast.encode_integers(values, "unorm8")[0], codes)


def test_arrays_that_would_be_misread_are_refused():
    codes = np.zeros((2, 3), np.uint8)
    for error, cause, arguments in [
        (TypeError, "needs uint16", {"source": "unorm16"}),
        (ValueError, "last axis of 4", {"source": "srgba8"}),
        (ValueError, "unknown integer format", {"source": "snorm8"}),
        (TypeError, "holds float16", {"source": "srgb8", "out": np.empty((2, 3), "f4")}),
        (ValueError, "contiguous", {"source": "srgb8", "out": np.empty((3, 2), "f2").T}),
        (ValueError, "shape", {"source": "srgb8", "out": np.empty(6, "f2")}),
    ]:
        with pytest.raises(error, match=cause):
            halfcast.decode_integers(codes, "f16", **arguments)
    with pytest.raises(ValueError, match="unknown format"):
        halfcast.decode_integers(codes, "uint7", source="unorm8")
    with pytest.raises(TypeError, match="floating-point"):
        halfcast.encode_integers(codes, "unorm8")
    with pytest.raises(ValueError, match="overlaps"):
        halfcast.decode_integers(codes, "f8e5m2", source="unorm8", out=codes.view("float8_e5m2"))


def test_a_sky_becomes_a_cube_and_a_picture(tmp_path):
    sky, baked, look, half = (tmp_path / it for it in ["a.pfm", "b.ktx2", "c.png", "d.dds"])
    sky.write_bytes(b"PF\n32 16\n-1\n" + np.full((16, 32, 3), 0.25, "<f4").tobytes())
    halfcast.convert_file(sky, baked, "bc6h", cube=True, mips=True, quality="fast")
    assert struct.unpack_from("<8I", baked.read_bytes(), 12) == (143, 1, 8, 8, 0, 0, 6, 4)
    halfcast.convert_file(baked, look, "srgb8")
    halfcast.convert_file(look, half, "f16", transfer="linear")
    # 0.25 is 137 on the sRGB curve.
    texels = np.frombuffer(half.read_bytes()[148:], "<f2").reshape(48, 8, 4)
    assert (texels == np.array([137 / 255] * 3 + [1], np.float16)).all()
