"""Dask arrays, and a real scheduler with two worker processes on loopback."""

import json
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
from distributed import Client
from helpers import (
    SAMPLES,
    YEAST_MODEL,
    blobs,
    contents,
    pairs_of_discs,
    python,
    write_data_set,
    write_photos,
    write_sequence,
    yeast,
)

import segshift
from segshift._runtime._parallel import no_progress
from segshift.jobs import _dask
from segshift.jobs._batch import _outcomes
from segshift.jobs._segment import Job

GRIDSHIFT = "--algo", "gridshift"


class LocalCluster(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, file = folder, folder / "scheduler.json"
        self.scheduler = self._start(
            "scheduler", "--port=0", "--no-dashboard", f"--scheduler-file={file}"
        )
        deadline = time.monotonic() + 120
        while not (file.exists() and file.read_text().rstrip().endswith("}")):
            assert time.monotonic() < deadline
            assert self.scheduler.poll() is None
            time.sleep(0.05)
        self.address = json.loads(file.read_text())["address"]
        self.client = self.enter_context(Client(self.address, set_as_default=False))

    def add_workers(self, count):
        present = len(self.client.nthreads())
        options = "--nthreads=1", "--no-nanny", "--no-dashboard", f"--local-directory={self.folder}"
        workers = [self._start("worker", self.address, *options) for _ in range(count)]
        self.client.wait_for_workers(present + count, timeout=120)
        return workers

    def _start(self, *arguments):
        command = sys.executable, "-m", "dask", *arguments, "--host=127.0.0.1"
        process = subprocess.Popen(
            [*command, "--dashboard-address=127.0.0.1:0"],
            cwd=self.folder,
            stderr=subprocess.DEVNULL,
        )
        self.callback(process.wait)
        self.callback(process.kill)
        return process


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with LocalCluster(tmp_path_factory.mktemp("cluster")) as running:
        running.workers = running.add_workers(2)
        yield running


@pytest.fixture
def kill_a_worker(cluster):
    """A function that does so the first time that it is called."""

    def kill():
        if len(cluster.workers) == 2:
            victim = cluster.workers.pop()
            victim.kill()
            victim.wait()

    yield kill
    assert len(cluster.workers) == 1
    cluster.workers += cluster.add_workers(1)


def after_each_result(monkeypatch, act):
    """Calls `act` with the number of results that have come from the cluster."""
    result, count = _dask.Cluster._result, iter(range(1, 10**6))
    monkeypatch.setattr(
        _dask.Cluster,
        "_result",
        lambda *arguments: (result(*arguments), act(next(count)))[0],
    )


def run_here_and_there(cli, cluster, *arguments):
    outcomes = []
    for folder, way in ("here", []), ("there", ["--scheduler", cluster.address]):
        outputs = "-o", f"{folder}/", "--table", f"{folder}/", "--labels", f"{folder}/labels/"
        outcomes.append(cli("segment", *arguments, *outputs, "--label-format=tif", "--json", *way))
    assert contents("here")
    assert contents("there") == contents("here")
    here, there = ([(one["input"], one.get("segments")) for one in o.records] for o in outcomes)
    assert (there, outcomes[1].status) == (here, outcomes[0].status)
    return outcomes[1]


def test_a_batch_gives_the_local_results(cli, cluster):
    photos = write_photos("in", 6)
    photos[2].write_text("no image")
    np.save("mask.npy", np.tri(160, 200))
    outcome = run_here_and_there(cli, cluster, "in", "--mask", "mask.npy")
    assert (outcome.status, "in/2.jpg: It is not an image" in outcome.err) == (1, True)


@pytest.mark.parametrize("source", ["../in", "../in/treated_1.tif --tile 128"])
def test_count_and_measure_give_the_local_results(cli, cluster, source, monkeypatch):
    shutil.copytree(SAMPLES.with_name("sample_plate"), "in")
    labels, root = "labels/" if source == "../in" else "labels.tif", Path.cwd()
    for folder, way in ("here", ""), ("there", f"--scheduler {cluster.address}"):
        (root / folder).mkdir()
        monkeypatch.chdir(root / folder)
        for line in (
            f"count {source} --bands 1 --counts n.csv --contact-sheet s.png --labels {labels}",
            f"measure {labels} {source} --table t.csv --shapes s.geojson",
        ):
            assert cli(*line.split(), *way.split()).status == 0
    assert b"in/treated_1.tif,17," in contents(root / "here")["n.csv"]
    assert contents(root / "there") == contents(root / "here")


@pytest.mark.parametrize("options", [[], ["--tile", 128]])
def test_a_trained_model_goes_to_the_workers(cli, cluster, options):
    tifffile.imwrite("a.tif", yeast(4)[0], tile=(64, 64))
    arguments = "a.tif", "--algo", "objects", "--model", YEAST_MODEL, *options
    assert run_here_and_there(cli, cluster, *arguments).records[0]["segments"] == 24


def test_one_image_gives_the_local_results(cli, cluster):
    assert run_here_and_there(cli, cluster, *write_photos("in", 1), *GRIDSHIFT).status == 0


@pytest.mark.parametrize(
    "arguments",
    [
        "images truth --algo=gridshift:h=0.1,0.3 --algo=watershed --algo=truth",
        "set --algo=camshift",
    ],
)
def test_a_comparison_has_the_local_scores(cli, cluster, arguments):
    write_data_set(3)
    Path("images/1.png").write_bytes(b"")
    for name in "AB":
        write_sequence(f"set/{name}")
    command = "compare", *arguments.split(), "--json"
    here, there = (cli(*command, *way).records for way in ([], ["--scheduler", cluster.address]))
    assert [bool(one.pop("seconds", 0)) for one in there] == [
        bool(one.pop("seconds", 0)) for one in here
    ]
    assert there == here


def test_both_workers_take_tiles(cli, cluster, coffee):
    def tasks_done():
        return cluster.client.run(lambda dask_worker: dask_worker.state.executed_count)

    tifffile.imwrite("in.tif", coffee, tile=(32, 32), compression="zlib")
    before = tasks_done()
    run_here_and_there(cli, cluster, "in.tif", *GRIDSHIFT, "--features=labxy", "--tile=128")
    assert [done > before[worker] + 3 for worker, done in tasks_done().items()] == [True, True]


def test_objects_in_tiles_are_the_local_ones(cli, cluster):
    np.save("in.npy", pairs_of_discs((200, 300), 20)[0])
    outcome = run_here_and_there(cli, cluster, "in.npy", "--algo=objects", "--tile=128")
    assert outcome.records[0]["segments"] == 30


@pytest.mark.parametrize(
    "how", ["--segment-area 30 --tile", "--algo gridshift --connected --tile 128", "--page all"]
)
def test_stitched_tiles_and_stacks_are_the_local_ones(cli, cluster, coffee, how):
    tifffile.imwrite("in.tif", np.hstack([coffee[:200]] * 2), tile=(64, 64))
    assert run_here_and_there(cli, cluster, "in.tif", *how.split()).status == 0


def test_a_batch_survives_a_killed_worker(cli, cluster, kill_a_worker, monkeypatch):
    write_photos("in", 30)
    after_each_result(monkeypatch, lambda count: count == 3 and kill_a_worker())
    assert run_here_and_there(cli, cluster, "in").status == 0


def test_a_raster_survives_a_killed_worker(cli, cluster, kill_a_worker, monkeypatch, coffee):
    np.save("in.npy", coffee)
    after_each_result(monkeypatch, lambda count: count == 20 and kill_a_worker())  # second pass
    assert run_here_and_there(cli, cluster, "in.npy", *GRIDSHIFT, "--tile=128").status == 0


def test_an_image_that_kills_its_workers_fails_alone():
    class Fragile:
        def map(self, work, jobs, ahead):
            for job in jobs:
                if job.image.name == "deadly":
                    raise segshift.InputError("Every worker died.")
                yield job.image.name

    jobs = [Job(Path(name), None, None, None) for name in ("a", "deadly", "b")]
    outcomes = _outcomes(print, jobs, None, Fragile(), no_progress)
    assert list(map(str, outcomes)) == ["a", "Every worker died.", "b"]


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
@pytest.mark.parametrize("unseen", ["input", "output"])
def test_a_path_that_the_workers_cannot_see_is_named(cli, cluster, unseen):
    write_photos("in", 2)
    paths = {"input": "in", "output": "out"}
    paths[unseen] = f"/proc/self/cwd/{paths[unseen]}"  # another folder for each process
    arguments = paths["input"], "--labels", paths["output"], "--scheduler", cluster.address
    outcome = cli("segment", *arguments)
    assert (outcome.status, f"cannot see {paths[unseen]}" in outcome.err) == (1, True)
    assert not contents("out")


def test_workers_with_another_version_are_refused(cli, cluster, monkeypatch):
    monkeypatch.setattr(segshift, "__version__", "99")
    outcome = cli("segment", *write_photos("in", 1), "--scheduler", cluster.address)
    assert (outcome.status, "Install segshift 99" in outcome.err) == (1, True)


@pytest.mark.parametrize("address", ["tcp://127.0.0.1:{}", "nonsense://127.0.0.1:{}", ""])
def test_an_unreachable_scheduler_is_named(cli, monkeypatch, address):
    monkeypatch.setattr(_dask, "CONNECTING_SECONDS", 0.5)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = address.format(closed.getsockname()[1])
        outcome = cli("segment", *write_photos("in", 1), "--scheduler", address)
    assert (outcome.status, f"No Dask scheduler answers at {address}" in outcome.err) == (1, True)


def test_a_cluster_without_workers_and_a_lost_scheduler_are_named(cli, tmp_path, monkeypatch):
    write_photos("in", 40)
    monkeypatch.setattr(_dask, "WORKERLESS_SECONDS", 0.3)
    monkeypatch.setattr(_dask, "CONNECTING_SECONDS", 2)
    with LocalCluster(tmp_path) as own:
        arguments = "segment", "in", "--scheduler", own.address
        assert "has had no worker" in cli(*arguments).err
        own.add_workers(1)
        own.client.close()
        after_each_result(monkeypatch, lambda count: own.scheduler.kill())
        outcome = cli(*arguments)
    assert (outcome.status, "was lost" in outcome.err) == (1, True)


def test_local_runs_need_no_dask(tmp_path):
    write_photos(tmp_path / "in", 2)
    without = (
        "import sys; sys.modules.update(dask=None, distributed=None); "
        "from segshift.cli import main; main()"
    )
    command = "-c", without, "segment", "in", *GRIDSHIFT
    assert "Segmented 2 of 2" in python(*command, cwd=tmp_path).stderr
    outcome = python(*command, "--scheduler", "tcp://127.0.0.1:1", cwd=tmp_path, check=False)
    assert (outcome.returncode, 'pip install "segshift[dask]"' in outcome.stderr) == (2, True)


def assert_same(lazy, eager, places):
    assert isinstance(lazy.labels, da.Array)
    assert lazy.labels.dtype == eager.labels.dtype
    assert np.array_equal(lazy.labels.compute(), eager.labels)
    assert np.array_equal(lazy.counts, eager.counts)
    assert lazy.bandwidth == eager.bandwidth
    np.testing.assert_allclose(getattr(lazy, places), getattr(eager, places), atol=1e-9)


@pytest.mark.parametrize("chunks", [(150, 77, 1), ((0, 399, 1), 600, 3)])
@pytest.mark.parametrize(
    "options", [{"algo": "gridshift"}, {"algo": "meanshift++", "features": "labxy"}]
)
def test_a_dask_image_gets_lazy_labels(coffee, chunks, options):
    mask = np.tri(*coffee.shape[:2], 100)
    for image, own_mask in (coffee, None), (coffee, mask), (coffee[..., 0], da.from_array(mask)):
        lazy = da.from_array(image, chunks[: image.ndim])
        result = segshift.segment(lazy, mask=own_mask, **options)
        assert_same(result, segshift.segment(image, mask=own_mask, **options), "colors")


def test_labels_are_made_only_for_the_chunks_asked_for(coffee):
    reads = []
    image = da.from_array(coffee, (100, 100, 3)).map_blocks(
        lambda block: reads.append(block.shape) or block, meta=coffee[:0, :0, :0]
    )
    result = segshift.segment(image, algo="gridshift")
    reads.clear()
    assert result.labels[:100, :200].compute().min() >= 1
    assert reads == [(100, 100, 3)] * 2


def test_what_needs_the_whole_image_loads_a_dask_array(coffee):
    result = segshift.segment(da.from_array(coffee, 200))
    assert np.array_equal(result.labels, segshift.segment(coffee).labels)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"bandwidth": 0.1, "min_size": 4},
        {"bandwidth": [0.2, 3], "algo": "alpha-meanshift++"},
        {"bandwidth": 0.1, "weights": np.arange(600) // 100, "min_size": 9, "algo": "meanshift++"},
    ],
)
def test_dask_points_get_lazy_labels(options):
    points, _ = blobs(600)
    lazy = segshift.cluster(da.from_array(points, (31, 1)), **options)
    assert_same(lazy, segshift.cluster(points, **options), "modes")


def test_dask_points_of_unknown_number_and_one_dimension():
    values = blobs(600)[0][:, 0]
    lazy = da.from_array(np.sort(values), 50)
    result = segshift.cluster(lazy[lazy > 0], bandwidth=0.5)
    assert_same(result, segshift.cluster(np.sort(values[values > 0]), bandwidth=0.5), "modes")


def test_the_bandwidth_for_many_dask_points_comes_from_a_sample(monkeypatch):
    monkeypatch.setattr("segshift.api._cluster._MOST_FOR_CHOOSING", 500)
    points, truth = blobs(5000)
    assert np.array_equal(segshift.cluster(da.from_array(points, 700)).labels.compute(), truth)


def test_bad_dask_arrays_are_named():
    points = np.ones((100, 2))
    points[73, 1] = np.nan
    with pytest.raises(segshift.InputError, match="Point 73 "):
        segshift.cluster(da.from_array(points, 10), bandwidth=1)
    with pytest.raises(segshift.OptionError, match="weights"):
        segshift.cluster(da.ones((5, 2)), bandwidth=1, weights=-da.ones(5))
    with pytest.raises(segshift.InputError, match="mask has shape"):
        segshift.segment(da.ones((5, 5)), algo="gridshift", mask=da.ones((5, 4)))
    with pytest.raises(segshift.InputError, match="An image must be"):
        segshift.segment(da.ones((2, 2, 2, 2)), algo="gridshift")


@pytest.mark.parametrize("keep", [lambda array: array, da.Array.persist], ids=["lazy", "persisted"])
def test_dask_arrays_on_the_cluster(cluster, coffee, keep):
    points, _ = blobs(600)
    with Client(cluster.address):
        image = keep(da.from_array(coffee, 200) + 0)
        lazy = segshift.segment(image, algo="gridshift", features="rgbxy")
        assert_same(lazy, segshift.segment(coffee, algo="gridshift", features="rgbxy"), "colors")
        lazy = segshift.cluster(keep(da.from_array(points, 100) + 0), bandwidth=0.3)
        assert_same(lazy, segshift.cluster(points, bandwidth=0.3), "modes")
