"""Real processes and a real Dask cluster on loopback give the same results, whoever is killed."""

import json
import os
import pickle
import signal
import socket
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster, default_client

import bayesid
from bayesid import InputError
from bayesid.study import cluster, run_study
from bayesid.study.cells import LOST, compute
from bayesid.study.local import run_locally
from bayesid.study.packing import PackedModel
from bayesid.study.plan import read_plan
from bayesid.study.store import CellStore

pytestmark = pytest.mark.usefixtures("no_pictures")


class Crash:
    """Ends the process that unpacks it, as running out of memory would."""

    def __reduce__(self):
        return os._exit, (1,)


def fatal(cell):
    return replace(cell, packed=PackedModel("fatal", pickle.dumps(Crash())))


def wait_for(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def expected(study):
    study.write_text(study.read_text().replace("prior_points = 3", "prior_points = 10"))
    return run_study(study, out=study.parent / "alone", workers=1, progressbar=False).table


def test_after_kill_9_the_workers_end_and_the_study_goes_on(study, expected):
    command = [sys.executable, "-m", "bayesid", "study", study, "--workers", "2"]
    with psutil.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        assert any(line.startswith("[6/24]") for line in process.stderr)
        process.suspend()
        children = process.children()
        process.kill()
    assert len(children) >= 2
    wait_for(lambda: all(map(is_gone, children)))
    resumed = run_study(study, workers=1, progressbar=False)
    assert 2 < resumed.computed <= 24 - 4
    pd.testing.assert_frame_equal(resumed.table, expected)


def test_a_cell_that_kills_its_worker_fails_alone(study):
    first, second, *_ = read_plan(study)
    finished = list(run_locally([first, fatal(first), second], workers=2))
    assert [cell for cell, outcome in finished if outcome == LOST] == [fatal(first)]
    found = {str(cell): outcome["diagnosis"] for cell, outcome in finished if outcome != LOST}
    assert found == {str(cell): compute(cell)["diagnosis"] for cell in (first, second)}


@pytest.fixture
def dask(tmp_path):
    """The scheduler's address, its process, and the two workers'. They do not share our folder."""
    (home := tmp_path / "cluster").mkdir()
    file, processes = home / "scheduler.json", []
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    settings = os.environ | {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "1"}

    def start(*words):
        command = [sys.executable, "-m", "dask", *words, *local]
        processes.append(subprocess.Popen(command, cwd=home, env=settings))

    try:
        start("scheduler", "--port", "0", "--scheduler-file", file)
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        for _ in range(2):
            start("worker", address, "--nthreads", "1", "--no-nanny", "--local-directory", home)
        yield address, processes[0], processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_dask_gives_the_same_results_and_survives_a_lost_worker(study, expected, dask, monkeypatch):
    address, scheduler, workers = dask
    monkeypatch.setattr(cluster, "_BACKLOG", 6)
    monkeypatch.chdir(study.parent)

    def run(out, victim=None, **engine):
        write, count = CellStore.write, iter(range(100))

        def write_then_kill(*arguments):
            write(*arguments)
            if next(count) == 5 and victim:
                victim.send_signal(signal.SIGKILL)

        with monkeypatch.context() as patch:
            patch.setattr(CellStore, "write", write_then_kill)
            return run_study(study.name, out=out, progressbar=False, **engine)

    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=300)
        pd.testing.assert_frame_equal(run("both", client=client).table, expected)
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    pd.testing.assert_frame_equal(run("one", workers[0], scheduler=address).table, expected)
    assert workers[0].wait() == -signal.SIGKILL

    monkeypatch.setattr(cluster, "_SECONDS_TO_CONNECT", 3)
    with pytest.raises(InputError, match="scheduler was lost"):
        run("none", scheduler, scheduler=address)
    resumed = run("none", workers=1)
    assert resumed.computed <= 24 - 4
    pd.testing.assert_frame_equal(resumed.table, expected)


def test_the_manuals_example_with_a_default_client(study, monkeypatch):
    """A local cluster of one process stands in for SLURM's."""
    page = (Path(__file__).parents[2] / "docs" / "studies.md").read_text()
    example = page.partition("## On a cluster")[2].split("```")[1].removeprefix("python notest")
    monkeypatch.chdir(study.parent)
    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as local:
        monkeypatch.setattr(local, "scale", lambda jobs: None)
        stand_in = SimpleNamespace(SLURMCluster=lambda **_: local)
        monkeypatch.setitem(sys.modules, "dask_jobqueue", stand_in)
        exec(example, names := {"bayesid": bayesid})
        default_client().close()
        monkeypatch.delattr(local, "scale")
    assert (names["result"].folder / "study.nc").is_file()


def test_a_scheduler_that_does_not_answer(study, monkeypatch):
    monkeypatch.setattr(cluster, "_SECONDS_TO_CONNECT", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            run_study(study, scheduler=f"tcp://127.0.0.1:{closed.getsockname()[1]}")


def test_without_dask_the_error_says_what_to_install(study, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"bayesid\[dask\]"):
        run_study(study, scheduler="never used")


def test_a_worker_with_another_version_computes_nothing(study):
    cell = replace(next(iter(read_plan(study))), version="0.0.0")
    assert "0.0.0" in compute(cell)["error"]
