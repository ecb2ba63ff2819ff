"""Checks the command on every texture sample, against OpenImageIO, OpenEXR and NumPy."""

from pathlib import Path
from typing import Any

import numpy as np
import OpenEXR
import OpenImageIO as oiio

import gpu_textures as gpu
from checking import Array, Command, assert_same, expected, main

LOSSLESS = ["none", "rle", "zips", "zip", "piz"]
LOSSY = ["pxr24", "b44", "b44a", "dwaa", "dwab"]
TYPES = {"half": np.float16, "float": np.float32, "uint": np.uint32}
SKY = "hdr/spiaggia_di_mondello_1k.hdr"

Layer = tuple[dict[str, Any], dict[str, Array]]


def layers(path: Path) -> list[Layer]:
    """The attributes and the channels of each level of each part, as OpenImageIO reads them."""
    config = oiio.ImageSpec()
    config.attribute("oiio:UnassociatedAlpha", 1)
    file = oiio.ImageInput.open(str(path), config)
    assert file, oiio.geterror()
    found, part, level, is_exr = [], 0, 0, path.suffix == ".exr"
    while file.seek_subimage(part, level):
        spec, channels = file.spec(), {}
        attributes = (
            {"compression": spec["compression"], "tiles": spec.tile_width} if is_exr else {}
        )
        whole: dict[str, Any] = {}
        for index, name in enumerate(spec.channelnames):
            kind = str(spec.channelformat(index))
            if kind not in whole:
                whole[kind] = file.read_image(part, level, 0, spec.nchannels, kind)
                assert whole[kind] is not None, file.geterror()
            channels[name] = np.asarray(whole[kind][..., index], TYPES[kind])
        found.append((attributes, channels))
        part, level = (part, level + 1) if file.seek_subimage(part, level + 1) else (part + 1, 0)
    return found


def texels(layer: Layer) -> Array:
    return np.stack(list(layer[1].values()), axis=-1)


def with_alpha(values: Array) -> Array:
    if values.shape[-1] != 3:
        return values
    return np.concatenate([values, np.ones_like(values[..., :1])], axis=-1)


def headers(path: Path) -> list[dict[str, str]]:
    """Each part's attributes as OpenEXR reads them, but for those on how pixels are stored."""
    stored = ("channels", "compression", "chunkCount")
    with OpenEXR.File(str(path), header_only=True) as file:
        return [{k: repr(v) for k, v in p.header.items() if k not in stored} for p in file.parts]


def compare_exr(source: Path, output: Path, to: str, compression: str | None = None) -> None:
    assert headers(output) == headers(source) != [], (headers(output), headers(source))
    for (attributes, old), (found, new) in zip(layers(source), layers(output), strict=True):
        method = attributes["compression"]
        attributes["compression"] = compression or (method if method in LOSSLESS else "zip")
        assert found == attributes and list(new) == list(old), (source, found, attributes)
        for name, values in old.items():
            is_matte = "crypto" in name.lower() and name.split(".")[0][-2:].isdigit()
            is_depth = name == "Z" or "depth" in name.lower()
            if values.dtype == np.uint32 or (values.dtype == np.float32 and (is_matte or is_depth)):
                assert new[name].tobytes() == values.tobytes(), (source, name)
            elif method.startswith("dwa"):
                # Its transform is in floats, so two decoders can round a few values differently.
                wanted = expected(values, to)
                assert new[name].dtype == wanted.dtype and np.mean(new[name] != wanted) < 0.001
                np.testing.assert_allclose(new[name], wanted, rtol=0.01)
            else:
                assert_same(new[name], expected(values, to), (source, name))


def exr_samples(command: Command, samples: Path) -> None:
    refused = {"11.deep.exr": "deep", "Rec709_YC.exr": "subsampl"}
    for source in sorted(samples.glob("exr/*")):
        if source.name in refused:
            command.refuses(source, ".exr", "f16", refused[source.name])
            continue
        for to in ("f16", "f32"):
            output, report = command.convert(source, ".exr", to)
            if report["files"][0]["action"] == "copied":
                assert output.read_bytes() == source.read_bytes() and report["notices"], source
                compare_exr(source, output, to, layers(source)[0][0]["compression"])
            else:
                compare_exr(source, output, to)
    command.refuses(samples / "exr/multichannel.exr", ".ktx2", "f16", "56 channels")
    command.refuses(samples / "exr/multipart.exr", ".exr", "bf16", "--to f16")


def exr_compressions(command: Command, samples: Path) -> None:
    """Every method in and out, in scan lines and tiles, with half, float and integer channels."""
    sky = texels(layers(samples / SKY)[0])[100:377:2, 500:801:3]
    pixels = np.concatenate([sky, sky[..., :2]], axis=-1)
    for method in LOSSLESS + LOSSY:
        for tile, order in [(0, "increasingY"), (0, "decreasingY"), (48, "increasingY")]:
            spec = oiio.ImageSpec(pixels.shape[1], pixels.shape[0], 5, "float")
            spec.channelnames = ("R", "G", "B", "glow", "id")
            spec.channelformats = tuple(map(oiio.TypeDesc, ["float"] * 3 + ["half", "uint"]))
            spec.x, spec.y, spec.tile_width, spec.tile_height = -7, 13, tile, tile
            spec.attribute("compression", method)
            spec.attribute("openexr:lineOrder", order)
            source = command.scratch / f"{method}-{tile}-{order}.exr"
            file = oiio.ImageOutput.create(str(source))
            assert file and file.open(str(source), spec) and file.write_image(pixels)
            file.close()
            compare_exr(source, command.convert(source, ".exr", "f16")[0], "f16")
            for asked in LOSSLESS if method in ("none", "piz") else []:
                output, _ = command.convert(source, ".exr", "f16", "--compression", asked)
                compare_exr(source, output, "f16", asked)


def exr_levels(command: Command, samples: Path) -> None:
    """Mip and rip levels, rounded both ways. Of a rip map, outside readers give the first only."""
    for mode in (1, 2):
        for rounding in (0, 1):
            source = command.scratch / f"levels-{mode}-{rounding}.exr"
            source.write_bytes(tiled_exr(mode, rounding, np.dtype("<f4")))
            output, _ = command.convert(source, ".exr", "f16")
            assert output.read_bytes() == tiled_exr(mode, rounding, np.dtype("<f2")), source
            small, _ = command.convert(source, ".exr", "f16", "--compression", "piz")
            back, _ = command.convert(small, ".exr", "f16", "--compression", "none")
            assert back.read_bytes() == output.read_bytes(), source
            old, new = (OpenEXR.File(str(p)).channels()["G"].pixels for p in (source, small))
            assert_same(new, expected(old, "f16"), source)
            if mode == 1:
                compare_exr(source, small, "f16", "piz")
    source = samples / "exr/PeriodicPattern.exr"
    levels = gpu.read(command.convert(source, ".ktx2", "f16")[0]).levels
    for level, layer in zip(levels, layers(source), strict=True):
        assert_same(level[0, 0], with_alpha(texels(layer)), source)


def exr_zstd(command: Command, samples: Path) -> None:
    """ZSTD in and out, against OpenEXR itself, in scan lines and tiles."""
    sky = texels(layers(samples / SKY)[0])[100:177, 300:601]
    old = {
        "F": sky[..., 0].copy(),
        "H": sky[..., 1].astype("f2"),
        "U": (99 * sky[..., 2]).astype("u4"),
    }
    tiles = OpenEXR.TileDescription()
    tiles.xSize, tiles.ySize = 48, 32
    for names in ("FHU", "F", "H"):
        for more in ({"type": OpenEXR.scanlineimage}, {"type": OpenEXR.tiledimage, "tiles": tiles}):
            source, header = command.scratch / "zstd.exr", {"compression": OpenEXR.ZSTD_COMPRESSION}
            OpenEXR.File(header | more, {name: old[name] for name in names}).write(str(source))
            assert b"zstd-exr" in source.read_bytes()
            for to in ("f16", "f32"):
                plain, _ = command.convert(source, ".exr", to, "--compression", "none")
                again, _ = command.convert(plain, ".exr", to, "--compression", "zstd")
                assert b"zstd-exr" in again.read_bytes()
                for output in (plain, again):
                    for name, new in OpenEXR.File(str(output)).channels().items():
                        wanted = old[name] if name == "U" else expected(old[name], to)
                        assert_same(new.pixels, wanted, (names, to, name))


def exr_meaning(command: Command, samples: Path) -> None:
    """Colour attributes both ways, mip levels as tiles, and a cube by OpenEXR's own directions."""
    source, rgb = command.scratch / "meaning.exr", np.ones((4, 4, 3), "f4")
    ap1 = (0.713, 0.293, 0.165, 0.83, 0.128, 0.044, 0.32168, 0.33767)
    for header in ({"chromaticities": ap1}, {"colorInteropID": "lin_ap1_scene"}):
        OpenEXR.File(dict(header), {"RGB": rgb}).write(str(source))
        texture, _ = command.convert(source, ".ktx2", "f16")
        assert gpu.read(texture).descriptor[13] == 7
        back = OpenEXR.File(str(command.convert(texture, ".exr", "f16")[0])).header()
        assert back["colorInteropID"] == "lin_ap1_scene"
        np.testing.assert_allclose(back["chromaticities"], ap1, atol=1e-6)

    for method in ("zip", "piz"):
        tiled, _ = command.convert(samples / SKY, ".exr", "f16", "--mips", "--compression", method)
        levels = gpu.read(command.convert(samples / SKY, ".ktx2", "f16", "--mips")[0]).levels
        for layer, level in zip(layers(tiled), levels, strict=True):
            assert layer[0]["tiles"] > 0
            assert_same(with_alpha(texels(layer)), level[0, 0], method)
    source.write_bytes(tiled_exr(1, 1, np.dtype("<f4")))
    command.refuses(source, ".ktx2", "f16", "--mips")
    levels = gpu.read(command.convert(source, ".ktx2", "f32", "--mips")[0]).levels
    np.testing.assert_allclose(levels[3].item(), levels[0].mean(dtype="f8"), rtol=1e-7)

    # The directions of CubeMap in OpenEXR's ImfEnvmap.cpp, and those of Vulkan.
    t, s = np.mgrid[-1:1:5j, -1:1:5j].astype("f4")
    one = np.ones_like(s)
    theirs = [
        (one, -t, s),
        (-one, -t, -s),
        (s, one, -t),
        (s, -one, t),
        (-s, -t, one),
        (s, -t, -one),
    ]
    vulkan = [
        (one, -t, -s),
        (-one, -t, s),
        (s, one, t),
        (s, -one, -t),
        (s, -t, one),
        (-s, -t, -one),
    ]
    strip = np.ascontiguousarray(np.moveaxis(np.array(theirs), 1, -1).reshape(30, 5, 3))
    OpenEXR.File({"envmap": OpenEXR.ENVMAP_CUBE}, {"RGB": strip}).write(str(source))
    (cube,) = gpu.read(command.convert(source, ".dds", "f32")[0]).levels
    assert np.array_equal(cube[:, 0], np.moveaxis(np.array(vulkan), 1, -1))


def tiled_exr(mode: int, rounding: int, dtype: np.dtype[Any]) -> bytes:
    """An uncompressed image of 13 by 13 in tiles of 8, with mip levels (1) or rip levels (2)."""

    def words(*values: int) -> bytes:
        return np.array(values, "<i4").tobytes()

    one, window = np.float32(1).tobytes(), words(0, 0, 12, 12)
    attributes = [
        (b"channels\0chlist", b"G\0" + words(dtype.itemsize // 2, 0, 1, 1) + b"\0"),
        (b"compression\0compression", b"\0"),
        (b"dataWindow\0box2i", window),
        (b"displayWindow\0box2i", window),
        (b"lineOrder\0lineOrder", b"\0"),
        (b"pixelAspectRatio\0float", one),
        (b"screenWindowCenter\0v2f", bytes(8)),
        (b"screenWindowWidth\0float", one),
        (b"tiles\0tiledesc", words(8, 8) + bytes([mode + 16 * rounding])),
    ]
    header = words(20000630, 0x202)
    header += b"".join(name + b"\0" + words(len(it)) + it for name, it in attributes) + b"\0"
    sides = [13, 7, 4, 2, 1] if rounding else [13, 6, 3, 1]
    rng, tiles = np.random.default_rng(2), []
    for down, height in enumerate(sides):
        for across, width in enumerate(sides):
            level = rng.random((height, width), np.float32).astype(dtype)
            for y, x in np.ndindex(-(-height // 8), -(-width // 8)):
                data = level[8 * y :][:8, 8 * x : 8 * x + 8].tobytes()
                if mode == 2 or across == down:
                    tiles.append(words(x, y, across, down, len(data)) + data)
    offsets = len(header) + 8 * len(tiles) + np.cumsum([0, *map(len, tiles[:-1])])
    return b"".join([header, offsets.astype("<u8").tobytes(), *tiles])


def flat_images(command: Command, samples: Path) -> None:
    """Radiance, PFM and EXR into every container and format."""
    exr = samples / "exr/basic_RGBA_FLOAT_HDR_16x16.exr"
    for source in [*sorted(samples.glob("hdr/*")), *sorted(samples.glob("pfm/*")), exr]:
        values = old_runs(source) if source.name == "old-rle.hdr" else texels(layers(source)[0])
        for to in ("f16", "f32"):
            (layer,) = layers(command.convert(source, ".exr", to)[0])
            assert_same(texels(layer), expected(values, to), source)
            assert source == exr or (layer[0]["compression"], layer[0]["tiles"]) == ("zip", 0)
        for extension in (".ktx2", ".dds"):
            for to in ("f16", "r11g11b10f", "rgb9e5"):
                (level,) = gpu.read(command.convert(source, extension, to)[0]).levels
                assert_same(level[0, 0], converted(values, to, alpha=True), (source, to))


def old_runs(source: Path) -> Array:
    """Radiance's first run-length form, which OpenImageIO does not read."""
    size, data = source.read_bytes().split(b"\n\n", 1)[1].split(b"\n", 1)
    pixels: list[Array] = []
    shift = 0
    for pixel in np.frombuffer(data, np.uint8).reshape(-1, 4).astype(int):
        is_run = (pixel[:3] == 1).all()
        pixels += pixels[-1:] * (pixel[3] << shift) if is_run else [pixel]
        shift = shift + 8 if is_run else 0
    rgbe = np.reshape(pixels, (int(size.split()[1]), int(size.split()[3]), 4))
    return np.asarray(rgbe[..., :3] * 2.0 ** (rgbe[..., 3:] - 136) * (rgbe[..., 3:] > 0), "f4")


def converted(values: Array, to: str, alpha: bool) -> Array:
    if to not in gpu.PLAIN:
        return gpu.packed(values[..., :3], to)
    return expected(with_alpha(values) if alpha else values, to)


def the_sun(command: Command, samples: Path) -> None:
    output, report = command.convert(samples / SKY, ".ktx2", "f16")
    assert gpu.read(output).levels[0].max() == 65504 and report["overflowed"] == 2
    assert any("72704" in warning for warning in report["warnings"]), report["warnings"]
    command.refuses(samples / SKY, ".ktx2", "f16", "overflowed", "--overflow", "error")


def gpu_samples(command: Command, samples: Path) -> None:
    """Every sample into both containers and every format, with Khronos's format descriptors."""
    sources = [*sorted(samples.glob("ktx2/*")), *sorted(samples.glob("dds/*"))]
    floats = {source: gpu.read(source) for source in sources if "UNORM" not in source.name}
    descriptors = {
        (texture.format, texture.levels[0].shape[-1]): texture.descriptor
        for source, texture in floats.items()
        if source.name.startswith("valid_") and "ZSTD" not in source.name
    }
    for source in set(sources) - set(floats):
        output, report = command.convert(source, source.suffix, "f16")
        assert output.read_bytes() == source.read_bytes() and report["notices"], source
        parts = layers(command.convert(source, ".exr", "f16")[0])
        for part, level in zip(parts, gpu.read(source).levels, strict=True):
            assert_same(texels(part), expected(level[0, 0] / 65535, "f16"), source)
    for source, old in floats.items():
        for extension in (".ktx2", ".dds"):
            for to in ("f16", "f32", "r11g11b10f", "rgb9e5"):
                new = gpu.read(command.convert(source, extension, to)[0])
                alpha = to == "f16" if extension == ".dds" else source.suffix == ".dds"
                assert (new.format, new.faces) == (to, old.faces), source
                for before, after in zip(old.levels, new.levels, strict=True):
                    assert_same(after, converted(before, to, alpha), (source, extension, to))
                if extension == ".ktx2":
                    # Bytes 13 to 15 are the colour space, which stays the input's.
                    wanted = descriptors[to, new.levels[0].shape[-1]]
                    colour = (old.descriptor or wanted)[13:16]
                    if not (source.name.startswith("tony") and to == old.format):
                        assert new.descriptor == wanted[:13] + colour + wanted[16:], (source, to)
                    kept = {k: v for k, v in old.keys.items() if not k.startswith(b"KTXwriter")}
                    assert kept.items() <= new.keys.items(), source


def gpu_pairs(command: Command, samples: Path) -> None:
    """Samples that other programs made from one another."""
    table, cubes = "{0}/tony_mc_mapface.{0}", "ktx2/valid_{}_SFLOAT_CUBE_ARRAY_MIP.ktx2"
    for source, twin, to in [
        (table.format("dds"), table.format("ktx2"), "rgb9e5"),
        (table.format("ktx2"), table.format("dds"), "rgb9e5"),
    ]:
        output, _ = command.convert(samples / source, Path(twin).suffix, to)
        assert_same(gpu.read(output).levels[0], gpu.read(samples / twin).levels[0], source)
    for source, twin in [
        (cubes.format("R32G32B32A32"), cubes.format("R16G16B16A16")),
        ("ktx2/valid_R32G32B32_SFLOAT_3D_MIP.ktx2", "ktx2/valid_R16G16B16_SFLOAT_3D_MIP.ktx2"),
    ]:
        for method in ("none", "zstd", "zlib"):
            output, _ = command.convert(samples / source, ".ktx2", "f16", "--compression", method)
            shapes = [[it.shape for it in gpu.read(p).levels] for p in (output, samples / twin)]
            assert shapes[0] == shapes[1], source
            assert output.read_bytes()[:44] == (samples / twin).read_bytes()[:44], source
    for header, size in [("DX9", 128), ("DX10", 148)]:
        source, twin = (f"dds/{header}_R{n}G{n}B{n}A{n}_FLOAT.dds" for n in (32, 16))
        ours = command.convert(samples / source, ".dds", "f16")[0].read_bytes()
        theirs = (samples / twin).read_bytes()
        assert (ours[:32], ours[76:size]) == (theirs[:32], theirs[76:size]), source
        assert len(ours) == len(theirs), source
        parts = layers(command.convert(samples / twin, ".exr", "f16")[0])
        for part, level in zip(parts, gpu.read(samples / twin).levels, strict=True):
            assert_same(texels(part), level[0, 0], twin)


if __name__ == "__main__":
    main(
        [
            exr_samples,
            exr_compressions,
            exr_levels,
            exr_zstd,
            exr_meaning,
            flat_images,
            the_sun,
            gpu_samples,
            gpu_pairs,
        ],
        ["exr", "hdr", "pfm", "ktx2", "dds"],
    )
