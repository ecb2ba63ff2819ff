"""Has engines load and sample the outputs: wgpu on software Vulkan, and three.js in Chromium.

    python scripts/checks/engines.py BINARY

It needs Debian's mesa-vulkan-drivers, libvulkan1 and chromium, and installs npm's three in a
temporary folder.
"""

import functools
import http.server
import json
import os
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from pathlib import Path
from typing import Any

import numpy as np
import wgpu

from checking import Array, Command
from skies import cube_directions, ktx2_levels, panorama_directions, write_pfm

# Each target's format in WebGPU, and how far a sample may be off.
TARGETS = {
    "f16": ("rgba16float", 0.01),
    "f32": ("rgba32float", 0.01),
    "r11g11b10f": ("rg11b10ufloat", 0.02),
    "rgb9e5": ("rgb9e5ufloat", 0.01),
    "unorm8": ("rgba8unorm", 0.01),
    "srgb8": ("rgba8unorm-srgb", 0.01),
    "unorm16": ("rgba16unorm", 0.01),
    "bc6h": ("bc6h-rgb-ufloat", 0.05),
}
SHADER = """
@group(0) @binding(0) var cube: texture_cube<f32>;
@group(0) @binding(1) var nearest: sampler;
@group(0) @binding(2) var<storage, read_write> items: array<vec4f>;
@compute @workgroup_size(1) fn main(@builtin(global_invocation_id) id: vec3u) {
    items[id.x] = textureSampleLevel(cube, nearest, items[id.x].xyz, items[id.x].w);
}
"""


def sample(device: Any, path: Path, texel_format: str, queries: Array) -> Array:
    """The colours of a KTX2 cube, for rows of a direction and a level."""
    levels, usage = ktx2_levels(path), wgpu.TextureUsage
    texture = device.create_texture(
        size=(levels[0][0], levels[0][0], 6),
        mip_level_count=len(levels),
        format=texel_format,
        usage=usage.TEXTURE_BINDING | usage.COPY_DST,
    )
    for level, (side, data) in enumerate(levels):
        rows = side // 4 if texel_format.startswith("bc") else side
        layout = {"bytes_per_row": len(data) // 6 // rows, "rows_per_image": rows}
        device.queue.write_texture(
            {"texture": texture, "mip_level": level}, data, layout, (side, side, 6)
        )
    stored = wgpu.BufferUsage.STORAGE | wgpu.BufferUsage.COPY_SRC
    items = device.create_buffer_with_data(data=queries.astype(np.float32), usage=stored)
    stage = {"module": device.create_shader_module(code=SHADER), "entry_point": "main"}
    pipeline = device.create_compute_pipeline(layout="auto", compute=stage)
    bound = [texture.create_view(dimension="cube"), device.create_sampler(), {"buffer": items}]
    entries = [{"binding": at, "resource": it} for at, it in enumerate(bound)]
    encoder = device.create_command_encoder()
    work = encoder.begin_compute_pass()
    work.set_pipeline(pipeline)
    work.set_bind_group(
        0, device.create_bind_group(layout=pipeline.get_bind_group_layout(0), entries=entries)
    )
    work.dispatch_workgroups(len(queries))
    work.end()
    device.queue.submit([encoder.finish()])
    return np.frombuffer(device.queue.read_buffer(items), np.float32).reshape(-1, 4)[:, :3]


def shrinkage(roughness: float) -> float:
    """How much of its slope a sky keeps that is linear in the direction: the mean cosine."""
    cosine = np.linspace(0, 1, 100_001)
    weight = cosine / ((1 + cosine) / 2 * (roughness**4 - 1) + 1) ** 2 if roughness else cosine == 1
    return float((weight * cosine).sum() / weight.sum())


def vulkan(command: Command, sky: Path) -> None:
    os.environ.setdefault("XDG_RUNTIME_DIR", str(command.scratch))
    adapter = next(
        it for it in wgpu.gpu.enumerate_adapters_sync() if it.info["backend_type"] == "Vulkan"
    )
    wanted = {"texture-compression-bc", "float32-filterable", "texture-format16bit-norm"}
    device = adapter.request_device_sync(required_features=sorted(wanted))
    for to, (texel_format, slack) in TARGETS.items():
        path, _ = command.convert(sky, ".ktx2", to, "--prefilter", "ggx", "--face-size", "64")
        for level in range(3):
            directions = cube_directions(64 >> level).reshape(-1, 3)[::37]
            found = sample(device, path, texel_format, np.c_[directions, [level] * len(directions)])
            off = np.abs(found - (0.5 + 0.4 * shrinkage(level / 2) * directions)).max()
            assert off < slack, (to, level, off)
        print("ok wgpu", to)


def three_js(command: Command, sky: Path) -> None:
    root = command.scratch
    subprocess.run(
        ["npm", "install", "--silent", "--ignore-scripts", "--prefix", root, "three@0.188"],
        check=True,
    )
    shutil.copy(Path(__file__).with_name("three.html"), root)
    for name, to, *options in [
        ("sky.exr", "f16"),
        ("mips.exr", "f16", "--mips"),
        ("flat.ktx2", "f16", "--flip-y", "--mips"),
    ]:
        shutil.copy(command.convert(sky, Path(name).suffix, to, *options)[0], root / name)
    results: queue.Queue[Any] = queue.Queue()

    class Handler(http.server.SimpleHTTPRequestHandler):
        def do_POST(self) -> None:
            results.put(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

        def log_message(self, *_: Any, **__: Any) -> None:
            pass

    server = http.server.ThreadingHTTPServer(
        ("127.0.0.1", 0), functools.partial(Handler, directory=str(root))
    )
    threading.Thread(target=server.serve_forever, daemon=True).start()
    flags = (
        "--headless --disable-quic --no-first-run --disable-background-networking --disable-sync"
    )
    flags += " --disable-component-update --use-angle=swiftshader --enable-unsafe-swiftshader"
    flags += " --no-sandbox" * (os.geteuid() == 0)
    page = f"http://127.0.0.1:{server.server_port}/three.html"
    line = ["chromium", *flags.split(), f"--user-data-dir={root / 'profile'}", page]
    with subprocess.Popen(line, stderr=subprocess.DEVNULL, start_new_session=True) as browser:
        try:
            pictures = results.get(timeout=300)
        finally:
            os.killpg(browser.pid, signal.SIGKILL)
    assert isinstance(pictures, dict) and len(pictures) == 3, pictures
    # WebGL reads its rows from the bottom.
    wanted = (0.5 + 0.4 * panorama_directions(32))[::-1]
    for name, pixels in pictures.items():
        off = np.abs(np.reshape(pixels, (32, 64, 4))[..., :3] / 255 - wanted).max()
        assert off < 0.03, (name, off)
        print("ok three.js", name)


def main(binary: str) -> None:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        command = Command(Path(binary).resolve(), Path(scratch), set())
        # Each direction has a colour of its own, so that any turn or mirroring shows.
        sky = write_pfm(command.scratch / "sky.pfm", 0.5 + 0.4 * panorama_directions(128))
        vulkan(command, sky)
        three_js(command, sky)


if __name__ == "__main__":
    main(*sys.argv[1:])
