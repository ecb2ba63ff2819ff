"""Fast, bit-exact bulk conversion to and from half precision, bfloat16 and 8-bit floats.

`convert` and `convert_counting` take arrays, tensors and buffers, as `quantize` does for scaled
formats. `convert_file`, `convert_files` and `inspect` take checkpoints and textures.
"""

import json as _json
import typing as _typing

from . import _native
from ._counts import Counts
from ._errors import ConversionWarning, Error
from ._files import convert_file, convert_files, inspect
from ._integers import decode_integers, encode_integers
from ._native import __version__, convert, convert_counting
from ._scaled import Quantized, dequantize, dequantize_counting, peak, quantize, tensor_scale_for

__all__ = [
    "ConversionWarning",
    "Counts",
    "Error",
    "Quantized",
    "__version__",
    "convert",
    "convert_counting",
    "convert_file",
    "convert_files",
    "decode_integers",
    "dequantize",
    "dequantize_counting",
    "encode_integers",
    "info",
    "inspect",
    "peak",
    "quantize",
    "tensor_scale_for",
]


def info() -> dict[str, _typing.Any]:
    """The CPU, the build, the `backend` in use and the `backends` that run here."""
    found: dict[str, _typing.Any] = _json.loads(_native.info())
    return found


# Tracebacks and pickles should show the public names.
ConversionWarning.__module__ = Counts.__module__ = Error.__module__ = Quantized.__module__ = (
    __name__
)
