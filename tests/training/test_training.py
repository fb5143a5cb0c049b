"""What training computes: its levels, its losses and the average of its weights."""

import keras
import numpy as np
import pytest
import tensorflow as tf
from helpers import BARE, FIXTURES, flat, snr_db

from wavegrad_tf import InputError, NoiseSchedule, Vocoder, WaveGrad, load_dataset
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.diffusion.levels import draw_levels
from wavegrad_tf.legacy.loss import _pulses, spectral_distance
from wavegrad_tf.model import stored
from wavegrad_tf.training.updates import default_optimizer


def stored_config(name):
    return stored.read_config(stored.model_file(FIXTURES / name))


def levels(config, count):
    draw = tf.function(lambda seeds: draw_levels(config.diffusion, seeds), autograph=False)
    return map(np.asarray, draw(tf.range(count, dtype=tf.int64)))


def test_levels_are_drawn_segment_by_segment():
    _, level, spread = levels(BARE, 4000)
    np.testing.assert_allclose(level**2 + spread**2, 1, atol=1e-6)
    edges = np.append(1, NoiseSchedule.named("training-1000").levels)
    assert edges[-1] <= level.min() and level.max() <= 1 and len(set(level)) > 3000
    shares = np.histogram(level, edges[::-250])[0] / len(level)
    np.testing.assert_allclose(shares, 0.25, atol=0.025)


def test_a_discrete_index_runs_from_1_to_n_and_has_its_own_level():
    config = BARE.replace(conditioning="discrete")
    index, level, spread = levels(config, 500)
    assert set(index) == {1, 2, 3, 4, 5, 6}
    wanted = NoiseSchedule.named("manual-6").levels[index.astype(int) - 1]
    np.testing.assert_allclose([level, spread], [wanted, np.sqrt(1 - wanted**2)], rtol=1e-5)


def test_the_loss_is_l1_on_the_noise_that_was_mixed_in(batch, monkeypatch):
    def oracle(noisy, mel, level):
        return (noisy - level[:, None] * batch[1]) / tf.sqrt(1 - level[:, None] ** 2)

    def loss(network):
        model = WaveGrad(BARE, averaged=False)
        model.compile()
        monkeypatch.setattr(model.network, "call", network)
        return float(model.test_step(batch)["loss"])

    assert loss(oracle) < 1e-3
    assert loss(lambda noisy, *_: 0 * noisy) == pytest.approx(np.sqrt(2 / np.pi), abs=0.04)


def test_the_spectral_loss_is_1_for_a_network_that_does_nothing(batch):
    config, clean = stored_config("v1/mobile/run"), batch[1]
    start = clean + np.random.default_rng(0).normal(0, 0.02, clean.shape).astype(np.float32)
    np.testing.assert_allclose(spectral_distance(config, clean, start, start), 1, atol=1e-4)
    assert np.mean(spectral_distance(config, clean, 2 * start - clean, start)) > 1.5
    assert np.mean(spectral_distance(config, clean, clean, start)) < 0.5


def test_the_pulse_term_tells_smeared_pulses_from_late_ones():
    time, harmonics = np.arange(9600) / 24_000, np.arange(1, 80)[:, None]
    angles = 2 * np.pi * 125 * harmonics * time

    def pulses(phases):
        return _pulses(np.float32(0.01 * np.cos(angles + phases).sum(0))[None], MelConfig())

    wanted, late = pulses(0), pulses(2.0 * harmonics)
    smeared = pulses(np.random.default_rng(0).uniform(0, 2 * np.pi, harmonics.shape))
    assert np.mean((late - wanted) ** 2) < 0.1 * np.mean((smeared - wanted) ** 2)


def test_the_average_is_not_trainable():
    model = WaveGrad(BARE)
    assert sum(np.prod(w.shape) for w in model.trainable_weights) == model.count_params()


@pytest.mark.usefixtures("untraced")
def test_fit_learns_and_inference_uses_the_average(data, mel, tmp_path):
    model = WaveGrad(BARE.replace(learning_rate=3e-3))
    model.compile()
    fixed = model.evaluate(data, verbose=0)
    assert model.evaluate(data, verbose=0) == fixed
    history = model.fit(data, epochs=2, steps_per_epoch=60, validation_data=data, verbose=0).history
    assert history["val_loss"][1] < history["val_loss"][0] < 0.7 * fixed and model.step == 120

    model.save(tmp_path / "m.keras")
    loaded = keras.saving.load_model(tmp_path / "m.keras")
    assert loaded.optimizer.iterations.numpy() == loaded.step == 120
    assert np.array_equal(flat(loaded.network), flat(model.network))
    assert not np.allclose(flat(model.average), flat(model.network))
    assert np.array_equal(flat(model.for_inference().network), flat(model.average))
    assert np.array_equal(
        Vocoder.load(tmp_path / "m.keras")(mel), Vocoder(model.for_inference())(mel)
    )


def test_the_average_follows_the_weights(batch):
    model = WaveGrad(BARE.replace(average_decay=0.15))
    model.compile("sgd", run_eagerly=True)
    wanted = flat(model.network)
    for decay in (0, 0.1, 0.15):
        model.train_on_batch(*batch)
        wanted = decay * wanted + (1 - decay) * flat(model.network)
    np.testing.assert_allclose(flat(model.average), wanted, atol=1e-6)


@pytest.mark.parametrize(
    "config",
    [
        BARE.replace(conditioning="discrete", schedule="fibonacci-25", hop=32, factors=[32]),
        stored_config("v2/mobile/run").replace(loss="noise"),  # A refiner, on another mel.
    ],
    ids=["discrete", "refiner"],
)
@pytest.mark.slow
@pytest.mark.usefixtures("untraced")
def test_each_variant_trains_and_samples(corpus, config):
    model = WaveGrad(config)
    before = flat(model.network)
    model.compile()
    history = model.fit(load_dataset(corpus, model.config), steps=2, verbose=0).history
    assert history["skipped"] == [0] and 0 < history["loss"][0] < 5
    assert not np.array_equal(flat(model.network), before)
    vocoder = Vocoder(model)
    mel = vocoder.mel(corpus / "clip0.wav")
    trained = vocoder(mel)
    model.adopt(WaveGrad(model.config).denoiser)  # Its first weights again.
    assert len(trained) == len(mel) * model.config.mel.hop and snr_db(trained, vocoder(mel)) < 100


def test_the_learning_rate_warms_up_and_decays():
    optimizer = default_optimizer(
        BARE.replace(learning_rate=1, warmup_steps=9, decay_steps=109).training
    )
    rates = [float(optimizer._learning_rate(step)) for step in (0, 9, 59, 109, 500)]
    assert rates == pytest.approx([0.1, 1, 0.51, 0.02, 0.02], abs=1e-5)


def test_data_of_another_config_is_refused(data):
    model = WaveGrad(BARE.replace(mels=16))
    model.compile()
    with pytest.raises(InputError, match="give load_dataset this model's config"):
        model.fit(data, steps=1, verbose=0)
