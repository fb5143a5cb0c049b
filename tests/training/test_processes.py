"""Nothing lost: trainers that are killed, alone and in a cluster."""

import json
import os
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
from helpers import BARE

from wavegrad_tf import WaveGrad
from wavegrad_tf.model.stored import list_checkpoints

pytestmark = pytest.mark.slow


@pytest.fixture
def command(corpus, tmp_path):
    (tmp_path / "tiny.json").write_text(json.dumps(BARE.to_dict()))
    words = ["-m", "wavegrad_tf", "train", corpus, "--config", tmp_path / "tiny.json"]
    return lambda run, steps: [
        *map(str, words),
        f"--run={run}",
        f"--steps={steps}",
        "--checkpoint-every=20",
    ]


def wait_for(condition, *processes, seconds=0.05):
    deadline = time.monotonic() + 300
    while not condition():
        assert all(p.poll() is None for p in processes) and time.monotonic() < deadline
        time.sleep(seconds)


def test_killed_in_mid_write_and_terminated_it_ends_as_if_never_stopped(command, cli, tmp_path):
    run = tmp_path / "run"
    with subprocess.Popen([sys.executable, *command(run, 200)]) as process:
        wait_for(lambda: list_checkpoints(run), process)
        wait_for(lambda: any(run.glob("checkpoints/.partial-*")), process, seconds=0.002)
        process.kill()
    killed_at = max(list_checkpoints(run))

    with subprocess.Popen(
        [sys.executable, *command(run, 200)], stdout=subprocess.PIPE, text=True
    ) as process:
        next(line for line in process.stdout if line.startswith("resuming"))
        process.terminate()  # While the first step is traced.
    assert process.returncode == -signal.SIGTERM and max(list_checkpoints(run)) == killed_at + 1

    for folder in (run, tmp_path / "unstopped"):
        assert cli(*command(folder, killed_at + 30)[2:])[0] == 0
    weights = (WaveGrad.load(folder).get_weights() for folder in (run, tmp_path / "unstopped"))
    assert all(map(np.array_equal, *weights))
    assert not list(run.rglob(".partial-*"))


WORKER = """
import sys
import numpy as np
from wavegrad_tf.cli.main import main
from wavegrad_tf.model.wavegrad import WaveGrad
from wavegrad_tf.data.dataset import Crops

fit, batches, out = WaveGrad.fit, Crops.batches, sys.argv.pop(1)

def noting_batches(self, *where):
    dataset = batches(self, *where)
    if len(where) == 3 and self.limit is None:
        np.save(out + "-data.npy", next(iter(dataset))[1])
    return dataset

def noting_fit(self, *args, **kwargs):
    fit(self, *args, **kwargs)
    np.save(out + "-weights.npy", np.concatenate([w.ravel() for w in self.get_weights()]))

WaveGrad.fit, Crops.batches = noting_fit, noting_batches
sys.exit(main())
"""


def test_two_workers_train_as_one_and_survive_a_kill(command, corpus, tmp_path):
    run, workers = tmp_path / "run", []

    def start(steps):
        with (
            socket.create_server(("127.0.0.1", 0)) as a,
            socket.create_server(("127.0.0.1", 0)) as b,
        ):
            cluster = {"worker": [f"127.0.0.1:{s.getsockname()[1]}" for s in (a, b)]}
        for index in (0, 1):
            config = json.dumps({"cluster": cluster, "task": {"type": "worker", "index": index}})
            words = [
                "-c",
                WORKER,
                tmp_path / str(index),
                *command(run, steps)[2:],
                "--valid",
                corpus,
            ]
            env = {**os.environ, "TF_CONFIG": config, "no_proxy": "127.0.0.1"}
            workers.append(subprocess.Popen([sys.executable, *words], env=env))
        return workers[-2:]

    try:
        first = start(10_000)
        wait_for(lambda: list_checkpoints(run), *first)
        for worker in reversed(first):
            worker.kill()
            worker.wait()
        reached = max(list_checkpoints(run))
        assert [worker.wait(300) for worker in start(reached + 30)] == [0, 0]
    finally:
        for worker in workers:
            worker.kill()

    weights, audio = (
        [np.load(tmp_path / f"{i}-{kind}.npy") for i in (0, 1)] for kind in ("weights", "data")
    )
    assert np.array_equal(*weights) and audio[0].shape == (2, 288) and not np.array_equal(*audio)
    assert list(list_checkpoints(run)) == [reached + 30, reached + 20, reached]
    assert len(list((run / "logs").iterdir())) == 2  # The chief's, one for each start.
