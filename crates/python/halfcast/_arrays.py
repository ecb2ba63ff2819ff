"""Lays out and makes NumPy's arrays and PyTorch's tensors alike."""

import functools
import sys
from typing import Any

from . import _native


def is_tensor(array: Any) -> bool:
    return isinstance(array, getattr(sys.modules.get("torch"), "Tensor", ()))


def library_of(array: Any) -> Any:
    """PyTorch for a tensor, and otherwise NumPy, which is imported only once it is needed."""
    if is_tensor(array):
        return sys.modules["torch"]
    import numpy

    return numpy


def in_order(array: Any) -> Any:
    """The values in C's order. They are copied only if need be."""
    if is_tensor(array):
        return array if array.is_contiguous() else array.detach().contiguous()
    return library_of(array).asarray(array, order="C")


@functools.cache
def dtype_in(library: Any, name: Any) -> Any:
    """The library's dtype for "uint8" or "uint16", or for a format's name or dtype."""
    if isinstance(name, str) and name in ("uint8", "uint16"):
        return getattr(library, name)
    return _native.convert(empty(library, (0,), "uint8"), name, source="f8e5m2").dtype


def empty(library: Any, shape: tuple[int, ...], name: Any) -> Any:
    if library.__name__ != "torch":
        return library.empty(shape, dtype_in(library, name))
    # PyTorch reads separate sides faster than a tuple.
    return library.empty(*shape or [()], dtype=dtype_in(library, name), device=_cpu(library))


@functools.cache
def _cpu(torch: Any) -> Any:
    return torch.device("cpu")
