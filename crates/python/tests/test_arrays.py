"""NumPy arrays and buffers, against NumPy's and ml_dtypes' own conversions."""

import array
import itertools
import pickle
import tracemalloc

import numpy as np
import pytest

import halfcast
from support import DTYPES, assert_same, noise


@pytest.mark.parametrize(("source", "to"), list(itertools.product(DTYPES, DTYPES)))
def test_every_pair_matches_the_oracle(source, to):
    # All of these are exact in f32, so the oracle rounds once.
    with np.errstate(all="ignore"):
        every_half = np.arange(1 << 16, dtype=np.uint16).view(np.float16).astype(np.float32)
        values = np.concatenate([every_half, noise(5000)]).astype(DTYPES[source])
        expected = values.astype(np.float32).astype(DTYPES[to])
        found = halfcast.convert(values, to)
        nans = np.isnan(expected)
        assert np.array_equal(np.isnan(found), nans)
    assert_same(found[~nans], expected[~nans])


def test_f64_rounds_once():
    assert halfcast.convert(np.array([1 + 2**-11 + 2**-40]), "f16")[0] == 1 + 2**-10


@pytest.mark.parametrize("to", ["f16", "Half", "float16", np.float16, np.dtype("f2")])
def test_a_format_is_a_name_or_a_dtype(to):
    assert_same(halfcast.convert(noise(3), to), noise(3).astype(np.float16))


def unaligned(values):
    room = np.empty(values.nbytes + 1, np.uint8)[1:].view(values.dtype).reshape(values.shape)
    room[...] = values
    return room


LAYOUTS = {
    "c": lambda a: a,
    "fortran": np.asfortranarray,
    "permuted": lambda a: a.transpose(1, 2, 0),
    "strided": lambda a: a[::2, :, 1::3],
    "reversed": lambda a: a[::-1, :, ::-1],
    "column": lambda a: a[:1, :, 2:3],
    "unaligned": unaligned,
    "big-endian": lambda a: a.astype(a.dtype.newbyteorder(">")),
    "0-d": lambda a: a[1, 2, 3, ...],
    "empty": lambda a: a[:, :0],
}
INPUT_LAYOUTS = LAYOUTS | {
    "read-only": lambda a: np.frombuffer(a.tobytes(), a.dtype),
    "broadcast": lambda a: np.broadcast_to(a[0], a.shape),
    "windows": lambda a: np.lib.stride_tricks.sliding_window_view(a.ravel(), 3),
}


@pytest.mark.parametrize("layout", INPUT_LAYOUTS.values(), ids=INPUT_LAYOUTS)
def test_input_of_any_layout(layout):
    values = layout(noise(4, 5, 6))
    expected = values.astype(np.float16)
    assert_same(halfcast.convert(values, "f16"), expected)
    assert_same(halfcast.convert(values, "f16", out=np.zeros(values.shape, "f2")), expected)


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_out_of_any_layout(layout):
    for values in layout(noise(4, 5, 6)), layout(noise(4, 5, 6)).copy(order="C"):
        out = layout(np.zeros((4, 5, 6), np.float16))
        assert halfcast.convert(values, "f16", out=out) is out
        assert_same(out, values.astype(out.dtype))


def test_out_may_lie_between_the_values_of_the_input():
    both = noise(10)
    expected = both[::2].repeat(2)
    halfcast.convert(both[::2], "f32", out=both[1::2])
    assert_same(both, expected)


@pytest.mark.parametrize("name", ["c", "fortran", "permuted", "unaligned", "big-endian"])
def test_contiguous_input_is_not_copied(name):
    values = LAYOUTS[name](noise(50, 60, 70))
    out = halfcast.convert(values, "f16")
    assert [2 * stride for stride in out.strides] == list(values.strides)
    tracemalloc.start()
    halfcast.convert(values, "f16", out=out)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < out.nbytes / 100


def test_a_dtype_chooses_the_byte_order_of_the_result():
    assert halfcast.convert(np.ones(1), np.dtype(">f2")).tobytes() == b"\x3c\x00"


@pytest.mark.parametrize(
    ("buffer", "source"),
    [
        (b"\x00\x3c\x00\xc0", "f16"),
        (bytearray(b"\x80\x3f\x00\xc0"), "bf16"),
        (b"\x3c\x00\xc0\x00", np.dtype(">f2")),
        (memoryview(b"\x00_\x3c_\x00_\xc0_")[::2], "f16"),
        (np.array([0x3C00, 0xC000], np.uint16), "f16"),
        (np.array([0x3C00, 0xC000], ">u2"), "f16"),
        (np.array([0x38, 0xC0], np.uint8), "f8e4m3fn"),
        (np.array([1, -2], np.float16), "f16"),
        (array.array("d", [1, -2]), None),
    ],
)
def test_any_buffer(buffer, source):
    assert_same(halfcast.convert(buffer, "f32", source=source), np.array([1, -2], np.float32))


def test_scalars_and_empty_buffers():
    assert_same(halfcast.convert(DTYPES["bf16"](1.5), "f16"), np.array(1.5, np.float16))
    assert_same(halfcast.convert(b"", "f32", source="f16"), np.empty(0, np.float32))


@pytest.mark.parametrize(
    ("rules", "bits"),
    [
        ({}, [0x3C00, 0xBC00, 0x7C00, 0x7C00, 0x7E00]),
        ({"rounding": "up"}, [0x3C01, 0xBC00, 0x7C00, 0x7C00, 0x7E00]),
        ({"rounding": "down", "nan": "zero"}, [0x3C00, 0xBC01, 0x7BFF, 0x7C00, 0]),
        ({"overflow": "saturate", "nan": "preserve"}, [0x3C00, 0xBC00, 0x7BFF, 0x7BFF, 0x7C01]),
        ({"overflow": "saturate-keep-inf"}, [0x3C00, 0xBC00, 0x7BFF, 0x7C00, 0x7E00]),
        (
            {"rounding": "toward-zero", "overflow": "infinity"},
            [0x3C00, 0xBC00, 0x7C00, 0x7C00, 0x7E00],
        ),
    ],
)
def test_rules(rules, bits):
    values = np.array([1.0001, -1.0001, 1e9, np.inf, 0], np.float32)
    values.view(np.uint32)[-1] = 0x7F800001
    assert halfcast.convert(values, "f16", **rules).view(np.uint16).tolist() == bits
    assert halfcast.convert_counting(values, "f16", **rules)[0].view(np.uint16).tolist() == bits


def test_every_backend_with_and_without_threads():
    values = noise(1 << 22)
    expected = values.astype(np.float16)
    for backend, parallel in itertools.product(halfcast.info()["backends"], [True, False]):
        assert_same(halfcast.convert(values, "f16", backend=backend, parallel=parallel), expected)


def test_counts():
    values = np.repeat([1, 1e9, 1e-9, np.nan, np.inf], [5, 1, 2, 3, 4])
    _, counts = halfcast.convert_counting(values, "f16")
    assert counts == halfcast.Counts(values=15, overflowed=1, underflowed=2, nans=3, infinities=4)
    assert pickle.loads(pickle.dumps(counts)) + counts == halfcast.Counts(30, 2, 4, 6, 8)


ONES = np.ones(4, np.float32)
REPEATING = np.lib.stride_tricks.as_strided(np.ones(1, "f2"), (4,), (0,))


@pytest.mark.parametrize(
    ("arguments", "error", "cause"),
    [
        ({"array": [1.0]}, TypeError, "not list"),
        ({"array": np.arange(4)}, TypeError, "int64 is not"),
        ({"array": np.array([None]), "source": "f64"}, TypeError, "object is not"),
        ({"array": b"\0\0"}, TypeError, "source="),
        ({"array": b"\0\0\0", "source": "f16"}, ValueError, "3 bytes"),
        ({"source": "f16"}, TypeError, "holds f32"),
        ({"to": "f8"}, ValueError, "unknown format"),
        ({"to": np.int8}, TypeError, "int8 is not"),
        ({"to": None}, TypeError, "not None"),
        ({"rounding": "sideways"}, ValueError, "nearest-even"),
        ({"backend": "abacus"}, ValueError, "unknown backend"),
        ({"out": bytearray(8)}, TypeError, "not bytearray"),
        ({"out": np.ones(4, "f4")}, TypeError, "holds f32, not f16"),
        ({"out": np.ones((2, 2), "f2")}, ValueError, r"\(2, 2\).*\(4,\)"),
        ({"out": np.frombuffer(bytes(8), "f2")}, ValueError, "read-only"),
        ({"out": ONES.view("f2")[4:]}, ValueError, "overlaps"),
        ({"out": ONES[::-1], "to": "f32"}, ValueError, "overlaps"),
        ({"out": ONES, "to": "f32"}, ValueError, "overlaps"),
        ({"out": REPEATING}, ValueError, "broadcast"),
    ],
)
def test_a_wrong_argument_raises_with_its_cause(arguments, error, cause):
    with pytest.raises(error, match=cause):
        halfcast.convert(**{"array": ONES, "to": "f16"} | arguments)
    assert ONES.tolist() == [1] * 4


@pytest.mark.parametrize("name", DTYPES)
def test_the_copies_that_strides_need_keep_every_bit(name):
    """From a format to itself the bits are copied, those of signalling NaNs too."""
    values = np.frombuffer(np.random.default_rng(1).bytes(1 << 18), DTYPES[name])
    bits = f"u{values.itemsize}"
    out = np.zeros_like(values)
    halfcast.convert(values[::2], name, out=out[1::2])
    assert_same(out.view(bits)[1::2], values.view(bits)[::2])


def test_integers_of_another_width_are_not_taken_for_bits():
    with pytest.raises(TypeError, match="4 bytes and f16 has 2"):
        halfcast.convert(np.array([0x3C00], np.int32), "f32", source="f16")


@pytest.mark.parametrize("protocol", ["__array__", "__dlpack__"])
def test_any_array_that_offers_its_values_is_taken(protocol):
    values = noise(3, 4).T
    names = [protocol, "__dlpack_device__"]
    foreign = type("Foreign", (), {name: staticmethod(getattr(values, name)) for name in names})
    assert_same(halfcast.convert(foreign(), "f16"), values.astype(np.float16))


@pytest.mark.parametrize("version", [0, 1])
def test_an_array_that_offers_one_version_of_dlpack_is_taken(version):
    torch = pytest.importorskip("torch")
    # NumPy's own import has no bf16, so it cannot stand in.
    values = torch.tensor([[1.0, -2.5], [0.5, 3.0]], dtype=torch.bfloat16).T

    class Foreign:
        __dlpack_device__ = staticmethod(values.__dlpack_device__)

        def __dlpack__(self, **arguments):
            if ("max_version" in arguments) != (version == 1):
                raise BufferError if version else TypeError
            return values.__dlpack__(**arguments)

    assert_same(halfcast.convert(Foreign(), "f32"), values.float().numpy())
