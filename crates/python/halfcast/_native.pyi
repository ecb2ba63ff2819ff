from collections.abc import Callable
from os import PathLike
from typing import Any, Protocol, TypeVar, final, overload

import numpy as np
from numpy.typing import NDArray
from typing_extensions import Buffer

from ._counts import Counts

class _Tensor(Protocol):
    """A tensor of PyTorch, which need not be installed."""

    def data_ptr(self) -> int: ...

class _Array(Protocol):
    def __array__(self) -> Any: ...

class _DLPack(Protocol):
    def __dlpack_device__(self) -> Any: ...

_TensorT = TypeVar("_TensorT", bound=_Tensor)

__version__: str
__all__ = [
    "Matrix",
    "__version__",
    "as_floats",
    "check_independent",
    "convert",
    "convert_counting",
    "convert_path",
    "decode_integers",
    "encode_integers",
    "info",
    "inspect_path",
    "integer_format",
    "merge",
    "peak",
    "plan",
    "printable",
    "run_command",
    "run_task",
]

@overload
def convert(
    array: _TensorT,
    to: Any,
    *,
    source: Any = None,
    out: _TensorT | None = None,
    rounding: str = "nearest-even",
    overflow: str = "standard",
    nan: str = "quiet",
    backend: str | None = None,
    parallel: bool = True,
) -> _TensorT: ...
@overload
def convert(
    array: NDArray[Any] | np.generic | Buffer | _Array | _DLPack,
    to: Any,
    *,
    source: Any = None,
    out: NDArray[Any] | None = None,
    rounding: str = "nearest-even",
    overflow: str = "standard",
    nan: str = "quiet",
    backend: str | None = None,
    parallel: bool = True,
) -> NDArray[Any]: ...
@overload
def convert_counting(
    array: _TensorT,
    to: Any,
    *,
    source: Any = None,
    out: _TensorT | None = None,
    rounding: str = "nearest-even",
    overflow: str = "standard",
    nan: str = "quiet",
    backend: str | None = None,
    parallel: bool = True,
) -> tuple[_TensorT, Counts]: ...
@overload
def convert_counting(
    array: NDArray[Any] | np.generic | Buffer | _Array | _DLPack,
    to: Any,
    *,
    source: Any = None,
    out: NDArray[Any] | None = None,
    rounding: str = "nearest-even",
    overflow: str = "standard",
    nan: str = "quiet",
    backend: str | None = None,
    parallel: bool = True,
) -> tuple[NDArray[Any], Counts]: ...

@final
class Matrix:
    def __new__(
        cls,
        scheme: str,
        shape: tuple[int, int],
        block: tuple[int, int] | None,
        scales: str,
        tensor_scale: float | None,
        tensor_divisor: float | None,
    ) -> Matrix: ...
    @staticmethod
    def scheme_name(name: str) -> str: ...
    def scale_shape(self) -> tuple[int, int]: ...
    def tensor_scale_for(self, peak: float) -> float | None: ...
    def quantize(
        self, array: Any, codes: Any, scales: Any, backend: str | None, parallel: bool
    ) -> tuple[float | None, list[int]]: ...
    def dequantize(
        self,
        parts: tuple[Any, Any],
        to: Any,
        out: Any,
        rules: tuple[str, str, str],
        backend: str | None,
        parallel: bool,
    ) -> list[int]: ...

def as_floats(object: Any, source: Any) -> Any: ...
def peak(array: Any, backend: str | None, parallel: bool) -> float: ...
def decode_integers(
    codes: Any, source: str, out: Any, rounding: str, backend: str | None, parallel: bool
) -> None: ...
def encode_integers(
    array: Any, to: str, out: Any, backend: str | None, parallel: bool
) -> list[int]: ...
def integer_format(name: str) -> tuple[str, int]: ...
def convert_path(
    input: str | PathLike[str],
    output: str | PathLike[str],
    options: dict[str, Any],
    warn: Callable[[list[str]], None],
) -> str: ...
def inspect_path(input: str | PathLike[str], options: dict[str, Any]) -> str: ...
def plan(input: str, output: str, options: dict[str, Any]) -> tuple[str, list[str], list[str]]: ...
def check_independent(pairs: list[tuple[str, str]], options: dict[str, Any]) -> str: ...
def run_task(task: str, options: dict[str, Any]) -> str: ...
def merge(reports: list[str]) -> str: ...
def printable(text: str) -> str: ...
def info() -> str: ...
def run_command(arguments: list[str]) -> int: ...
