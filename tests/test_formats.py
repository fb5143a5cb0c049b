"""What each release stored must open whole in this one.

Each folder in `fixtures` was written by the release of its time. Never write one again: when a
format changes, add a folder.
"""

import io
import shutil
import types
import zipfile

import h5py
import keras
import numpy as np
import pytest
import tensorflow as tf
from helpers import FIXTURES, flat, snr_db

from wavegrad_tf import Checkpoints, NoiseSchedule, Vocoder, WaveGrad, load_dataset
from wavegrad_tf.harmonic.neighbours import Complex

RUNS = ["v1", "v1/mobile", "v2", "v2/mobile", "v3/paper"]
# A release's run and its model speak alike, so one of them is heard.
MODELS = ["v1/saved_model", "v1/model.tflite", *(f"{own}/run" for own in RUNS)]
V3 = FIXTURES / "v3"
CHECKPOINT = V3 / "run" / "checkpoints" / "step-00000002.keras"


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.usefixtures("untraced")
def test_a_model_gives_the_same_audio(name):
    stored = np.load((FIXTURES / name).parent / "expected.npz")
    assert snr_db(stored["audio"], Vocoder.load(FIXTURES / name)(stored["mel"], seed=1)) > 60


@pytest.mark.parametrize("name", ["v1", "v2", "v3/paper", "v3"])
def test_a_model_is_the_one_that_its_run_speaks_with(name):
    model, run = (WaveGrad.load(FIXTURES / name / own) for own in ("model.keras", "run"))
    assert model.config == run.config and np.array_equal(flat(model.denoiser), flat(run.denoiser))


def resumed(folder, tmp_path, steps, *callbacks):
    run = shutil.copytree(folder / "run", tmp_path / "run")
    model = WaveGrad(WaveGrad.load(run).config)
    model.compile(run_eagerly=True)
    data = load_dataset(folder / "shards", model.config)
    model.fit(data, steps=steps, callbacks=[Checkpoints(run), *callbacks], verbose=0)
    return model


@pytest.mark.parametrize("name", RUNS)
def test_a_run_goes_on_with_its_prepared_data(name, tmp_path):
    wanted = np.load(FIXTURES / name / "expected.npz")["kernel_at_step_3"]
    model = resumed(FIXTURES / name, tmp_path, 3)
    np.testing.assert_allclose(model.network.mel_conv.kernel, wanted, atol=1e-5)


@pytest.mark.parametrize("name", ["whole.tflite", "stream.tflite", "model.onnx", "saved_model"])
def test_an_export_speaks_and_streams_as_it_did(name):
    stored, vocoder = np.load(V3 / "exports" / "expected.npz"), Vocoder.load(V3 / "exports" / name)
    mel, long = stored["mel"], vocoder(np.tile(stored["mel"], (22, 1)))
    assert snr_db(stored[name], vocoder(mel)) > 40  # The choice of a phase magnifies rounding.
    assert vocoder.look_ahead() == stored[f"{name} look-ahead"]
    assert len(long) == 22 * len(stored[name])
    streamed = np.concatenate(list(vocoder.stream([mel], block_frames=8)))
    for route, made in (("streamed", streamed), ("long", long[-1600:])):
        wanted = stored[f"{name} {route}"]
        if name in ("whole.tflite", "model.onnx"):  # Their windows are now joined without a dip.
            assert len(made) == len(wanted) and abs(20 * np.log10(made.std() / wanted.std())) < 1
        else:
            assert snr_db(wanted, made) > 40


@pytest.mark.usefixtures("untraced")
def test_a_harmonic_model_its_run_and_its_export_of_version_4_are_as_they_were(tmp_path):
    folder = FIXTURES / "v4"
    stored = np.load(folder / "expected.npz")
    assert snr_db(stored["audio"], Vocoder.load(folder / "model.keras")(stored["mel"], seed=1)) > 40
    assert snr_db(stored["streamed"], Vocoder.load(folder / "stream.tflite")(stored["mel"])) > 40
    kernel = resumed(folder, tmp_path, 3).network.level_in.kernel
    np.testing.assert_allclose(kernel, stored["kernel_at_step_3"], atol=1e-5)


def weights_file(path):
    with zipfile.ZipFile(path) as archive:
        return archive.read("model.weights.h5")


def arrays(path):
    """All that a `.keras` file holds, by name, but for the metrics of an epoch."""
    with h5py.File(io.BytesIO(weights_file(path))) as store:
        store.visit((names := []).append)
        return {
            name: store[name][()]
            for name in names
            if isinstance(store[name], h5py.Dataset) and "metrics" not in name
        }


def migrations(old, new):
    """How many of version 3's harmonic arrays took another shape. Each other must be the same."""
    old, new = arrays(old), arrays(new)
    assert old.keys() == new.keys()
    changed = [name for name in old if old[name].shape != new[name].shape]
    assert all(np.array_equal(old[name], new[name]) for name in old.keys() - set(changed))
    for name in changed:
        assert any(part in name for part in ("/top/", "/describe/", "optimizer/")), name
        before, after = old[name], new[name]
        if after.size > before.size:  # The new descriptor has no effect.
            assert np.array_equal(after[:, :, :-1], before) and not after[:, :, -1].any()
        elif after.size * 8 == before.size:  # The same answer, where eight bins are alike.
            means = np.random.default_rng(0).normal(size=(4, len(after) // 4))
            wanted = means.repeat(8, axis=0).ravel() @ before
            np.testing.assert_allclose(means.ravel() @ after, wanted, rtol=1e-4, atol=1e-7)
        else:
            np.testing.assert_allclose(after, np.mean(np.split(before, 32, -1), 0), atol=1e-7)
    return len(changed)


# `describe`'s kernel, and the wide patches' three kernels and last bias.
MIGRATED = 5


@pytest.mark.usefixtures("untraced")
def test_a_harmonic_model_of_version_3_keeps_every_other_weight_and_speaks(tmp_path):
    (model := WaveGrad.load(V3 / "model.keras")).save(tmp_path / "m.keras")
    assert migrations(V3 / "model.keras", tmp_path / "m.keras") == MIGRATED
    stored = np.load(V3 / "expected.npz")
    made = Vocoder(model)(stored["mel"], seed=1)
    assert len(made) == len(stored["audio"])
    assert abs(20 * np.log10(made.std() / stored["audio"].std())) < 2


def test_keras_loads_it_with_its_average_and_adams_two_moments(tmp_path):
    keras.saving.load_model(CHECKPOINT).save(tmp_path / "m.keras")
    assert migrations(CHECKPOINT, tmp_path / "m.keras") == 4 * MIGRATED


def test_its_weights_alone_load_into_a_new_model(tmp_path):
    (tmp_path / "m.weights.h5").write_bytes(weights_file(CHECKPOINT))
    model = WaveGrad(WaveGrad.load(CHECKPOINT).config)
    model.compile()
    model.load_weights(tmp_path / "m.weights.h5")
    model.save(tmp_path / "m.keras")
    assert migrations(CHECKPOINT, tmp_path / "m.keras") == 4 * MIGRATED


def test_keras_loads_it_as_the_frozen_last_layer_of_a_compiled_model(tmp_path):
    (tts := keras.saving.load_model(V3 / "nested.keras")).save(tmp_path / "m.keras")
    assert migrations(V3 / "nested.keras", tmp_path / "m.keras") == MIGRATED
    assert tts.optimizer.iterations == 1


def test_keras_loads_it_as_a_layer_that_the_larger_model_trains(tmp_path):
    (tts := keras.saving.load_model(V3 / "trained_within.keras")).save(tmp_path / "m.keras")
    assert migrations(V3 / "trained_within.keras", tmp_path / "m.keras") == 3 * MIGRATED
    assert tts.optimizer.iterations == 1


def test_its_run_goes_on_from_those_weights_and_moments(tmp_path):
    def save(_):
        saver.model.save(tmp_path / "m.keras")

    model = resumed(V3, tmp_path, 3, saver := keras.callbacks.LambdaCallback(on_train_begin=save))
    assert migrations(CHECKPOINT, tmp_path / "m.keras") == 4 * MIGRATED
    assert model.step == model.optimizer.iterations == WaveGrad.load(tmp_path / "run").step == 3
    assert not np.array_equal(flat(model.network), flat(WaveGrad.load(CHECKPOINT).network))


def test_its_network_gives_the_same_on_the_low_bins():
    """Of random inputs, so that the prior has no part in it."""
    stored, network = np.load(V3 / "low_bins.npz"), WaveGrad.load(V3 / "model.keras").denoiser
    given = types.SimpleNamespace(**{name: tf.constant(stored[name]) for name in stored})
    descriptors = np.pad(stored["descriptors"], [(0, 1), (0, 0)], constant_values=1)
    prior = types.SimpleNamespace(
        bins=8, features=lambda: given.features, descriptors=lambda: descriptors
    )
    white = Complex(given.real, given.imaginary)
    drift, spread = Complex(tf.cos(given.angle), tf.sin(given.angle)), tf.sqrt(1 - given.level**2)
    hidden = network.encode(white, tf.constant(np.hypot(*white)), given.misfit / spread, drift)
    hidden = network.trunk(hidden + network.condition(prior), given.level, spread, False)
    assert snr_db(stored["output"], network.decode(hidden, white, drift).numpy()) > 90


def test_a_schedule_has_the_same_betas():
    assert NoiseSchedule.load(FIXTURES / "v1" / "schedule.json").betas == (1e-4, 0.02, 0.6)
