"""How the package lives in a process: imports, the GIL, fork and Ctrl-C."""

import os
import sys
import threading

import numpy as np
import pytest

import halfcast
from support import noise, run_python

unix_only = pytest.mark.skipif(os.name != "posix", reason="needs fork, signals and sparse files")


def test_pytorch_and_dask_are_never_loaded():
    program = """
        import sys, halfcast
        halfcast.convert(b"\\0\\x3c", "f32", source="f16")
        print(*{name.split(".")[0] for name in sys.modules})
    """
    assert {"halfcast", "torch", "dask", "distributed"} & set(run_python(program)) == {"halfcast"}


def test_the_gil_is_released():
    values = noise(1 << 20)
    out = halfcast.convert(values, "f16")
    gate, ran = threading.Event(), []
    other = threading.Thread(target=lambda: ran.append(gate.wait()))
    # With so long an interval, the other thread runs only if this one lets go.
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1000)
    try:
        other.start()
        gate.set()
        for _ in range(2000):
            halfcast.convert(values, "f16", out=out)
            if ran:
                break
        assert ran
    finally:
        sys.setswitchinterval(usual)
        other.join()
    assert np.array_equal(out, values.astype(np.float16))


@unix_only
def test_large_calls_work_in_a_forked_child(model, tmp_path, monkeypatch):
    monkeypatch.setenv("RAYON_NUM_THREADS", "2")
    program = """
        import os, signal, sys, halfcast, numpy as np

        def work(output):
            halves = halfcast.convert(np.full(1 << 25, 1.5, np.float32), "f16")
            report = halfcast.convert_file(sys.argv[1], output, "f16", threads=2)
            print((halves.view(np.uint16) == 0x3E00).all(), report["values"], flush=True)

        work(sys.argv[2])
        if os.fork() == 0:
            signal.alarm(60)
            work(sys.argv[3])
            os._exit(0)
        os.wait()
    """
    printed = run_python(program, model, tmp_path / "parent", tmp_path / "child")
    assert printed == ["True", str(6 * 1024 * 1024)] * 2


@unix_only
def test_ctrl_c_stops_a_file_and_leaves_nothing(tmp_path):
    source = tmp_path / "zeros.raw"
    with source.open("wb") as file:
        file.truncate(8 << 30)
    program = """
        import os, signal, sys, threading, halfcast

        signal.signal(signal.SIGINT, signal.default_int_handler)
        threading.Timer(0.1, os.kill, [os.getpid(), signal.SIGINT]).start()
        try:
            halfcast.convert_file(*sys.argv[1:], "f8e5m2", source="f64", threads=1)
        except KeyboardInterrupt:
            print("interrupted")
    """
    assert run_python(program, source, tmp_path / "out.raw") == ["interrupted"]
    assert list(tmp_path.iterdir()) == [source]
    source.unlink()
