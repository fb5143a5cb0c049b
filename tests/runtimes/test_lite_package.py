"""`pip install ./tflite`: built as pip builds it, and run with only its own dependencies."""

import importlib.metadata
import os
import shutil
import signal
import subprocess
import sys
import time
import tomllib
import zipfile

import numpy as np
import pytest
import soundfile
from helpers import READY, ROOT, needs, python, shared, snr_db, spectral_distance
from packaging.requirements import Requirement

from wavegrad_tf import Vocoder

pytestmark = pytest.mark.slow


def with_dependencies(requirements):
    for own in map(Requirement, requirements):
        if not own.marker or own.marker.evaluate({"extra": ""}):
            yield (distribution := importlib.metadata.distribution(own.name))
            yield from with_dependencies(distribution.requires or [])


def contents(folder):
    paths = filter(os.path.isfile, folder.rglob("*"))
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    clone = tmp_path_factory.mktemp("clone")
    for folder in ("tflite", "wavegrad_tf/core"):
        shutil.copytree(ROOT / folder, clone / folder)
    return clone


@pytest.fixture(scope="module")
def wheel(clone, tmp_path_factory):
    needs("hatchling")
    folder, before = tmp_path_factory.mktemp("wheel"), set(clone.rglob("*"))
    flags = ["--no-deps", "--no-build-isolation", "--no-index", "--wheel-dir", folder]
    result = python("-m", "pip", "wheel", clone / "tflite", *flags)
    assert result.returncode == 0, result.stderr
    assert set(clone.rglob("*")) == before, "building left files in the checkout"
    (wheel,) = folder.iterdir()
    return wheel


@pytest.fixture(scope="module")
def packages(wheel, tmp_path_factory):
    packages = tmp_path_factory.mktemp("packages")
    result = python("-m", "pip", "install", wheel, "--no-deps", "--no-index", "--target", packages)
    assert result.returncode == 0, result.stderr
    needed = tomllib.loads((ROOT / "tflite/pyproject.toml").read_text())["project"]["dependencies"]
    for own in with_dependencies(needed):
        for top in {path.parts[0] for path in own.files} - {"..", "__pycache__"}:
            if not (packages / top).exists():
                (packages / top).symlink_to(own.locate_file(top))
    return packages


def alone(packages, *words, **more):
    """-S leaves site-packages out."""
    return python("-S", *words, env={"PYTHONPATH": str(packages)}, cwd=packages.parent, **more)


def test_the_wheel_is_the_core_unchanged_and_the_ready_files(clone, wheel):
    wanted = contents(clone / "wavegrad_tf" / "core")
    wanted = {name: content for name, content in wanted.items() if "__pycache__" not in name}
    wanted |= {f"models/{name}": own for name, own in contents(clone / "tflite/models").items()}
    with zipfile.ZipFile(wheel) as archive:
        found = {n: archive.read(n) for n in archive.namelist() if ".dist-info/" not in n}
    assert found == {f"wavegrad_lite/{name}": content for name, content in wanted.items()}


def test_it_speaks_a_pytorch_mel_as_the_whole_package_does(packages, tmp_path):
    source, command = shared("mels/smooth/tacotron2-nvidia.pt"), packages / "bin" / "wavegrad-lite"
    result = alone(packages, command, source, "-o", tmp_path / "o.wav")
    assert result.returncode == 0, result.stderr
    vocoder = Vocoder.load(READY, threads=1)
    assert snr_db(vocoder(vocoder.mel(source)), soundfile.read(tmp_path / "o.wav")[0]) > 60
    np.save(tmp_path / "m.npy", np.zeros((9, 7)))
    result = alone(packages, command, tmp_path / "m.npy", "-o", tmp_path / "o.wav")
    assert result.returncode == 1 and "80 bands are needed" in result.stderr.splitlines()[-1]


def test_it_speaks_chunks_from_standard_input(packages, tmp_path):
    vocoder = Vocoder.load(READY, threads=1)
    mel = vocoder.mel(shared("mels/smooth/tacotron2-nvidia.pt"))[:120]
    with (tmp_path / "chunks").open("wb") as file:
        for chunk in np.split(mel, 4):
            np.save(file, chunk.T)
    command = packages / "bin" / "wavegrad-lite"
    with (tmp_path / "chunks").open("rb") as file:
        result = alone(packages, command, "-", "-o", tmp_path / "o.wav", stdin=file)
    assert result.returncode == 0, result.stderr
    assert snr_db(vocoder(mel), soundfile.read(tmp_path / "o.wav")[0]) > 60


def test_a_normalised_mel_is_spoken_and_one_of_no_ready_kind_is_refused(packages, tmp_path):
    vocoder, command = Vocoder.load(READY, threads=1), packages / "bin" / "wavegrad-lite"
    mel = np.load(ROOT / "examples" / "mel.npy")[:60]
    np.save(tmp_path / "stats.npy", statistics := [mel.mean(axis=0), mel.std(axis=0)])
    np.save(tmp_path / "m.npy", (mel - statistics[0]) / statistics[1])
    words = [command, tmp_path / "m.npy", "-o", tmp_path / "o.wav", "--mel"]
    result = alone(packages, *words, f"fastspeech2:{tmp_path / 'stats.npy'}")
    assert result.returncode == 0 and "warning" not in result.stderr, result.stderr
    made = soundfile.read(tmp_path / "o.wav")[0]
    assert spectral_distance(vocoder(mel), made, vocoder.convention) < 0.1
    for more, cause in [
        (["rayhane"], "no file comes ready for this mel, only for tacotron2, matcha"),
        (["matcha", "--model", READY], "made for another mel (tacotron2)"),
    ]:
        result = alone(packages, *words, *more)
        assert result.returncode == 1 and cause in result.stderr.splitlines()[-1]


def test_ctrl_c_gives_one_line_and_leaves_no_partial_file(packages, tmp_path):
    np.save(tmp_path / "m.npy", np.tile(np.load(ROOT / "examples" / "mel.npy"), (60, 1)))
    words = [sys.executable, "-S", packages / "bin" / "wavegrad-lite", "m.npy", "-o", "o.wav"]
    how = {"env": {**os.environ, "PYTHONPATH": str(packages)}, "cwd": tmp_path, "text": True}
    with subprocess.Popen(words, stderr=subprocess.PIPE, **how) as process:
        while not list(tmp_path.glob(".partial-*/*")):
            assert process.poll() is None
            time.sleep(0.02)
        process.send_signal(signal.SIGINT)
        lines = [line for line in process.stderr if not line.startswith("INFO")]
    assert (process.returncode, lines) == (130, ["error: interrupted\n"])
    assert os.listdir(tmp_path) == ["m.npy"]


def test_its_runner_has_sessions_and_it_is_small(packages):
    code = """
import importlib, importlib.util, numpy, pkgutil, wavegrad_lite
assert not any(map(importlib.util.find_spec, ["tensorflow", "scipy", "wavegrad_tf"]))
for module in pkgutil.walk_packages(wavegrad_lite.__path__, "wavegrad_lite."):
    if module.name != "wavegrad_lite.for_torch":
        importlib.import_module(module.name)
session = wavegrad_lite.Runner().session(sample_rate=8000, dtype="mulaw")
assert len(session.push(numpy.full((441, 80), -11.0))) + len(session.flush()) == 40_960
try:
    wavegrad_lite.Runner.load(mel="rayhane")
except wavegrad_lite.InputError as error:
    print(error)
"""
    result = alone(packages, "-c", code)
    assert result.returncode == 0 and "no file comes ready" in result.stdout, result.stderr
    paths = (path for top in packages.iterdir() for path in (top, *top.resolve().rglob("*")))
    assert sum(path.stat().st_size for path in paths if path.is_file()) < 220e6
