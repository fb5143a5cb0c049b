import gc
import os
import signal

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
os.environ.setdefault("OMP_NUM_THREADS", "1")  # NumPy's and PyTorch's idle threads would spin.
os.environ.setdefault("TF_NUM_INTRAOP_THREADS", "1")  # Each core has a worker of its own.
# XLA still checks and rewrites each graph. Only its machine code, which runs once, is not tuned.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0")

import numpy as np
import pytest
import soundfile
import tensorflow as tf
from helpers import BARE, TINY, lively, needs, needs_program, voice
from hypothesis import HealthCheck, settings
from tensorflow.python.util import tf_stack

from wavegrad_tf import Vocoder, load_dataset
from wavegrad_tf.cli import bars
from wavegrad_tf.cli.main import main
from wavegrad_tf.exporting import export_saved_model
from wavegrad_tf.runtimes import keras_model

# Before any op runs: the tests of MirroredStrategy need two devices.
tf.config.set_logical_device_configuration(
    tf.config.list_physical_devices("CPU")[0], [tf.config.LogicalDeviceConfiguration()] * 2
)

signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job would ignore Ctrl-C.

gc.set_threshold(100_000, 20, 20)  # Tracing makes millions of objects that are no garbage.

# TensorFlow records the whole stack for each op that it traces, which is a sixth of the tracing.
ONE_STACK = tf_stack.extract_stack()
tf_stack.extract_stack = lambda stacklevel=1: ONE_STACK

# As in our own pipeline, so in those of the tests and of Keras: closing a tuned one may stall.
UNTUNED = tf.data.Options()
UNTUNED.autotune.enabled = False
with_debug_options = tf.data.Dataset._apply_debug_options
tf.data.Dataset._apply_debug_options = lambda self: with_debug_options(self).with_options(UNTUNED)

settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


def pytest_collection_modifyitems(items):
    """Files with slow tests come first, so that the workers finish together."""
    slow = {item.path for item in items if item.get_closest_marker("slow")}
    items.sort(key=lambda item: item.path not in slow)


@pytest.fixture
def untraced(monkeypatch):
    """A `Vocoder` that the test makes speaks a whole mel op by op, in a tenth of a trace's time.

    For tests that speak once or twice, and are not about that graph.
    """

    def eagerly(function, *specs, traced=keras_model._traced):
        if getattr(function, "__name__", "") == "_step":
            return traced(function, *specs)
        return lambda *given: function(*map(tf.convert_to_tensor, given, (s.dtype for s in specs)))

    monkeypatch.setattr(keras_model, "_traced", eagerly)


@pytest.fixture(scope="session")
def corpus(tmp_path_factory):
    """Six short recordings at the tiny models' rate."""
    folder = tmp_path_factory.mktemp("corpus")
    for i in range(6):
        soundfile.write(folder / f"clip{i}.wav", voice(0.5 + 0.1 * i, seed=i), 8000, "FLOAT")
    return folder


@pytest.fixture(scope="module")
def data(corpus):
    return load_dataset(corpus, BARE)


@pytest.fixture(scope="module")
def batch(corpus):
    return next(iter(load_dataset(corpus, BARE, 8)))


@pytest.fixture(scope="session")
def model():
    return lively(TINY)


@pytest.fixture(scope="session")
def model_file(model, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "tiny.keras"
    model.save(path)
    return path


@pytest.fixture(scope="session")
def vocoder(model):
    return Vocoder(model)


@pytest.fixture(scope="session")
def mel(vocoder):
    frames = vocoder.mel(voice(0.6), 8000)
    frames.flags.writeable = False
    return np.asarray(frames)


@pytest.fixture(scope="session")
def version(model, tmp_path_factory):
    """The folder of the model as a SavedModel."""
    return export_saved_model(model, tmp_path_factory.mktemp("export"), max_seconds=1)


@pytest.fixture(scope="session")
def signatures(version):
    module = tf.saved_model.load(str(version))
    yield module.signatures


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs a command in this process, and returns its status, output and errors."""

    monkeypatch.setattr(bars, "SECONDS_BETWEEN_LINES", 3600)  # However slow the machine is.

    def run(*words):
        capsys.readouterr()
        status = main([str(word) for word in words])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def ffmpeg():
    return needs_program("ffmpeg")


@pytest.fixture(scope="module")
def browser():
    with needs("playwright.sync_api").sync_playwright() as driver:
        flags = ["--disable-background-networking", "--disable-component-update"]
        yield driver.chromium.launch(executable_path=needs_program("chromium"), args=flags)


@pytest.fixture
def phone(browser):
    """A browser tab at a phone's size, in which no script may fail."""
    errors = []
    with browser.new_context(viewport={"width": 375, "height": 700}, has_touch=True) as context:
        page = context.new_page()
        page.on("pageerror", errors.append)
        yield page
    assert not errors
