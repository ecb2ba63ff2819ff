"""Integer texels, which stand for values from 0 to 1, to and from the float formats."""

from typing import Any

from . import _native
from ._arrays import dtype_in, empty, in_order, is_tensor, library_of
from ._counts import Counts


def decode_integers(
    array: Any,
    to: Any,
    *,
    source: str,
    out: Any = None,
    rounding: str = "nearest-even",
    backend: str | None = None,
    parallel: bool = True,
) -> Any:
    """Converts integers to the values that they stand for, in the format `to`, each rounded once.

    `source` is "unorm8", "unorm16", "srgb8", or "srgba8" for texels whose fourth value is linear
    alpha. The shape is kept, and a tensor gives a tensor. `out` must be contiguous.
    """
    array = in_order(memoryview(array) if isinstance(array, bytes) else array)
    codes = _codes_of(source, array)
    if array.dtype != dtype_in(library_of(array), codes):
        raise TypeError(f"{source} needs {codes} in the CPU's byte order, not {array.dtype}")
    out = _output(array, to, out)
    _native.decode_integers(array, source, out, rounding, backend, parallel)
    return out


def encode_integers(
    array: Any,
    to: str,
    *,
    out: Any = None,
    backend: str | None = None,
    parallel: bool = True,
) -> tuple[Any, Counts]:
    """Converts values to the nearest integers of the format `to`, and counts what was clamped.

    Finite values above 1 count as `overflowed` and values below 0 as `negatives`; a NaN becomes 0.
    The formats, the shape and `out` are as in `decode_integers`.
    """
    array = in_order(_native.as_floats(array, None))
    out = _output(array, _codes_of(to, array), out)
    return out, Counts(*_native.encode_integers(array, to, out, backend, parallel))


def _codes_of(integers: str, array: Any) -> str:
    """The name of the dtype that holds them."""
    name, size = _native.integer_format(integers)
    if name == "srgba8" and array.ndim > 1 and array.shape[-1] != 4:
        raise ValueError(f"srgba8 needs a last axis of 4, and the shape is {tuple(array.shape)}")
    return f"uint{8 * size}"


def _output(array: Any, to: Any, out: Any) -> Any:
    library = library_of(array)
    if out is None:
        return empty(library, array.shape, to)
    dtype = dtype_in(library, to)
    if is_tensor(out) != is_tensor(array) or getattr(out, "dtype", None) != dtype:
        raise TypeError(f"out must be an array of the input's kind that holds {dtype}")
    if is_tensor(out) and out.is_neg():
        raise ValueError("out is a negated view")
    if out.shape != array.shape:
        raise ValueError(f"out has the shape {out.shape}, but the input has {array.shape}")
    return out
