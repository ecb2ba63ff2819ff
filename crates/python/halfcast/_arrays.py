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
    if isinstance(name, str) and name.startswith("uint"):
        return getattr(library, name)
    return _native.convert(_maker(library)(0), name).dtype


def empty(library: Any, shape: tuple[int, ...], name: Any) -> Any:
    return _maker(library)(shape, dtype=dtype_in(library, name))


@functools.cache
def _maker(library: Any) -> Any:
    """Makes arrays on the CPU, whatever the default device."""
    if library.__name__ == "torch":
        return functools.partial(library.empty, device=library.device("cpu"))
    return library.empty
