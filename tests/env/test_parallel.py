import json
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster

from ies_gym import parallel
from ies_gym.agents import Hedge, HedgedPolicy, benchmark, train_seeds
from tests.commands import run
from tests.small_hubs import stormy_site

pytestmark = pytest.mark.xdist_group("cluster")

LOOPBACK = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
SETTINGS = {"loads": "sampled", "episodes": 40, "seed": 2}


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(n_workers=2, threads_per_worker=2, **LOOPBACK) as running:
        yield running


def scores(results):
    return [policy.model_dump(exclude={"decision_ms"}) for policy in results.policies]


def test_a_worker_that_has_grown_is_replaced_without_a_warning(recwarn):
    def grow(number):
        """The first task sets the size from which joblib measures a worker, at most once a second."""
        if vars(sys).setdefault("first_task", number) != number:
            sys.held = np.ones(45_000_000)
            time.sleep(1.1)
        return number, os.getpid()

    with parallel.workers(2) as mapper:
        numbers, processes = zip(*mapper(grow, range(6)), strict=True)
    assert numbers == tuple(range(6))
    assert len(set(processes)) > 2
    assert not [one for one in recwarn if "worker stopped" in str(one.message)]


def test_local_processes_give_the_same_benchmark():
    policies = ["random", "day-ahead", "pretrained"]
    assert scores(benchmark(policies, jobs=2, **SETTINGS)) == scores(benchmark(policies, **SETTINGS))


def test_a_cluster_gives_the_same_benchmark_though_a_worker_is_killed(cluster, tmp_path):
    here, mark = os.getpid(), tmp_path / "killed"

    def fatal_once(observation):
        if os.getpid() != here and observation[0] == 0.5 and not mark.exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return np.zeros(9)

    policies = ["random", "day-ahead", "pretrained", fatal_once]
    remote = benchmark(policies, scheduler=cluster.scheduler_address, **SETTINGS)
    assert mark.exists()
    assert scores(remote) == scores(benchmark(policies, **SETTINGS))
    with Client(cluster) as client:
        client.wait_for_workers(2)


def test_a_hub_scores_the_same_anywhere(cluster):
    policies = ["random", HedgedPolicy(hedge=Hedge(floors={"battery": {"always": 0.5}}))]
    here, local, remote = (
        scores(benchmark(policies, stormy_site(), loads="actual", split="test", **place))
        for place in ({}, {"jobs": 2}, {"scheduler": cluster.scheduler_address})
    )
    assert here == local == remote


def test_training_seeds_give_the_same_files_anywhere(cluster, tmp_path):
    places = {"here": {}, "local": {"jobs": 2}, "cluster": {"scheduler": cluster.scheduler_address}}
    for name, place in places.items():
        train_seeds([0, 1], "paper", tmp_path / f"{name}.npz", steps=1500, loads="forecast", **place)
    files = [{(tmp_path / f"{name}-seed{seed}.npz").read_bytes() for name in places} for seed in (0, 1)]
    assert [len(versions) for versions in files] == [1, 1]
    assert files[0] != files[1]


def test_a_cluster_gives_the_same_plan(cluster):
    arguments = ["plan", "--method", "ga-pso", "--population", 6, "--iterations", 3, "--json"]
    remote, local = run(*arguments, "--scheduler", cluster.scheduler_address).json, run(*arguments).json
    assert (remote["capacities"], remote["total"]) == (local["capacities"], local["total"])


def test_a_scheduler_that_does_not_answer_is_a_clear_error(monkeypatch):
    monkeypatch.setattr(parallel, "CONNECT_SECONDS", 0.5)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        result = run("benchmark", "--scheduler", f"tcp://127.0.0.1:{silent.getsockname()[1]}")
    assert result.status == 2
    assert "cannot reach a Dask scheduler" in result.err


def test_a_cluster_without_workers_is_a_clear_error(monkeypatch):
    monkeypatch.setattr(parallel, "CONNECT_SECONDS", 2)
    with LocalCluster(n_workers=0, **LOOPBACK) as empty:
        assert "has no workers" in run("benchmark", "--scheduler", empty.scheduler_address).err


def start_benchmark(folder, policy, *more):
    (folder / "policy.py").write_text(policy)
    words = ["-m", "ies_gym.cli", "benchmark", "--policy", f"{folder}/policy.py:act", "--jobs", "2", *more]
    root = Path(parallel.__file__).parent.parent
    return subprocess.Popen([sys.executable, *words], cwd=root, stdout=subprocess.PIPE, text=True)


def test_a_policys_prints_stay_out_of_the_json(tmp_path):
    policy = "import os\nos.write(1, b'x')\ndef act(seen): print('y'); os.write(1, b'z'); return [0] * 9"
    out, _ = start_benchmark(tmp_path, policy, "--json", "--episodes", "1").communicate()
    assert json.loads(out)["episodes"] == 1


def test_prints_stay_off_stdout_in_this_process_too(capsys):
    with parallel.workers() as mapper:
        list(mapper(print, ["chatter"]))
    assert capsys.readouterr() == ("", "chatter\n")


def test_workers_end_with_their_parent(tmp_path):
    policy = f"import time\ndef act(seen): open({str(tmp_path / 'busy')!r}, 'w').close(); time.sleep(100)"
    with start_benchmark(tmp_path, policy) as parent:
        while not (tmp_path / "busy").exists():
            assert parent.poll() is None
            time.sleep(0.1)
        children = psutil.Process(parent.pid).children(recursive=True)
        parent.kill()

    def alive():
        running = psutil.process_iter(["status"])
        return [one for one in running if one in children and one.info["status"] != psutil.STATUS_ZOMBIE]

    deadline = time.monotonic() + 20
    while (left := alive()) and time.monotonic() < deadline:
        time.sleep(0.2)
    for one in left:
        one.kill()
    assert (len(children) >= 2, left) == (True, [])


def test_workers_may_write_to_their_own_copy_of_a_large_array():
    def raised(array):
        array += 1
        return array[0]

    with parallel.workers(2) as mapper:
        assert list(mapper(raised, [np.zeros(10**6)] * 3)) == [1, 1, 1]
