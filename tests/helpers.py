"""Tiny models and signals that the tests share."""

import contextlib
import functools
import http.server
import importlib.util
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path
from unittest import mock

import keras
import numpy as np
import pytest
import tensorflow as tf
from ai_edge_litert import schema_py_generated as schema

from wavegrad_tf import Config, WaveGrad
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.core.mel.bands import to_log
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.model.presets import PRESETS
from wavegrad_tf.training.strategies import make_strategy

ROOT = Path(__file__).parents[1]
EXAMPLE = ROOT / "examples" / "speech.flac"
READY = ROOT / "tflite" / "models" / "tacotron2.tflite"  # `speech`, int8, for Tacotron 2.
FIXTURES = ROOT / "tests" / "fixtures"

RUNNER = ROOT / "tflite" / "runner.py"

TINY_SETTINGS = {
    "mel": {"sample_rate": 8000, "fft": 128, "window": 96, "hop": 24, "mels": 20},
    "network": {
        "factors": [4, 3, 2],
        "mel_channels": 16,
        "up_channels": [16, 16, 4],
        "up_dilations": [[1, 2, 4, 8], [1, 2, 1, 2], [2, 1, 2, 1]],
        "wave_channels": 4,
        "down_channels": [6, 16],
        "down_dilations": [[1, 2, 4], [1, 2, 4]],
    },
    "training": {"crop_frames": 12, "batch_size": 4},
}
TINY = Config.from_dict(TINY_SETTINGS)
# One UBlock, for where the network does not matter: tracing a step costs time for each weight.
ONE_BLOCK = {"factors": [24], "up_channels": [8], "up_dilations": [[1, 2, 1, 2]]}
ONE_BLOCK |= {"down_channels": [], "down_dilations": []}
BARE = TINY.replace(ONE_BLOCK)
# Two tiers of patches, and two wide ones above them.
HARMONIC = PRESETS["harmonic"].replace(
    mel=TINY.mel,
    network={"width": 8, "blocks": 2, "patches": [[2, 4], [4, 2]]},
    training={"crop_frames": 16, "warmup_steps": 0},
    diffusion={"schedule": [0.1, 0.5], "consistency": 2, "restorer": False},
)

# Another rate, hop, framing and band count than theirs, and an FFT that is no power of two.
FOREIGN = MelConfig(7000, fft=120, window=120, hop=32, mels=16, framing="shifted", log="log10")

# What LiteRT's GPU accelerator took whole, in `make runtime-gpu`.
DELEGATED = """ABS ADD AVERAGE_POOL_2D CONCATENATION CONV_2D COS DEPTHWISE_CONV_2D DEQUANTIZE DIV
EXP FLOOR FULLY_CONNECTED LEAKY_RELU LESS LOG LOGISTIC MAXIMUM MEAN MINIMUM MUL NEG PAD REDUCE_MAX
RELU RELU_N1_TO_1 RESHAPE RSQRT SELECT_V2 SIN SLICE SOFTMAX SQRT SQUARE STRIDED_SLICE SUB SUM TANH
TRANSPOSE""".split()


def lively(config, seed=0):
    """A model in which every weight matters: no zero biases, no equal taps, no faint last conv."""
    model, rng = WaveGrad(config, seed, averaged=False), np.random.default_rng(seed)
    model.network.set_weights(
        [w + rng.normal(0, 0.03, w.shape) for w in model.network.get_weights()]
    )
    return model


def voice(seconds, rate=8000, seed=0, pitch=140.0):
    """Gliding harmonics below 3.5 kHz with a pulsing level, over faint noise."""
    rng, time = np.random.default_rng(seed), np.arange(round(seconds * rate)) / rate
    phase = 2 * np.pi * pitch * (time + 0.01 * np.sin(6 * time + seed))
    harmonics = sum(np.sin(k * phase) / k**1.5 for k in range(1, int(3200 / pitch)))
    audio = 0.08 * harmonics * (1.05 + np.sin(17 * time + seed))
    return (audio + rng.normal(0, 2e-4, len(time))).astype(np.float32)


def snr_db(wanted, made):
    assert np.shape(wanted) == np.shape(made)
    return 10 * np.log10(np.sum(np.square(wanted)) / (np.sum(np.square(made - wanted)) + 1e-30))


def spectral_distance(wanted, made, config):
    """The mean difference in ln(band), above 16-bit noise. Other phases alone leave about 0.1."""
    ours, theirs = (
        to_log(analyse(x, config.sample_rate, config)[0], config) for x in (wanted, made)
    )
    return np.abs(ours - theirs)[ours > ours.max() - 9 * config.power].mean() / config.power


def shared(name):
    """Sample data that may lie beside the checkout, and is not part of it."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        missing(f"the sample data {name}, beside the checkout,")
    return path


def predicted_mels():
    """Each real acoustic model's mel in the sample data, and its convention."""
    kinds = {"smooth": "tacotron2", "matcha": "matcha", "rayhane": "rayhane"}
    return [
        (p, name) for own, name in kinds.items() for p in sorted(shared(f"mels/{own}").iterdir())
    ]


def python(*words, env=None, **more):
    """Runs a fresh interpreter."""
    command = [sys.executable, *map(str, words)]
    environment = {**os.environ, **(env or {})}
    return subprocess.run(
        command, capture_output=True, text=True, env=environment, timeout=600, **more
    )


def missing(what):
    """Skips the test, except in CI, where all that the tests use must be there."""
    if os.environ.get("WAVEGRAD_TF_CI"):
        pytest.fail(f"{what} is missing")
    pytest.skip(f"{what} is missing", allow_module_level=True)


def needs(module):
    """A module that `make peers` or an extra installs."""
    if not importlib.util.find_spec(module.partition(".")[0]):
        missing(f"{module} (see `make peers`)")
    return importlib.import_module(module)


def needs_program(name):
    return shutil.which(name) or missing(name)


def compile_against_tensorflow(source, target, *more):
    """Builds C++ on the headers and libraries in TensorFlow's wheel."""
    if sys.platform != "linux":
        pytest.skip("needs Linux")
    flags = [*tf.sysconfig.get_compile_flags(), *tf.sysconfig.get_link_flags(), "-DNDEBUG", "-w"]
    flags += ["-pthread", f"-Wl,-rpath,{tf.sysconfig.get_lib()}", *more]
    subprocess.run(
        [needs_program("g++"), ROOT / "tests" / source, "-o", target, *flags], check=True
    )
    return target


def peer(module, *unused):
    """A module of another program, without its package's `__init__` or the `unused` imports.

    Those ask for decoders and models that the parts under test never touch.
    """
    top = module.partition(".")[0]
    if top not in sys.modules:
        spec = importlib.util.find_spec(top)
        if spec is None or not importlib.util.find_spec("torchaudio"):
            missing(f"the peer {top} (see `make peers`)")
        sys.modules[top] = importlib.util.module_from_spec(spec)
    for name in unused:
        sys.modules.setdefault(name, mock.MagicMock())
    # Only torchaudio's Python is needed, and its binary must match PyTorch's build.
    sys.modules.setdefault("torchaudio._extension", mock.Mock(_IS_TORCHAUDIO_EXT_AVAILABLE=False))
    return importlib.import_module(module)


def flat(layer):
    return np.concatenate([weight.ravel() for weight in layer.get_weights()])


def strategy(mirrored=True):
    return make_strategy("mirrored") if mirrored else tf.distribute.get_strategy()


def updated(config, batch, mirrored=False, optimizer=None, start=None, **compile_):
    """The loss of one step, and the change in the weights: with SGD at 1, minus the gradient."""
    with strategy(mirrored).scope():
        model = WaveGrad(config)
        if start:
            model.adopt(start)
        model.compile(optimizer() if optimizer else keras.optimizers.SGD(1.0), **compile_)
    model.progress.loss_scale.assign(1024)
    before = flat(model.network)
    history = model.fit(tf.data.Dataset.from_tensors(batch), verbose=0).history
    assert history["skipped"] == [0]
    return history["loss"][0], flat(model.network) - before


@contextlib.contextmanager
def served(folder, on_result=None):
    """The address of a folder on a loopback server, which hands on what is posted to `result`."""

    class Quiet(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

        def do_POST(self):
            if self.path == "/result":
                on_result(self.rfile.read(int(self.headers["Content-Length"])))
            self.send_error(204)

    handler = functools.partial(Quiet, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


def node_modules():
    """LiteRT's web runtime and TypeScript, which `make peers` puts into the environment."""
    path = Path(sys.prefix, "web", "node_modules")
    return path if path.is_dir() else missing("LiteRT.js (see `make peers`)")


def graphs(path):
    """A TFLite file, and the names of the ops in each of its graphs."""
    flat = schema.ModelT.InitFromPackedBuf(path.read_bytes(), 0)
    names = {code: name for name, code in vars(schema.BuiltinOperator).items()}
    codes = [names[code.builtinCode] for code in flat.operatorCodes]
    return flat, [[codes[op.opcodeIndex] for op in graph.operators] for graph in flat.subgraphs]
