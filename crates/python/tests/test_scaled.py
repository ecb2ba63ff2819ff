"""The scaled formats. The expected values are NumPy's and ml_dtypes'."""

import pickle

import ml_dtypes
import numpy as np
import pytest

import halfcast
from support import assert_same, noise

E4M3, E2M1 = ml_dtypes.float8_e4m3fn, ml_dtypes.float4_e2m1fn
SCHEMES = ["fp8-tensor", "fp8-row", "fp8-block", "mxfp8", "mxfp4", "nvfp4"]


def unpacked(codes):
    nibbles = np.stack([codes & 15, codes >> 4], -1).reshape(*codes.shape[:-1], -1)
    return nibbles.view(E2M1).astype(np.float32)


def test_rows_are_divided_by_their_scales():
    weights = noise(2, 3, 40)
    q = halfcast.quantize(weights, "fp8_row", scales="standard")
    scales = np.abs(weights).max(-1, keepdims=True) / np.float32(448)
    assert (q.scheme, q.shape, q.tensor_scale, q.counts.values) == (
        "fp8-row",
        (2, 3, 40),
        None,
        240,
    )
    assert_same(q.scales, scales)
    assert_same(q.codes, (weights / scales).astype(E4M3))
    assert_same(halfcast.dequantize(q, "f16"), (q.codes.astype("f4") * scales).astype("f2"))


def test_nvfp4_multiplies_or_divides_by_the_tensors_scale():
    q = halfcast.quantize(noise(4, 64), "nvfp4")
    assert (q.codes.dtype, q.codes.shape, q.scales.dtype) == (np.uint8, (4, 32), E4M3)
    scales = q.scales.astype("f4").repeat(16, -1)
    expected = unpacked(q.codes) * (scales * np.float32(q.tensor_scale))
    assert_same(halfcast.dequantize(pickle.loads(pickle.dumps(q)), np.float32), expected)
    other = halfcast.Quantized(
        "nvfp4", q.codes, q.scales.view("u1"), tensor_divisor=np.array([3.0])
    )
    assert_same(halfcast.dequantize(other, "f32"), unpacked(q.codes) * (scales / np.float32(3)))


def test_other_programs_blocks_codes_and_scales_are_decoded():
    codes, scales = (
        noise(5, 7).astype(ml_dtypes.float8_e5m2),
        noise(3, 2).astype(ml_dtypes.bfloat16),
    )
    q = halfcast.Quantized("fp8-block", codes, scales, block=[2, 4])
    expected = codes.astype("f4") * scales.astype("f4").repeat(2, 0).repeat(4, 1)[:5, :7]
    assert_same(halfcast.dequantize(q, "f32"), expected)
    powers = np.array([[0.25, 2.0**16]]).astype(ml_dtypes.float8_e8m0fnu)
    q = halfcast.Quantized("mxfp4", np.full((1, 32), 0x72, np.int8), powers)
    values, counts = halfcast.dequantize_counting(q, "f16", overflow="saturate")
    assert (values[0, 30:34].tolist(), counts.overflowed) == ([0.25, 1.5, 65504, 65504], 32)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_bands_layouts_and_tensors_give_the_same_bits(scheme):
    weights = noise(256, 64)
    whole = halfcast.quantize(weights, scheme)
    scale = halfcast.tensor_scale_for(scheme, halfcast.peak(weights))
    assert (halfcast.peak(weights), scale) == (np.abs(weights).max(), whole.tensor_scale)
    bands = [halfcast.quantize(band, scheme, tensor_scale=scale) for band in np.split(weights, 2)]
    assert_same(np.concatenate([band.codes for band in bands]), whole.codes)
    for same in np.asfortranarray(weights), weights.astype(">f4"):
        assert_same(halfcast.quantize(same, scheme, backend="portable").codes, whole.codes)

    torch = pytest.importorskip("torch")
    q = halfcast.quantize(torch.from_numpy(weights).requires_grad_(), scheme)
    out = torch.empty(256, 64)
    assert halfcast.dequantize(q, torch.float32, out=out) is out
    assert_same(out.numpy(), halfcast.dequantize(whole, "f32"))
    again = halfcast.Quantized(scheme, q.codes, q.scales, tensor_scale=q.tensor_scale)
    assert torch.equal(halfcast.dequantize(again, "f32"), out)


def test_what_does_not_fit_is_refused():
    q = halfcast.quantize(noise(4, 64), "mxfp8")
    memory = np.zeros((4, 64), np.float32)
    inside = halfcast.Quantized("mxfp8", memory.view(E4M3).reshape(-1, 64)[:4], q.scales)
    experts, per_expert = np.ones((2, 200, 128), E4M3), np.ones((2, 2, 1), "f4")
    one, make = halfcast.quantize(noise(4, 64), "fp8-tensor"), halfcast.Quantized
    for error, cause, call in [
        (ValueError, "two matrices", lambda: make("fp8-block", experts, per_expert)),
        (ValueError, "differs", lambda: make("fp8-tensor", one.codes, 1.0, tensor_scale=0.5)),
        (TypeError, "int8", lambda: make("fp8-tensor", one.codes.view("i1"), one.scales)),
        (ValueError, "32 or 64", lambda: halfcast.quantize(noise(40), "mxfp4")),
        (ValueError, "f32, f16 and bf16", lambda: halfcast.quantize(np.ones(32), "mxfp4")),
        (ValueError, "nvfp4", lambda: halfcast.quantize(noise(32), "fp4")),
        (ValueError, r"\(4, 2\)", lambda: halfcast.Quantized("mxfp8", q.codes, q.scales.T)),
        (TypeError, "E8M0", lambda: halfcast.Quantized("fp8-row", q.codes, q.scales[:, :1])),
        (TypeError, "float32", lambda: halfcast.Quantized("mxfp8", memory, q.scales)),
        (TypeError, "out holds f32", lambda: halfcast.dequantize(q, "f16", out=memory)),
        (ValueError, "shape", lambda: halfcast.dequantize(q, "f32", out=memory.T)),
        (ValueError, "contiguous", lambda: halfcast.dequantize(q, "f32", out=noise(64, 4).T)),
        (ValueError, "overlaps", lambda: halfcast.dequantize(inside, "f32", out=memory)),
    ]:
        with pytest.raises(error, match=cause):
            call()
