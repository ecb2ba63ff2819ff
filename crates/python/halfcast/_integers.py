"""Integer texels, which stand for values from 0 to 1, to and from the float formats."""

import sys
from typing import Any

from . import _native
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
    library, array = _contiguous(array)
    codes = _dtype_of_codes(library, source, array)
    if array.dtype != codes:
        raise TypeError(f"{source} needs {codes} in the CPU's byte order, not {array.dtype}")
    dtype = _native.convert(library.empty(0), to).dtype
    out = _output(library, array, dtype, out)
    means = (rounding, backend, parallel)
    _native.convert_integers(_bytes(array), _bytes(out), (source, dtype), False, means)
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
    library, array = _contiguous(array)
    out = _output(library, array, _dtype_of_codes(library, to, array), out)
    means = ("nearest-even", backend, parallel)
    counts = _native.convert_integers(_bytes(array), _bytes(out), (to, array.dtype), True, means)
    return out, Counts(*counts)


def _numpy() -> Any:
    """NumPy, which is imported only once it is needed."""
    import numpy

    return numpy


def _is_tensor(array: Any) -> bool:
    return isinstance(array, getattr(sys.modules.get("torch"), "Tensor", ()))


def _contiguous(array: Any) -> tuple[Any, Any]:
    """The library that the array belongs to, and its values in C's order."""
    if _is_tensor(array):
        return sys.modules["torch"], array.detach().resolve_neg().contiguous()
    return _numpy(), _numpy().asarray(
        memoryview(array) if isinstance(array, bytes) else array, order="C"
    )


def _dtype_of_codes(library: Any, integers: str, array: Any) -> Any:
    name, size = _native.integer_format(integers)
    if name == "srgba8" and array.ndim > 1 and array.shape[-1] != 4:
        raise ValueError(f"srgba8 needs a last axis of 4, and the shape is {tuple(array.shape)}")
    dtype = f"uint{8 * size}"
    return getattr(library, dtype) if _is_tensor(array) else library.dtype(dtype)


def _output(library: Any, array: Any, dtype: Any, out: Any) -> Any:
    if out is None:
        return library.empty_like(array, dtype=dtype)
    if _is_tensor(out) != _is_tensor(array) or getattr(out, "dtype", None) != dtype:
        raise TypeError(f"out must be an array of the input's kind that holds {dtype}")
    if out.shape != array.shape:
        raise ValueError(f"out has the shape {out.shape}, but the input has {array.shape}")
    if _is_tensor(out):
        if out.requires_grad or not out.is_contiguous():
            raise ValueError("out must be contiguous, and not require grad")
        # Autograd must learn of the write, or it would use a saved tensor that has changed.
        library.autograd.graph.increment_version(out)
    elif not (out.flags.c_contiguous and out.flags.writeable):
        raise ValueError("out must be contiguous and writable")
    if _numpy().shares_memory(_bytes(array), _bytes(out)):
        raise ValueError("out overlaps the input")
    return out


def _bytes(array: Any) -> Any:
    """A flat view of a contiguous array."""
    if _is_tensor(array):
        flat = array.as_strided((array.numel(),), (1,))
        return flat.view(sys.modules["torch"].uint8).numpy()
    return _numpy().asarray(array).reshape(-1).view("u1")
