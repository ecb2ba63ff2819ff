"""Holds --prefilter to its integral, summed in f64 over every pixel of a sky with a sun.

    python scripts/checks/prefilter.py BINARY [--sky PANORAMA] [--spheres PICTURE]

Without --sky it makes one up. --spheres also renders a row of spheres from the output.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import OpenImageIO as oiio

from checking import Array, Command
from skies import cube_directions, ktx2_levels, panorama_directions, write_pfm

LUMINANCE = np.array([0.2126, 0.7152, 0.0722])
RANDOM = np.random.default_rng(6)


def made_up_sky() -> Array:
    directions = panorama_directions(256)
    sky = np.where(directions[..., 1:2] > 0, [0.3, 0.5, 1.0], [0.1, 0.08, 0.05])
    sky = sky * (0.5 + RANDOM.random((256, 512, 1)))
    sky[70, 300] = [60000, 50000, 40000]
    return np.asarray(sky, np.float32)


def cubes(command: Command, sky: Path, kind: str) -> list[Array]:
    output, _ = command.convert(sky, ".ktx2", "f32", "--prefilter", kind, "--channels", "rgb")
    return [
        np.frombuffer(data, "<f4").reshape(6, side, side, 3) for side, data in ktx2_levels(output)
    ]


def errors(sky: Array, cube: Array, roughness: float) -> Array:
    """Of the brightest texels, of some at every distance from them, and of others at random."""
    directions = panorama_directions(len(sky)).reshape(-1, 3)
    area = np.sqrt(1 - directions[:, 1] ** 2)
    terms = np.stack([sky.reshape(-1, 3) @ LUMINANCE * area, area], -1)
    found, normals = cube.reshape(-1, 3) @ LUMINANCE, cube_directions(cube.shape[1]).reshape(-1, 3)
    by_distance = np.argsort(-normals @ normals[found.argmax()])
    near = by_distance[np.geomspace(1, len(found), 100).astype(int) - 1]
    chosen, wanted = np.concatenate([near, RANDOM.integers(0, len(found), 200)]), []
    for normal in normals[chosen]:
        cosine = directions @ normal
        light, weight = (
            np.maximum(cosine, 0) / ((1 + cosine) / 2 * (roughness**4 - 1) + 1) ** 2
        ) @ terms
        wanted.append(light / weight)
    return np.asarray(np.abs(found[chosen] / wanted - 1))


def render_spheres(levels: list[Array], path: Path, size: int = 160) -> None:
    """A metal sphere for each level, with what it reflects interpolated within a face."""
    down, right = (2 * np.mgrid[: 2 * size, : 2 * size] + 1) / (2 * size) * 1.06 - 1.06
    depth = np.sqrt(np.maximum(1 - right**2 - down**2, 0))
    rays = 2 * depth[..., None] * np.stack([right, -down, depth], -1) - [0, 0, 1]
    axis = np.abs(rays).argmax(-1)
    major = np.take_along_axis(rays, axis[..., None], -1)[..., 0]
    face, (x, y, z) = 2 * axis + (major < 0), np.moveaxis(rays, -1, 0) / np.abs(major)
    s, t = np.choose(face, [-z, z, x, x, x, -x]), np.choose(face, [-y, -y, z, -z, -y, -y])
    spheres = []
    for level in levels:
        side = level.shape[1]
        row, column = (np.clip((it + 1) / 2 * side - 0.5, 0, side - 1.001) for it in (t, s))
        light = np.zeros(rays.shape)
        for y, x in ((row // 1 + a, column // 1 + b) for a in (0, 1) for b in (0, 1)):
            weight = (1 - abs(row - y)) * (1 - abs(column - x))
            light += level[face, y.astype(int), x.astype(int)] * weight[..., None]
        shown = (
            np.dstack([(light / (1 + light)) ** (1 / 2.2), np.ones_like(depth)])
            * (depth > 0)[..., None]
        )
        spheres.append(shown.reshape(size, 2, size, 2, 4).mean((1, 3)))
    assert oiio.ImageBuf(np.hstack(spheres).astype(np.float32)).write(str(path), "uint8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("--sky", type=Path)
    parser.add_argument("--spheres", type=Path)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        command = Command(arguments.binary.resolve(), Path(scratch), set())
        sky = oiio.ImageBuf(str(arguments.sky)).get_pixels() if arguments.sky else made_up_sky()
        path = write_pfm(command.scratch / "sky.pfm", sky)
        ggx, (lambert,) = cubes(command, path, "ggx"), cubes(command, path, "lambert")
    cases = [(f"ggx, level {n}", it, n / (len(ggx) - 1)) for n, it in enumerate(ggx) if n]
    # At a roughness of 1, GGX's weight is Lambert's.
    for name, cube, roughness in [*cases, ("lambert", lambert, 1.0)]:
        off = errors(sky.astype(np.float64), cube, roughness)
        print(f"{name}: {np.median(off):.2%} off in the median, {off.max():.2%} at worst")
        assert np.median(off) <= 0.01 and off.max() <= 0.1
    if arguments.spheres:
        render_spheres(ggx, arguments.spheres)


if __name__ == "__main__":
    main()
