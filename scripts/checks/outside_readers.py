"""Has other people's code read each kind of texture output, and reads the images that it writes.

    python scripts/checks/outside_readers.py BINARY

It needs no samples. It installs npm's ktx-parse in a temporary folder.
"""

import base64
import itertools
import json
import shutil
import struct
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import OpenImageIO as oiio
import zstandard

import gpu_textures as gpu
from checking import Array, Command, assert_same, expected

RANDOM = np.random.default_rng(5)
# Each target's number in Vulkan, and the bytes and the samples of a texel or a block.
VULKAN = {"f16": (97, 8, 4), "f32": (109, 16, 4), "r11g11b10f": (122, 4, 3), "rgb9e5": (123, 4, 6)}
VULKAN |= {"unorm8": (37, 4, 4), "srgb8": (43, 4, 4), "unorm16": (91, 8, 4), "bc6h": (143, 16, 1)}
CODES: dict[str, Any] = {"unorm8": np.uint8, "srgb8": np.uint8, "unorm16": np.uint16}


def straight() -> Any:
    """The setting that keeps OpenImageIO from multiplying by alpha."""
    spec = oiio.ImageSpec()
    spec.attribute("oiio:UnassociatedAlpha", 1)
    return spec


def load(path: Path, kind: str) -> Array:
    file = oiio.ImageInput.open(str(path), straight())
    assert file, oiio.geterror()
    pixels: Array = file.read_image(kind)
    assert pixels is not None, file.geterror()
    return pixels


def save(path: Path, pixels: Array, tile: int = 0, **attributes: Any) -> Path:
    kind = {"uint8": "uint8", "uint16": "uint16", "float16": "half", "float32": "float"}
    height, width, channels = pixels.shape
    spec = oiio.ImageSpec(width, height, channels, kind[pixels.dtype.name])
    spec.tile_width = spec.tile_height = tile
    spec.alpha_channel = {2: 1, 4: 3}.get(channels, -1)
    for name, value in {"oiio:UnassociatedAlpha": 1, "tiff:half": 1, **attributes}.items():
        spec.attribute(name, value)
    file = oiio.ImageOutput.create(str(path))
    assert file.open(str(path), spec) and file.write_image(pixels) and file.close(), file.geterror()
    return path


def linear(codes: Array) -> Array:
    return np.where(codes <= 0.04045, codes / 12.92, ((codes + 0.055) / 1.055) ** 2.4)


def nearest(values: Array, to: str) -> Array:
    """The codes of RGB or RGBA values."""
    values = np.clip(values.astype("f8"), 0, 1)
    if to == "srgb8":
        rgb = values[..., :3]
        values[..., :3] = np.where(rgb <= 0.0031308, 12.92 * rgb, 1.055 * rgb ** (1 / 2.4) - 0.055)
    return np.asarray(np.floor(values * np.iinfo(CODES[to]).max + 0.5), CODES[to])


def decoded_bc6h(command: Command, blocks: bytes, side: int, dxgi: int = 95) -> tuple[Path, Array]:
    """A DDS file of the blocks of a square, and OpenImageIO's halves of it."""
    header = struct.pack(
        "<7I44x2I4s20xI16x", 124, 0x81007, side, side, len(blocks), 0, 1, 32, 4, b"DX10", 0x1000
    )
    path = command.scratch / "blocks.dds"
    path.write_bytes(b"DDS " + header + struct.pack("<5I", dxgi, 3, 0, 1, 0) + blocks)
    return path, load(path, "half")


def ktx_parse(command: Command) -> None:
    """A cube with mips in every format, plain and compressed."""
    npm = ["npm", "install", "--silent", "--ignore-scripts", "--prefix", str(command.scratch)]
    subprocess.run([*npm, "ktx-parse@1.1.0"], check=True)
    script = shutil.copy(Path(__file__).with_name("read_ktx2.mjs"), command.scratch)
    # Smooth enough for BC6H.
    down, across = np.mgrid[:72, :12]
    grey = 0.3 + down / 160 + across / 90 + RANDOM.random((72, 12)) / 200
    strip = np.stack([grey, grey * 0.8, grey * 0.6, 1 - grey / 2], -1).astype("f4")
    source, faces = (
        save(command.scratch / "strip.tif", strip),
        strip.astype("f8").reshape(6, 12, 12, 4),
    )
    levels = [faces.reshape(6, it, 12 // it, it, 12 // it, 4).mean((2, 4)) for it in (12, 6, 3, 1)]

    cases = list(itertools.product(VULKAN, ("none", "zstd")))
    more = ("--cube", "--mips", "--compression")
    outputs = [command.convert(source, ".ktx2", to, *more, method)[0] for to, method in cases]
    printed = subprocess.run(["node", script, *outputs], check=True, capture_output=True).stdout
    for (to, method), found in zip(cases, json.loads(printed), strict=True):
        descriptor = found["descriptor"]
        assert (
            found["vkFormat"],
            descriptor["bytesPlane"][0],
            len(descriptor["samples"]),
        ) == VULKAN[to]
        assert (found["pixelWidth"], found["pixelHeight"], found["faceCount"]) == (12, 12, 6), to
        assert descriptor["transferFunction"] == (2 if to == "srgb8" else 1), to
        assert "KTXwriter" in found["keys"]
        for stored, wanted in zip(map(base64.b64decode, found["levels"]), levels, strict=True):
            data = zstandard.decompress(stored) if method == "zstd" else stored
            if to in CODES:
                assert data == nearest(wanted, to).tobytes(), to
            elif to == "bc6h":
                for blocks, face in zip(
                    np.frombuffer(data, "u1").reshape(6, -1), wanted, strict=True
                ):
                    _, halves = decoded_bc6h(command, blocks.tobytes(), len(face))
                    np.testing.assert_allclose(halves, face[..., :3], rtol=0.04)
            else:
                values = (
                    expected(wanted, to) if to in gpu.PLAIN else gpu.packed(wanted[..., :3], to)
                )
                assert gpu.decode(data, to).tobytes() == values.tobytes(), to


def png_and_dds_outputs(command: Command) -> None:
    values = (RANDOM.random((150, 203, 4)) * 1.2 - 0.1).astype("f4")
    source = save(command.scratch / "values.tif", values)
    for to, extension in itertools.product(CODES, (".png", ".dds")):
        output, _ = command.convert(source, extension, to)
        # OpenImageIO has no DDS of 64 bits a texel; the `dds` crate reads that in the Rust tests.
        if (to, extension) != ("unorm16", ".dds"):
            assert_same(
                load(output, np.dtype(CODES[to]).name), nearest(values, to), (to, extension)
            )
    texture, _ = command.convert(source, ".dds", "bc6h", "--mips")
    ours = gpu.read(command.convert(texture, ".ktx2", "f16", "--channels", "rgb")[0])
    assert_same(ours.levels[0][0, 0], load(texture, "half"), "bc6h")


def bc6h_of_every_mode(command: Command) -> None:
    """Random blocks, but for those of the four reserved modes."""
    blocks = RANDOM.integers(0, 256, (64 * 64, 16), np.uint8)
    blocks[blocks[:, 0] & 0x13 == 0x13, 0] ^= 0x10
    for dxgi in (95, 96):
        source, halves = decoded_bc6h(command, blocks.tobytes(), 254, dxgi)
        ours = gpu.read(command.convert(source, ".ktx2", "f16", "--channels", "rgb")[0])
        assert np.array_equal(ours.levels[0][0, 0], halves), dxgi


def png_and_tiff_inputs(command: Command) -> None:
    def check(source: Path, pixels: Array) -> None:
        output, _ = command.convert(source, ".exr", "f32", "--transfer", "linear")
        values = pixels / np.iinfo(pixels.dtype).max if pixels.dtype.kind == "u" else pixels
        assert_same(load(output, "float"), values.astype("f4"), (source, pixels.shape))

    for kind, channels in itertools.product(("u1", "u2", "f2", "f4"), (1, 2, 3, 4)):
        pixels = (RANDOM.random((37, 45, channels)) * (255 if kind == "u1" else 60000)).astype(kind)
        if kind[0] == "u":
            check(save(command.scratch / "in.png", pixels), pixels)
        ways = itertools.product(
            ("none", "lzw", "zip", "packbits"), (0, 16), ("contig", "separate")
        )
        for method, tile, planes in ways:
            name = f"{kind}-{method}-{tile}-{planes}.tif"
            more = {"compression": method, "planarconfig": planes, "tiff:RowsPerStrip": 16}
            check(save(command.scratch / name, pixels, tile, **more), pixels)

    # Wide rows of few values, whose LZW codes grow long, and more channels than a texture has.
    pixels = np.repeat(RANDOM.integers(0, 4, (300, 50, 6), np.uint8), 41, axis=1)
    for method, tile in itertools.product(("none", "lzw", "packbits"), (0, 256)):
        check(save(command.scratch / "wide.tif", pixels, tile, compression=method), pixels[..., :4])

    codes = np.arange(65536, dtype="u2").reshape(256, 256, 1)
    source = save(command.scratch / "curve.png", codes)
    for to in ("f16", "f32"):
        (level,) = gpu.read(command.convert(source, ".ktx2", to, "--transfer", "srgb")[0]).levels
        assert_same(level[0, 0], expected(linear(codes / 65535), to), "sRGB of 16 bits")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        command = Command(Path(sys.argv[1]).resolve(), Path(scratch), set())
        for check in (ktx_parse, png_and_dds_outputs, bc6h_of_every_mode, png_and_tiff_inputs):
            check(command)
            print("ok", check.__name__)


if __name__ == "__main__":
    main()
