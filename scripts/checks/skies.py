"""What the checks of lighting and of engines share: skies, directions and KTX2 levels."""

import struct
from pathlib import Path

import numpy as np

from checking import Array


def write_pfm(path: Path, pixels: Array) -> Path:
    height, width, _ = pixels.shape
    path.write_bytes(f"PF\n{width} {height}\n-1\n".encode() + pixels[::-1].astype("<f4").tobytes())
    return path


def panorama_directions(height: int) -> Array:
    """Its middle faces +Z, with +X to the right."""
    fall, turn = (np.mgrid[:height, : 2 * height] + 0.5) * np.pi / height
    return np.stack([-np.sin(fall) * np.sin(turn), np.cos(fall), -np.sin(fall) * np.cos(turn)], -1)


def cube_directions(side: int) -> Array:
    """By face, row and column, as Vulkan's specification has them."""
    t, s = (2 * np.mgrid[:side, :side] + 1) / side - 1
    one = np.ones_like(s)
    faces = [(one, -t, -s), (-one, -t, s), (s, one, t), (s, -one, -t), (s, -t, one), (-s, -t, -one)]
    vectors = np.stack([np.stack(it, -1) for it in faces])
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def ktx2_levels(path: Path) -> list[tuple[int, bytes]]:
    """The width and the bytes of each level of an uncompressed file."""
    content = path.read_bytes()
    width, *_, count = struct.unpack_from("<6I", content, 20)
    places = (struct.unpack_from("<2Q", content, 80 + 24 * level) for level in range(count))
    return [(max(width >> n, 1), content[at : at + size]) for n, (at, size) in enumerate(places)]
