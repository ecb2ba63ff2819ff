"""`convert_files`: alone, on the standard executors, and on a Dask cluster that loses workers."""

import json
import multiprocessing
import os
import shutil
import signal
import threading
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from safetensors.numpy import load_file

import halfcast
from support import assert_same, write_model

INDEX = "model.safetensors.index.json"


def contents(folder):
    # Except on Linux, a killed process can leave a hidden temporary file.
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*")}


def assert_equals_a_local_run(model, executor, to="f16"):
    output = model.with_name("half")
    local_report = halfcast.convert_files([(model, output)], to)
    local = contents(output)
    shutil.rmtree(output)
    assert halfcast.convert_files([(model, output)], to, executor=executor) == local_report
    same = contents(output) == local
    assert same


def test_without_an_executor(model, checkpoint, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pairs = iter([("model", "half"), (checkpoint, "half.safetensors")])
    with pytest.warns(halfcast.ConversionWarning, match="fc.weight"):
        report = halfcast.convert_files(pairs, "f16")
    assert (report["values"], report["overflowed"]) == (6 * 1024 * 1024 + 128 + 8, 1)
    index = json.loads((tmp_path / "half" / INDEX).read_text())
    assert index["metadata"]["total_size"] == 6 * 1024 * 1024 * 2
    for name, shard in index["weight_map"].items():
        expected = load_file(model / shard)[name].astype(np.float16)
        assert_same(load_file(tmp_path / "half" / shard)[name], expected)


def test_on_processes(model):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        assert_equals_a_local_run(model, executor)


@pytest.mark.filterwarnings("error")
def test_an_early_warning_comes_before_anything_is_written(model):
    output = model.with_name("half")
    with ThreadPoolExecutor(2) as executor, pytest.raises(halfcast.ConversionWarning):
        halfcast.convert_files([(model, output)], "f16", executor=executor, keep="absent")
    assert contents(output) == {}


def test_an_output_that_is_a_folder_is_the_file_in_it(tmp_path):
    a, b, folder = tmp_path / "a.npy", tmp_path / "b.npy", tmp_path / "out"
    np.save(a, np.ones(2))
    np.save(b, np.ones(2))
    folder.mkdir()
    with pytest.raises(ValueError, match="two inputs"):
        halfcast.convert_files([(a, folder), (b, folder / "a.npy")], "f16", force=True)
    with ThreadPoolExecutor(2) as executor, pytest.raises(ValueError, match="in place"):
        halfcast.convert_files([(a, tmp_path)], "f16", executor=executor, force=True)
    halfcast.convert_files([(a, folder), (b, folder)], "f16")
    assert sorted(contents(folder)) == ["a.npy", "b.npy"]


def test_a_glob_that_matches_nothing_is_warned_of(model):
    pairs, keep = [(model, model.with_name("half"))], ["*", "absent"]
    with ThreadPoolExecutor(2) as executor, pytest.warns(halfcast.ConversionWarning) as caught:
        halfcast.convert_files(pairs, "f16", executor=executor, keep=keep)
    assert [str(warning.message)[:31] for warning in caught] == ["--keep 'absent' matches nothing"]


def test_tasks_can_run_twice_and_the_index_comes_last(model):
    seen = []

    class Twice(ThreadPoolExecutor):
        def submit(self, function, *arguments):
            def twice():
                function(*arguments)
                seen.append({path.name for path in model.with_name("half").iterdir()})
                return function(*arguments)

            return super().submit(twice)

    with Twice(3) as executor:
        assert_equals_a_local_run(model, executor)
    shards = {path.name for path in model.glob("*.safetensors")}
    assert len(seen) == len(list(model.iterdir()))
    assert all(shards <= names for names in seen if INDEX in names)


@pytest.mark.parametrize("executor", [None, ThreadPoolExecutor(2)], ids=["alone", "threads"])
def test_a_failure_stops_no_other_file(model, checkpoint, tmp_path, executor):
    shard = model / "model-00002-of-00006.safetensors"
    shard.write_bytes(shard.read_bytes()[:1000])
    pairs = [(model, tmp_path / "half"), (checkpoint, tmp_path / "out.safetensors")]
    with pytest.raises(halfcast.Error, match=shard.name) as raised:
        halfcast.convert_files(pairs, "bf16", executor=executor)
    assert raised.value.report["values"] == 5 * 1024 * 1024 + 128 + 8
    assert not (tmp_path / "half" / INDEX).exists()


def test_pairs_that_could_destroy_data_are_refused(checkpoint, tmp_path):
    with pytest.raises(ValueError, match="two inputs"):
        halfcast.convert_files([(checkpoint, tmp_path / "out.safetensors")] * 2, "bf16")
    with ThreadPoolExecutor(1) as executor, pytest.raises(ValueError, match="in place"):
        halfcast.convert_files([(checkpoint, checkpoint)], "bf16", executor=executor, force=True)


def test_on_a_dask_cluster_whose_workers_are_killed(model, tmp_path):
    distributed = pytest.importorskip("distributed")
    during, after = tmp_path / "killed during a task", tmp_path / "killed after a task"

    def dying(function, task, *arguments):
        """Kills the worker that first starts shard 3, and the one that first finishes shard 5."""

        def die_once(marker):
            if not marker.exists():
                marker.touch()
                os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))

        if "00003" in task:
            threading.Timer(0.001, die_once, [during]).start()
        result = function(task, *arguments)
        if "00005" in task:
            die_once(after)
        return result

    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path / "dask",
    )
    with cluster, distributed.Client(cluster) as client:
        dask_executor = client.get_executor()

        class Deadly(Executor):
            def submit(self, function, *arguments):
                return dask_executor.submit(dying, function, *arguments)

        assert_equals_a_local_run(model, Deadly())
        assert during.exists()
        assert after.exists()
        shutil.rmtree(model.with_name("half"))
        assert_equals_a_local_run(model, dask_executor)

        # Layers that share a scale lie in different shards, so a task reads its neighbours too.
        fused, scaled = tmp_path / "a" / "fused", tmp_path / "b" / "scaled"
        write_model(fused, [f"layers.0.{word}_proj.weight" for word in "qkvo"])
        assert_equals_a_local_run(fused, dask_executor, "nvfp4")
        shutil.copytree(fused.with_name("half"), scaled)
        assert_equals_a_local_run(scaled, dask_executor, "bf16")
