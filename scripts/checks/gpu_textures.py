"""Reads KTX2 and DDS files from their specifications, sharing nothing with the command.

The checks prove this reader on the samples that Khronos's and Microsoft's tools wrote.
"""

import math
import struct
import zlib
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import zstandard

from checking import Array

# Each format's channels and type.
VULKAN = {76: (1, "f16"), 83: (2, "f16"), 90: (3, "f16"), 97: (4, "f16"), 100: (1, "f32")}
VULKAN |= {106: (3, "f32"), 109: (4, "f32"), 122: (3, "r11g11b10f"), 123: (3, "rgb9e5")}
VULKAN |= {91: (4, "unorm16")}
DXGI = {2: (4, "f32"), 6: (3, "f32"), 10: (4, "f16"), 26: (3, "r11g11b10f"), 67: (3, "rgb9e5")}
DXGI |= {41: (1, "f32"), 54: (1, "f16"), 11: (4, "unorm16")}
LEGACY = {113: 10, 116: 2}
PLAIN = {"f16": "<f2", "f32": "<f4", "unorm16": "<u2"}


@dataclass
class Texture:
    format: str
    #: Each is [surface, depth, height, width, channel].
    levels: list[Array]
    faces: int
    descriptor: bytes = b""
    keys: dict[bytes, bytes] = field(default_factory=dict)


def texel_size(channels: int, kind: str) -> int:
    return channels * np.dtype(PLAIN[kind]).itemsize if kind in PLAIN else 4


def decode(data: bytes, kind: str) -> Array:
    if kind in PLAIN:
        return np.frombuffer(data, PLAIN[kind])
    words = np.frombuffer(data, "<u4")[:, None]
    if kind == "rgb9e5":
        scale = 2.0 ** ((words >> 27).astype(int) - 24)
        return np.asarray(((words >> [0, 9, 18]) & 511) * scale, np.float32)
    # These are halves with no sign and a shorter mantissa.
    halves = ((words >> [0, 11, 22]) & [2047, 2047, 1023]) << [4, 4, 5]
    return np.asarray(halves.astype(np.uint16).view(np.float16), np.float32)


def sides(depth: int, height: int, width: int, level: int) -> list[int]:
    return [max(side >> level, 1) for side in (depth, height, width)]


def read_ktx2(content: bytes) -> Texture:
    assert content.startswith(b"\xabKTX 20\xbb\r\n\x1a\n")
    vulkan, type_size, width, height, depth, layers, faces, count, scheme, *index = (
        struct.unpack_from("<13I", content, 12)
    )
    (channels, kind), count = VULKAN[vulkan], max(count, 1)
    assert type_size == (2 if kind.endswith("16") else 4)
    assert index[0] == 80 + 24 * count and index[2] in (0, index[0] + index[1])
    texture = Texture(kind, [], faces, content[index[0] :][: index[1]])
    rest = content[index[2] :][: index[3]]
    while rest:
        size = int.from_bytes(rest[:4], "little")
        key, value = rest[4 : 4 + size].split(b"\0", 1)
        texture.keys[key], rest = value, rest[4 + size + -size % 4 :]
    assert list(texture.keys) == sorted(texture.keys)

    end = index[0] + index[1] + index[3]
    alignment = 1 if scheme else math.lcm(texel_size(channels, kind), 4)
    for level in reversed(range(count)):
        start, stored, size = struct.unpack_from("<3Q", content, 80 + 24 * level)
        assert content[end:start] == bytes(-end % alignment), "a level is misplaced"
        data, end = content[start : start + stored], start + stored
        if scheme:
            data = {2: lambda z: zstandard.decompress(z, 1 << 28), 3: zlib.decompress}[scheme](data)
        assert len(data) == size
        shape = [max(layers, 1) * faces, *sides(depth, height, width, level), channels]
        texture.levels.insert(0, decode(data, kind).reshape(shape))
    assert end == len(content)
    return texture


def read_dds(content: bytes) -> Texture:
    assert content.startswith(b"DDS \x7c\0\0\0")
    height, width, _, depth, count = struct.unpack_from("<5I", content, 12)
    (four_cc,), (caps2,) = (
        struct.unpack_from("<I", content, 84),
        struct.unpack_from("<I", content, 112),
    )
    if content[84:88] == b"DX10":
        dxgi, dimension, misc, layers = struct.unpack_from("<4I", content, 128)
        position, cube, volume = 148, misc & 4, dimension == 4
    else:
        dxgi, layers, position, cube, volume = LEGACY[four_cc], 1, 128, caps2 & 512, caps2 >> 21
    (channels, kind), faces = DXGI[dxgi], 6 if cube else 1
    levels: list[list[Array]] = [[] for _ in range(max(count, 1))]
    for _ in range(layers * faces):
        for level, surfaces in enumerate(levels):
            shape = sides(depth if volume else 1, height, width, level)
            size = math.prod(shape) * texel_size(channels, kind)
            surfaces.append(decode(content[position:][:size], kind).reshape(*shape, channels))
            position += size
    assert position == len(content)
    return Texture(kind, [np.stack(surfaces) for surfaces in levels], faces)


def read(path: Path) -> Texture:
    return (read_ktx2 if path.suffix == ".ktx2" else read_dds)(path.read_bytes())


def packed(rgb: Array, to: str) -> Array:
    """The values that RGB takes in a packed format, by the Khronos Data Format's formulas."""
    with np.errstate(invalid="ignore"):
        rgb = rgb.astype(np.float64)
    if to == "r11g11b10f":
        values = np.where(rgb == np.inf, rgb, np.clip(rgb, 0, [65024, 65024, 64512]))
        step = 2.0 ** (np.frexp(np.maximum(values, 2.0**-14))[1] - 1 - np.array([6, 6, 5]))
        with np.errstate(invalid="ignore"):
            return np.asarray(np.rint(values / step) * step + 0.0, np.float32)
    values = np.clip(np.nan_to_num(rgb), 0, 65408)
    peak = values.max(axis=-1, keepdims=True)
    step = 2.0 ** (np.frexp(np.maximum(peak, 2.0**-16))[1] - 9)
    step = np.where(np.floor(peak / step + 0.5) == 512, 2 * step, step)
    return np.asarray(np.floor(values / step + 0.5) * step, np.float32)
