"""`pip install ./tflite`: built as pip builds it, and run with only its own dependencies."""

import importlib.metadata
import shutil
import tomllib

import numpy as np
import pytest
import soundfile
from helpers import READY, ROOT, python, shared, snr_db
from packaging.requirements import Requirement

from wavegrad_tf import Vocoder

pytestmark = pytest.mark.slow


def with_dependencies(requirements):
    for own in map(Requirement, requirements):
        if not own.marker or own.marker.evaluate({"extra": ""}):
            yield (distribution := importlib.metadata.distribution(own.name))
            yield from with_dependencies(distribution.requires or [])


@pytest.fixture(scope="module")
def packages(tmp_path_factory):
    clone, packages = tmp_path_factory.mktemp("clone"), tmp_path_factory.mktemp("packages")
    for folder in ("tflite", "wavegrad_tf"):
        shutil.copytree(ROOT / folder, clone / folder, ignore=shutil.ignore_patterns("build"))
    flags = ["--no-deps", "--no-build-isolation", "--no-index", "--target", packages]
    result = python("-m", "pip", "install", clone / "tflite", *flags)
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


def test_its_runner_has_sessions_and_it_is_small(packages):
    code = """
import importlib.util, numpy, wavegrad_lite
assert not any(map(importlib.util.find_spec, ["tensorflow", "scipy", "wavegrad_tf"]))
session = wavegrad_lite.Runner().session(sample_rate=8000, dtype="mulaw")
assert len(session.push(numpy.full((441, 80), -11.0))) + len(session.flush()) == 40_960
try:
    wavegrad_lite.Runner.load(mel="rayhane")
except wavegrad_lite.InputError as error:
    print(error)
"""
    result = alone(packages, "-c", code)
    assert result.returncode == 0 and "another kind of mel" in result.stdout, result.stderr
    paths = (path for top in packages.iterdir() for path in (top, *top.resolve().rglob("*")))
    assert sum(path.stat().st_size for path in paths if path.is_file()) < 200e6
