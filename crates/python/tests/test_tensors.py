"""PyTorch's tensors, against NumPy's and PyTorch's own conversions."""

import numpy as np
import pytest

import halfcast
from support import DTYPES, assert_same, noise

torch = pytest.importorskip("torch")


def tensor(*shape):
    return torch.from_numpy(noise(*shape))


@pytest.mark.parametrize("name", DTYPES)
def test_every_format_there_and_back(name):
    dtype = getattr(torch, np.dtype(DTYPES[name]).name)
    expected = noise(7, 9).astype(DTYPES[name])
    for to in name, dtype, DTYPES[name]:
        found = halfcast.convert(tensor(7, 9), to)
        assert (found.dtype, found.shape) == (dtype, (7, 9))
        assert found.view(torch.uint8).numpy().tobytes() == expected.tobytes()
    assert_same(halfcast.convert(found, "f32").numpy(), expected.astype(np.float32))
    assert_same(halfcast.convert(noise(7, 9), dtype), expected)


LAYOUTS = {
    "transposed": lambda t: t.permute(3, 2, 1, 0),
    "channels last": lambda t: t.contiguous(memory_format=torch.channels_last),
    "strided": lambda t: t[1:, :, ::2],
    "offset": lambda t: t[1],
    "broadcast": lambda t: t[0].expand(3, -1, -1, -1),
    "negated": lambda t: torch.complex(t, t).conj().imag,
    "parameter": torch.nn.Parameter,
    "0-d": lambda t: t[1, 1, 1, 1],
    "empty": lambda t: t[:, :0],
}


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_any_layout(layout):
    values = layout(tensor(2, 3, 4, 5))
    found = halfcast.convert(values, "bf16")
    assert torch.equal(found, values.bfloat16())
    assert not found.requires_grad
    out = torch.zeros(values.shape, dtype=torch.bfloat16)
    assert halfcast.convert(values, "bf16", out=out) is out
    assert torch.equal(out, found)


def test_the_order_in_memory_is_kept():
    values = LAYOUTS["channels last"](tensor(2, 3, 4, 5))
    assert halfcast.convert(values, "f16").stride() == values.stride()


def test_integers_hold_the_bits_of_the_source():
    bits = torch.tensor([0x3C00, 0x4000], dtype=torch.int16)
    assert halfcast.convert(bits, "f32", source="f16").tolist() == [1, 2]


def test_autograd_sees_the_write():
    weight, saved = torch.ones(3, requires_grad=True), torch.ones(3)
    loss = (weight * saved).sum()
    halfcast.convert(tensor(3), "f32", out=saved)
    with pytest.raises(RuntimeError, match="inplace"):
        loss.backward()


def test_parameters_and_inference_tensors_can_be_filled():
    for mode in torch.no_grad, torch.inference_mode:
        with mode():
            for out in torch.zeros(3), torch.nn.Parameter(torch.zeros(3)):
                assert torch.equal(halfcast.convert(tensor(3), "f32", out=out), tensor(3))


def test_wrong_tensors_raise_with_the_cause():
    ones = torch.ones(4)
    freed = torch.ones(5)[1:]
    freed.untyped_storage().resize_(0)
    for values, out, error, cause in [
        (ones.to("meta"), None, ValueError, "device meta"),
        (ones, ones.to("meta"), ValueError, "device meta"),
        (ones.to_sparse(), None, TypeError, "sparse"),
        (ones.int(), None, TypeError, "torch.int32 is not"),
        (freed, None, TypeError, "no memory"),
        (ones, np.ones(4, "f4"), TypeError, "must be a tensor"),
        (ones, ones, ValueError, "overlaps"),
        (ones, torch.ones(5), ValueError, "shape"),
        (ones, torch.ones(4, requires_grad=True), ValueError, "requires grad"),
    ]:
        with pytest.raises(error, match=cause):
            halfcast.convert(values, "f32", out=out)


@pytest.mark.parametrize(
    ("source", "to"), [("f32", "bf16"), ("f32", "f64"), ("f64", "f32"), ("bf16", "f64")]
)
def test_flushing_denormals_changes_nothing(source, to):
    subnormals = np.arange(1, 1 << 23, 997, dtype=np.uint32).view(np.float32)
    values = subnormals.astype(DTYPES[source])
    expected = values.astype(DTYPES[to])
    if not torch.set_flush_denormal(True):
        pytest.skip("this CPU has no such mode")
    try:
        assert not (subnormals * np.float32(1)).view(np.uint32).any()
        found = [halfcast.convert(values, to, backend=b) for b in halfcast.info()["backends"]]
    finally:
        torch.set_flush_denormal(False)
    for result in found:
        assert_same(result, expected)
