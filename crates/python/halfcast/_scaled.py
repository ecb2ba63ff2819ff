"""Scaled formats: narrow codes, and the scales that multiply them."""

import math
from collections.abc import Sequence
from typing import Any

from . import _native
from ._arrays import dtype_in, empty, in_order, is_tensor, library_of
from ._counts import Counts

# For each scheme, what holds its codes and its scales.
_STORAGE = {
    "fp8-tensor": ("f8e4m3fn", "f32"),
    "fp8-row": ("f8e4m3fn", "f32"),
    "fp8-block": ("f8e4m3fn", "f32"),
    "mxfp8": ("f8e4m3fn", "uint8"),
    "mxfp4": ("uint8", "uint8"),
    "nvfp4": ("uint8", "f8e4m3fn"),
}


class Quantized:
    """A matrix of codes and scales. Of more axes, all but the last count as rows.

    `quantize` returns one. To decode another program's arrays, make one from them: `tensor_scale`
    is NVFP4's, or `tensor_divisor` if the scales are divided by it; `block` is the rows and the
    columns of a block that is not the scheme's own. Codes of 8 bits may be of any 8-bit format.
    """

    __slots__ = (
        "block",
        "codes",
        "counts",
        "scales",
        "scheme",
        "shape",
        "tensor_divisor",
        "tensor_scale",
    )

    scheme: str
    shape: tuple[int, ...]
    """That of the values."""
    codes: Any
    """Those of 4 bits are `uint8`, two in a byte with the first in the low bits."""
    scales: Any
    """f32 for the `fp8` schemes, `uint8` that holds E8M0 for the MX ones, and E4M3 for NVFP4."""
    tensor_scale: float | None
    tensor_divisor: float | None
    block: tuple[int, int] | None
    counts: Counts | None
    """What `quantize` met and lost."""

    def __init__(
        self,
        scheme: str,
        codes: Any,
        scales: Any,
        *,
        tensor_scale: Any = None,
        tensor_divisor: Any = None,
        block: Sequence[int] | None = None,
    ) -> None:
        if tensor_scale is not None and tensor_divisor is not None:
            raise ValueError("give tensor_scale or tensor_divisor, not both")
        self.scheme, self.counts = _native.Matrix.scheme_name(scheme), None
        self.block = None if block is None else _sides(*block)
        self.tensor_scale, self.tensor_divisor = _number(tensor_scale), _number(tensor_divisor)
        code_type, scale_type = _STORAGE[self.scheme]
        self.codes = _stored(codes, code_type, f"the codes of {self.scheme}")
        self.scales = _stored(scales, scale_type, f"the scales of {self.scheme}")
        self.shape = tuple(self.codes.shape)
        if code_type == "uint8":
            self.shape = (*self.shape[:-1], 2 * _as_matrix(self.shape)[1])

        self._check_scales()

    def _check_scales(self) -> None:
        needed, found = self._matrix().scale_shape(), tuple(self.scales.shape)
        # A list of scales has no axes to confuse, and those of rows may lack their last.
        fits = len(found) < 2 or _as_matrix(found) == needed or found == self.shape[:-1]
        if math.prod(found) != math.prod(needed) or not fits:
            raise ValueError(
                f"{self.scheme} values of shape {self.shape} need scales of shape {needed}, "
                f"not {found}; if the blocks have another shape, give block="
            )
        height = self.block[0] if self.block else 128 if self.scheme == "fp8-block" else 1
        if len(self.shape) > 2 and math.prod(found[:-2]) > 1 and self.shape[-2] % height:
            raise ValueError(
                f"blocks of {height} rows would span two matrices of {self.shape[-2]} rows; "
                "make a Quantized of each"
            )
        if self.scheme == "fp8-tensor" and self.tensor_scale is not None:
            scales = self.scales.reshape(-1).tolist()
            if not all(math.isclose(it, self.tensor_scale, rel_tol=2**-23) for it in scales):
                raise ValueError("fp8-tensor has one scale, and tensor_scale differs from scales")

    def _matrix(self) -> _native.Matrix:
        return _native.Matrix(
            self.scheme,
            _as_matrix(self.shape),
            self.block,
            "best",
            self.tensor_scale,
            self.tensor_divisor,
        )

    def __repr__(self) -> str:
        return f"<halfcast.Quantized {self.scheme} {self.shape}>"


def quantize(
    array: Any,
    scheme: str,
    *,
    scales: str = "best",
    tensor_scale: Any = None,
    source: Any = None,
    backend: str | None = None,
    parallel: bool = True,
) -> Quantized:
    """Encodes an array or a CPU tensor of f32, f16 or bf16. Blocks run along the last axis.

    `scales` is "best" or "standard". To encode a tensor in bands of rows, give each the
    `tensor_scale` of the whole, from `tensor_scale_for`. The rest is as in `convert`.
    """
    array = in_order(_native.as_floats(array, source))
    result = Quantized.__new__(Quantized)
    result.scheme = scheme = _native.Matrix.scheme_name(scheme)
    result.shape = shape = tuple(array.shape)
    result.block = result.tensor_divisor = None
    matrix = _native.Matrix(scheme, _as_matrix(shape), None, scales, _number(tensor_scale), None)

    scale_shape: tuple[int, ...] = matrix.scale_shape()
    if scheme == "fp8-tensor":
        scale_shape = (1,)
    elif scheme != "fp8-block":
        scale_shape = (*shape[:-1], scale_shape[1])
    library, (code_type, scale_type) = library_of(array), _STORAGE[scheme]
    result.codes = empty(
        library, (*shape[:-1], shape[-1] // 2) if code_type == "uint8" else shape, code_type
    )
    result.scales = empty(library, scale_shape, scale_type)
    result.tensor_scale, counts = matrix.quantize(
        array, result.codes, result.scales, backend, parallel
    )
    result.counts = Counts(*counts)
    return result


def dequantize(
    quantized: Quantized,
    to: Any,
    *,
    out: Any = None,
    rounding: str = "nearest-even",
    overflow: str = "standard",
    nan: str = "quiet",
    backend: str | None = None,
    parallel: bool = True,
) -> Any:
    """Decodes to f32, f16 or bf16. `out` must be contiguous, and the rest is as in `convert`."""
    return _decode(quantized, to, out, (rounding, overflow, nan), backend, parallel)[0]


def dequantize_counting(
    quantized: Quantized,
    to: Any,
    *,
    out: Any = None,
    rounding: str = "nearest-even",
    overflow: str = "standard",
    nan: str = "quiet",
    backend: str | None = None,
    parallel: bool = True,
) -> tuple[Any, Counts]:
    """As `dequantize`, but returns the result and the `Counts` of what was lost."""
    result, counts = _decode(quantized, to, out, (rounding, overflow, nan), backend, parallel)
    return result, Counts(*counts)


def peak(
    array: Any, *, source: Any = None, backend: str | None = None, parallel: bool = True
) -> float:
    """The largest finite magnitude in an array of f32, f16 or bf16, or 0 if there is none."""
    return _native.peak(in_order(_native.as_floats(array, source)), backend, parallel)


def tensor_scale_for(scheme: str, peak: float, *, scales: str = "best") -> float | None:
    """The scale of a tensor whose largest magnitude is `peak`, if the scheme has one."""
    return _native.Matrix(scheme, (0, 0), None, scales, None, None).tensor_scale_for(peak)


def _decode(
    quantized: Quantized,
    to: Any,
    out: Any,
    rules: tuple[str, str, str],
    backend: str | None,
    parallel: bool,
) -> tuple[Any, list[int]]:
    if not isinstance(quantized, Quantized):
        raise TypeError(f"expected a halfcast.Quantized, not {type(quantized).__name__}")
    if out is None:
        out = empty(library_of(quantized.codes), quantized.shape, to)
    elif getattr(out, "shape", quantized.shape) != quantized.shape:
        raise ValueError(
            f"out has the shape {tuple(out.shape)}, but the values have {quantized.shape}"
        )
    parts = (quantized.codes, quantized.scales)
    return out, quantized._matrix().dequantize(parts, to, out, rules, backend, parallel)


def _as_matrix(shape: tuple[int, ...]) -> tuple[int, int]:
    return math.prod(shape[:-1]), shape[-1] if shape else 1


def _sides(rows: int, columns: int) -> tuple[int, int]:
    return rows, columns


def _number(value: Any) -> float | None:
    """A float, from a number or an array of one."""
    return None if value is None else float(value.item() if hasattr(value, "item") else value)


def _stored(array: Any, wanted: str, what: str) -> Any:
    """Another program's codes or scales, as halfcast stores them."""
    array = in_order(array)
    library, name = library_of(array), str(array.dtype).removeprefix("torch.")
    if wanted == "f32":
        if name.endswith(("int8", "e8m0fnu")):
            raise TypeError(f"{what} are floats, not {name}; for E8M0 scales use mxfp8 with block=")
        return _native.convert(array, "f32" if is_tensor(array) else library.dtype("<f4"))
    # Signed bytes with one code each are integers, which have their own arithmetic.
    if name == "uint8" or (
        wanted == "uint8" and name in ("int8", "float8_e8m0fnu", "float4_e2m1fn_x2")
    ):
        return array.view(dtype_in(library, wanted))
    if wanted != "uint8" and (
        name == "float8_e4m3fn" or ("codes" in what and name.startswith("float8"))
    ):
        return array
    raise TypeError(f"{what} cannot be {name}; they are {wanted}")
