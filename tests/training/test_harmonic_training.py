"""All that `fit` does for the paper's model, it does for a harmonic one."""

import dataclasses
import json

import keras
import numpy as np
import pytest
import tensorflow as tf
from helpers import HARMONIC, flat, lively, snr_db, strategy, updated

from wavegrad_tf import Checkpoints, InputError, WaveGrad, load_dataset
from wavegrad_tf.core.mel.conventions import CONVENTIONS
from wavegrad_tf.harmonic.settings import harmonic_betas

pytestmark = pytest.mark.slow

UNCLIPPED = HARMONIC.replace(clip_norm=0)
ONE_BLOCK = UNCLIPPED.replace(blocks=1)  # It leaves some weights without a gradient.


@pytest.fixture(scope="module")
def crops(corpus):
    return load_dataset(corpus, HARMONIC)


@pytest.fixture(scope="module")
def step(crops):
    """A batch, and what it does to a model in which every weight matters."""
    batch, start = next(iter(crops)), lively(UNCLIPPED).network

    def take(config, **how):
        return updated(config, batch, start=start, **how)

    return take, take(UNCLIPPED, run_eagerly=True)


@pytest.mark.parametrize(
    ("settings", "how", "least_db"),
    [
        ({"xla": True}, {}, 50),
        ({"precision": "bfloat16"}, {}, 20),
        ({"precision": "float16"}, {"mirrored": True}, 30),
    ],
    ids=["xla", "bfloat16", "float16-mirrored"],
)
def test_the_step_is_the_same_however_it_is_run(step, settings, how, least_db):
    take, (wanted_loss, wanted) = step
    loss, change = take(UNCLIPPED.replace(settings), **how)
    assert loss == pytest.approx(wanted_loss, rel=0.01) and snr_db(wanted, change) > least_db


def test_it_learns_and_a_stopped_run_goes_on_exactly(crops, tmp_path):
    whole, resumed = WaveGrad(HARMONIC), WaveGrad(HARMONIC)
    whole.compile()
    before = whole.evaluate(crops, verbose=0)
    whole.fit(crops, steps=60, callbacks=[Checkpoints(tmp_path)], verbose=0)
    whole.fit(crops, steps=120, verbose=0)
    assert whole.evaluate(crops, verbose=0) < 0.9 * before
    resumed.compile()
    resumed.fit(crops, steps=120, callbacks=[Checkpoints(tmp_path)], verbose=0)
    assert all(map(np.array_equal, whole.get_weights(), resumed.get_weights()))


def test_the_samplers_loss_is_the_same_on_replicas_under_xla_and_has_a_gradient(corpus):
    config = ONE_BLOCK.replace(crop_frames=48, consistency=1, schedule=harmonic_betas(2))
    batch, start = next(iter(load_dataset(corpus, config))), lively(config).network
    plain_loss, plain = updated(config, batch, start=start, run_eagerly=True)
    config = config.replace(sampler_loss=30)
    wanted_loss, wanted = updated(config, batch, start=start, run_eagerly=True)
    assert wanted_loss > plain_loss + 1 and snr_db(wanted, plain) < 10
    loss, change = updated(config.replace(xla=True), batch, start=start, mirrored=True)
    assert loss == pytest.approx(wanted_loss, rel=0.01) and snr_db(wanted, change) > 30


def in_convention(corpus, path, **settings):
    """A batch that names a file of mel settings, and the config of a model for that mel."""
    config = ONE_BLOCK.for_mel(dataclasses.replace(HARMONIC.mel, **settings))
    path.write_text(json.dumps(dataclasses.asdict(config.mel)))
    mel, audio = next(iter(load_dataset(corpus, config)))
    return {"mel": mel, "audio": audio, "convention": [str(path)] * len(mel)}, config


def dataset_of(*batches):
    specs = {"mel": tf.TensorSpec([None] * 3), "audio": tf.TensorSpec([None] * 2)}
    specs["convention"] = tf.TensorSpec([None], tf.string)
    return tf.data.Dataset.from_generator(lambda: batches, output_signature=specs)


def test_each_batch_may_name_its_mel_on_replicas_in_validation_and_many_to_a_call(corpus, tmp_path):
    """Against a model for each of those mels, which hand their weights on."""
    own, _ = in_convention(corpus, tmp_path / "own.json")
    other, other_config = in_convention(corpus, tmp_path / "other.json", hop=32, mels=16)
    start = network = lively(ONE_BLOCK).network
    for step, (batch, config) in enumerate([(own, ONE_BLOCK), (other, other_config)]):
        wanted = WaveGrad(config, averaged=False, initialise=False)
        wanted.adopt(network)
        wanted.progress.step.assign(step)
        wanted.compile(keras.optimizers.SGD(0.1), run_eagerly=True)
        wanted.train_on_batch(batch["mel"], batch["audio"])
        network = wanted.network

    with strategy().scope():
        model = WaveGrad(ONE_BLOCK, averaged=False, initialise=False)
        model.adopt(start)
        model.compile(keras.optimizers.SGD(0.1), steps_per_execution=2)
    checked = {"validation_data": dataset_of(other), "validation_steps": 1}
    history = model.fit(dataset_of(own, other), steps_per_epoch=2, verbose=0, **checked).history
    assert model.step == 2
    assert snr_db(flat(network) - flat(start), flat(model.network) - flat(start)) > 50
    wanted_loss = wanted.test_on_batch(other["mel"], other["audio"])
    assert history["val_loss"] == [pytest.approx(wanted_loss, rel=1e-3)]

    mixed = {**own, "convention": own["convention"][:2] + other["convention"][:2]}
    with pytest.raises(InputError, match=r"one convention, not in .*other\.json, .*own\.json"):
        model.fit(dataset_of(mixed), steps_per_epoch=1, verbose=0)


def test_each_of_many_conventions_is_traced_once_and_with_no_warning(monkeypatch, caplog):
    model, traces = WaveGrad(HARMONIC, initialise=False), []
    model.compile()
    monkeypatch.setattr(model, "train_step", lambda data: traces.append(data["convention"]))
    names = [*CONVENTIONS][:8]
    batches = ({"mel": [[[0]]], "audio": [[0]], "convention": [name]} for name in 2 * names)
    model.fit(dataset_of(*batches), steps_per_epoch=16, verbose=0)
    assert traces == names and "retracing" not in caplog.text
