"""The training step: what it computes, and that it is the same however it is run."""

import keras
import numpy as np
import pytest
import tensorflow as tf
from helpers import BARE, BARE_MOBILE, TINY, flat, snr_db

from wavegrad_tf import InputError, NoiseSchedule, Vocoder, WaveGrad, load_dataset
from wavegrad_tf import model as model_module
from wavegrad_tf.config import MelConfig
from wavegrad_tf.diffusion.levels import draw_levels
from wavegrad_tf.diffusion.pipeline import Network
from wavegrad_tf.training.losses import Batch, _pulses, spectral_loss
from wavegrad_tf.training.strategies import make_strategy
from wavegrad_tf.training.updates import default_optimizer

CLIPPED = BARE.replace(clip_norm=0.05)


@pytest.fixture(scope="module")
def data(corpus):
    return load_dataset(corpus, BARE)


@pytest.fixture(scope="module")
def batch(corpus):
    return next(iter(load_dataset(corpus, BARE, 8)))


def updated(config, batch, mirrored=False, optimizer=lambda: keras.optimizers.SGD(1.0), **compile_):
    """The loss of one step, and the change in the weights: with SGD at 1, minus the gradient."""
    with (make_strategy("mirrored") if mirrored else tf.distribute.get_strategy()).scope():
        model = WaveGrad(config)
        model.compile(optimizer(), **compile_)
    model.progress.loss_scale.assign(1024)
    before = flat(model.network)
    history = model.fit(tf.data.Dataset.from_tensors(batch), verbose=0).history
    assert history["skipped"] == [0]
    return history["loss"][0], flat(model.network) - before


@pytest.fixture(scope="module")
def plain(batch):
    return updated(CLIPPED, batch)


def test_levels_are_drawn_segment_by_segment():
    _, level, spread = map(np.asarray, draw_levels(BARE, tf.range(4000, dtype=tf.int64)))
    np.testing.assert_allclose(level**2 + spread**2, 1, atol=1e-6)
    edges = np.append(1, NoiseSchedule.named("training-1000").levels)
    assert edges[-1] <= level.min() and level.max() <= 1 and len(set(level)) > 3000
    shares = np.histogram(level, edges[::-250])[0] / len(level)
    np.testing.assert_allclose(shares, 0.25, atol=0.025)


def test_a_discrete_index_runs_from_1_to_n_and_has_its_own_level():
    config = BARE.replace(conditioning="discrete")
    index, level, spread = map(np.asarray, draw_levels(config, tf.range(500, dtype=tf.int64)))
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
    config, seeds = BARE_MOBILE.replace(refits=0), tf.range(8, dtype=tf.int64)
    idle = spectral_loss(Network(lambda noisy, *_: 0 * noisy), config, Batch(*batch), seeds)
    np.testing.assert_allclose(idle, 1, atol=1e-4)
    assert (
        np.mean(spectral_loss(Network(lambda noisy, *_: 2 * noisy), config, Batch(*batch), seeds))
        > 1.5
    )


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
    model.compile("sgd")
    wanted = flat(model.network)
    for decay in (0, 0.1, 0.15):
        model.train_on_batch(*batch)
        wanted = decay * wanted + (1 - decay) * flat(model.network)
    np.testing.assert_allclose(flat(model.average), wanted, atol=1e-6)


@pytest.mark.parametrize(
    "settings",
    [
        {"conditioning": "discrete", "schedule": "fibonacci-25"},
        {"prior": "shaped"},
        {"warm_start": 2},
        {"loss": "spectral", "deterministic": True, "schedule": [1e-4, 0.5]},
        {
            "sample_rate": 22050,
            "fft": 1024,
            "window": 1024,
            "hop": 256,
            "mels": 80,
            "factors": [256],
        },
        BARE_MOBILE.to_dict(),
    ],
)
def test_each_variant_trains_and_samples(corpus, settings):
    model = WaveGrad(BARE.replace(settings))
    before = flat(model.network)
    model.compile()
    history = model.fit(load_dataset(corpus, model.config), steps=2, verbose=0).history
    assert history["skipped"] == [0] and not np.array_equal(flat(model.network), before)
    vocoder = Vocoder(model)
    assert vocoder(vocoder.mel(corpus / "clip0.wav")).std() > 0


def test_a_gradient_within_the_limit_is_not_scaled(batch):
    model = WaveGrad(BARE.replace(clip_norm=1e6))
    model.compile(keras.optimizers.SGD(1.0))
    before = flat(model.network)
    model.train_on_batch(*batch)
    assert 0 < np.linalg.norm(flat(model.network) - before) < 1e3


def test_gradients_are_clipped(plain):
    assert np.linalg.norm(plain[1]) == pytest.approx(0.05, rel=1e-3)


@pytest.mark.parametrize(
    ("settings", "how"),
    [
        ({}, {"mirrored": True}),
        ({"accumulate": 4}, {"jit_compile": True}),
        ({"accumulate": 2}, {"mirrored": True}),
        (
            {"clip_norm": 0},
            {
                "mirrored": True,
                "optimizer": lambda: keras.optimizers.SGD(1.0, global_clipnorm=0.05),
            },
        ),
    ],
    ids=["mirrored", "accumulated-xla", "accumulated-mirrored", "optimizers-own-clipping"],
)
def test_the_same_batch_gives_the_same_step(plain, batch, settings, how):
    loss, change = updated(CLIPPED.replace(settings), batch, **how)
    assert loss == pytest.approx(plain[0], rel=1e-4) and snr_db(plain[1], change) > 50


def test_the_whole_step_compiles_under_xla_and_matches_the_graph(batch):
    wanted, made = updated(TINY, batch), updated(TINY, batch, jit_compile=True)
    assert made[0] == pytest.approx(wanted[0], rel=1e-4) and snr_db(wanted[1], made[1]) > 50


@pytest.mark.parametrize("mirrored", [False, True])
def test_a_warm_started_step_is_the_same_under_xla_and_on_replicas(corpus, mirrored):
    batch = next(iter(load_dataset(corpus, BARE_MOBILE)))
    wanted = updated(BARE_MOBILE, batch)
    loss, change = updated(BARE_MOBILE, batch, mirrored, jit_compile=not mirrored)
    assert loss == pytest.approx(wanted[0], rel=1e-4) and snr_db(wanted[1], change) > 40


@pytest.mark.parametrize(
    ("precision", "mirrored", "least_db"),
    [("bfloat16", False, 20), ("float16", False, 30), ("float16", True, 30)],
)
def test_16_bit_gradients_agree_with_float32(batch, precision, mirrored, least_db):
    config = BARE.replace(clip_norm=0)
    wanted, made = (
        updated(config, batch),
        updated(config.replace(precision=precision), batch, mirrored),
    )
    assert made[0] == pytest.approx(wanted[0], rel=0.01)
    assert least_db < snr_db(wanted[1], made[1]) < 80


def test_no_two_examples_share_noise(batch, monkeypatch):
    seen = []

    def noting(config, seeds):
        tf.numpy_function(lambda values: seen.extend(values.tolist()), [seeds], [])
        return draw_levels(config, seeds)

    monkeypatch.setattr(model_module, "draw_levels", noting)
    with make_strategy("mirrored").scope():
        model = WaveGrad(BARE)
        model.compile()
    uneven = tf.data.Dataset.from_tensor_slices(batch).batch(5)
    model.fit(uneven, epochs=2, verbose=0)
    assert len(seen) == len(set(seen)) == 16


def test_steps_per_execution_changes_nothing(data):
    results = []
    for count in (1, 4):
        model = WaveGrad(BARE.replace(steps_per_execution=count))
        model.compile()
        model.fit(data, epochs=2, steps_per_epoch=5, verbose=0)
        assert model.step == 10
        results.append(flat(model.network))
    np.testing.assert_allclose(*results, atol=1e-5)


@pytest.mark.parametrize("mirrored", [False, True])
def test_non_finite_steps_are_skipped_and_many_stop_the_run(batch, mirrored):
    with (make_strategy("mirrored") if mirrored else tf.distribute.get_strategy()).scope():
        model = WaveGrad(BARE)
        model.compile()
    good = tf.data.Dataset.from_tensors(batch)
    bad = good.map(lambda mel, audio: (mel, tf.tensor_scatter_nd_update(audio, [[7, 0]], [np.nan])))
    history = model.fit(good.concatenate(bad).concatenate(good), verbose=0).history
    assert history["skipped"] == [1] and np.isfinite(history["loss"][0])
    assert (model.step, model.optimizer.iterations.numpy()) == (3, 2)
    before = flat(model.network), flat(model.average)
    with pytest.raises(FloatingPointError, match="25 steps in a row"):
        model.fit(bad.repeat(100), verbose=0)
    assert np.array_equal(before, (flat(model.network), flat(model.average)))
    assert model.progress.loss_scale.numpy() == 1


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


def test_a_strategy_that_needs_more_is_refused_without_a_lookup(monkeypatch):
    monkeypatch.delenv("TF_CONFIG", raising=False)
    monkeypatch.setattr(tf.distribute.cluster_resolver, "TPUClusterResolver", None)
    assert make_strategy("auto") is tf.distribute.get_strategy()
    for arguments, reason in (
        (["tpu"], "--tpu local"),
        (["multi-worker"], "TF_CONFIG"),
        (["auto", "x"], "`tpu`"),
    ):
        with pytest.raises(InputError, match=reason):
            make_strategy(*arguments)


def test_the_gradients_cross_the_replicas_once(batch, monkeypatch):
    sizes, reduce = [], tf.distribute.ReplicaContext.all_reduce

    def counting(self, op, value, *more, **named):
        if self._replica_id == 0:
            sizes.extend(np.prod(x.shape) for x in tf.nest.flatten(value))
        return reduce(self, op, value, *more, **named)

    monkeypatch.setattr(tf.distribute.ReplicaContext, "all_reduce", counting)
    _, change = updated(BARE, batch, mirrored=True)
    assert len(change) < sum(sizes) < len(change) + 10  # And the loss, and the batches' sizes.
