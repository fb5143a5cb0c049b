"""Nothing lost: runs that are stopped, damaged or contested."""

import errno
import functools
import os
import shutil
import signal
import zipfile
from unittest import mock

import keras
import numpy as np
import pytest
from helpers import BARE

from wavegrad_tf import Checkpoints, InputError, InputWarning, WaveGrad
from wavegrad_tf.model.stored import list_checkpoints

pytestmark = pytest.mark.slow


@functools.cache
def traced(config):
    model = WaveGrad(config)
    model.compile()
    variables = [*model.weights, *model.optimizer.variables]
    return model, [(variable, variable.numpy()) for variable in variables]


def as_new(config=BARE):
    """One model serves many tests, as tracing its step costs more than they do."""
    model, first_values = traced(config)
    for variable, value in first_values:
        variable.assign(value)
    model.set_weights([variable.numpy() for variable in model.weights])
    return model


def fit(data, folder, *callbacks, config=BARE, optimizer=None, **more):
    model = WaveGrad(config) if optimizer else as_new(config)
    if optimizer:
        model.compile(optimizer, run_eagerly=True)
    callbacks = [Checkpoints(folder, every=4, keep=2), *callbacks]
    model.fit(data, **{"epochs": 3, "steps_per_epoch": 5, **more}, callbacks=callbacks, verbose=0)
    return model


def same(a, b):
    return all(map(np.array_equal, a.get_weights(), b.get_weights()))


def at_step(step, action):
    class Once(keras.callbacks.Callback):
        def on_train_batch_begin(self, batch, logs=None):
            if self.model.step == step - 1:
                action()

    return Once()


@pytest.fixture(scope="module")
def finished(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    model = fit(data, folder, validation_data=data)
    traced.cache_clear()  # This one stays as it is.
    return model, folder


@pytest.fixture
def run(finished, tmp_path):
    return shutil.copytree(finished[1], tmp_path / "run")


def test_the_last_few_and_the_best_are_kept(finished):
    model, folder = finished
    assert list(list_checkpoints(folder)) == [15, 12] and same(WaveGrad.load(folder), model)
    best = 5 * (1 + np.argmin(model.history.history["val_loss"]))
    assert WaveGrad.load(folder / "best.keras").step == best


def test_ctrl_c_saves_first_and_the_run_goes_on_exactly(data, finished, tmp_path):
    with pytest.raises(KeyboardInterrupt), pytest.warns(InputWarning, match="step 7 is saved"):
        fit(data, tmp_path, at_step(7, lambda: signal.raise_signal(signal.SIGINT)))
    assert WaveGrad.load(tmp_path).step == 7
    losses = []
    noting = keras.callbacks.LambdaCallback(
        on_train_batch_end=lambda _, logs: losses.append(logs["loss"])
    )
    resumed = fit(data, tmp_path, noting)
    assert same(resumed, finished[0]) and resumed.history.epoch == [1, 2]
    assert len(losses) >= 8 and np.isfinite(losses).all()  # It began in mid-epoch.


def test_a_damaged_checkpoint_falls_back_to_the_one_before(data, finished, run):
    newest = list_checkpoints(run)[15]
    content = bytearray(newest.read_bytes())
    content[len(content) // 2] ^= 1
    newest.write_bytes(content)
    with pytest.warns(InputWarning, match="00000015.keras is damaged"):
        assert WaveGrad.load(run).step == 12
    with pytest.warns(InputWarning, match="damaged"):
        assert same(fit(data, run), finished[0])
    assert same(WaveGrad.load(run), finished[0])


def test_a_full_disk_leaves_the_last_good_checkpoint(data, finished, run, monkeypatch):
    def half(self, path, **_):
        path.write_bytes(b"half")
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr(keras.Model, "save", half)
    with pytest.raises(OSError, match=r"No space left on device.*step-00000016"):
        fit(data, run, epochs=4)
    assert len(os.listdir(run / "checkpoints")) == 2 and same(WaveGrad.load(run), finished[0])


def test_a_second_trainer_is_refused(data, run):
    with Checkpoints(run).claim(), pytest.raises(InputError, match="another trainer"):
        fit(data, run)


@pytest.mark.parametrize(
    ("how", "reason"),
    [
        ({"config": BARE.replace(fmin_hz=50)}, r"mel\.fmin_hz is 20\.0, not 50\.0"),
        ({"config": BARE.replace(wave_channels=6)}, r"network\.wave_channels is 4, not 6"),
        ({"optimizer": "sgd"}, "another optimizer"),
        ({"optimizer": "adamw"}, "another optimizer, Adam"),  # Its variables have the same shapes.
    ],
)
def test_resuming_as_another_model_is_refused(data, run, how, reason):
    with pytest.raises(InputError, match=reason):
        fit(data, run, **how)


@pytest.mark.parametrize(
    "settings", [{"learning_rate": 1e-5}, {"learning_rate": 1e-5, "warmup_steps": 2}]
)
def test_the_learning_rate_may_change_and_the_optimizer_keeps_its_state(
    data, finished, run, settings
):
    optimizer = fit(data, run, config=BARE.replace(settings)).optimizer
    assert float(optimizer.learning_rate) == pytest.approx(1e-5) and int(optimizer.iterations) == 15
    assert np.array_equal(optimizer.variables[-1], finished[0].optimizer.variables[-1])


def test_a_rate_that_a_callback_lowered_stays_unless_another_is_compiled(data, tmp_path):
    lower = keras.callbacks.LearningRateScheduler(lambda _: 1e-3)
    fit(data, tmp_path, lower, optimizer=keras.optimizers.Adam(1e-2), epochs=1)
    for compiled, wanted in ((1e-2, 1e-3), (1e-5, 1e-5)):
        model = fit(data, tmp_path, optimizer=keras.optimizers.Adam(compiled), epochs=1)
        assert float(model.optimizer.learning_rate) == pytest.approx(wanted)


def test_the_best_by_validation_outlives_a_sitting_without_it(data, run):
    best = (run / "best.keras").read_bytes()
    assert fit(data, run, epochs=4).step == 20 and (run / "best.keras").read_bytes() == best


def test_a_failing_disk_is_not_taken_for_a_damaged_checkpoint(data, run, monkeypatch):
    monkeypatch.setattr(zipfile.ZipFile, "testzip", mock.Mock(side_effect=OSError(errno.EIO, "")))
    with pytest.raises(OSError, match="Errno 5"):
        fit(data, run)


def test_steps_that_are_past_are_refused_and_undone_ones_announced(data, run):
    model = as_new()
    model.progress.step.assign(99)
    with pytest.raises(InputError, match="at step 99 already"):
        model.fit(data, steps=5, verbose=0)
    with pytest.warns(InputWarning, match="at step 99, and goes back"):
        model.fit(data, steps=15, callbacks=[Checkpoints(run)], verbose=0)


def test_a_data_set_of_ones_own_resumes_too(data, run):
    model = fit(data.take(5), run, epochs=4, steps_per_epoch=None)
    assert model.step == int(model.optimizer.iterations) == 20 and model.history.epoch == [3]


def test_a_diverged_run_says_so_keeps_its_last_good_checkpoint_and_fails(
    cli, corpus, finished, run
):
    wild = ["--set", "learning_rate=1e4", "--set", "clip_norm=0", "--checkpoint-every", 20]
    for steps in (16, 900):  # Also where the step that kills the weights is the last.
        status, out, err = cli("train", corpus, "--run", run, "--steps", steps, *wild)
        assert status == 1 and "error: the run has diverged" in err and "0.0000" not in out
        assert same(WaveGrad.load(run), finished[0])


def test_an_epoch_without_a_finite_loss_fails(data, tmp_path):
    bad = data.take(3).map(lambda mel, audio: (mel, audio * np.nan))
    with pytest.raises(FloatingPointError, match="3 steps in a row"):
        fit(bad, tmp_path, steps_per_epoch=None)
    assert not list_checkpoints(tmp_path)
