"""A step is the same however it is run: on replicas, in pieces, under XLA or in 16 bits."""

import keras
import numpy as np
import pytest
import tensorflow as tf
from helpers import BARE, FIXTURES, TINY, flat, snr_db, strategy, updated

from wavegrad_tf import InputError, WaveGrad, load_dataset
from wavegrad_tf.cli import train
from wavegrad_tf.cli.main import parser_of
from wavegrad_tf.data.dataset import Crops
from wavegrad_tf.diffusion.levels import draw_levels
from wavegrad_tf.model import wavegrad as model_module
from wavegrad_tf.training.strategies import make_strategy

pytestmark = pytest.mark.slow

CLIPPED = BARE.replace(clip_norm=0.05)


@pytest.fixture(scope="module")
def plain(batch):
    return updated(CLIPPED, batch)


@pytest.fixture(scope="module")
def unclipped(batch):
    return updated(BARE.replace(clip_norm=0), batch)


def test_a_gradient_within_the_limit_is_not_scaled_even_eagerly_and_on_arrays(batch, unclipped):
    model = WaveGrad(BARE.replace(clip_norm=1e6))
    model.compile(keras.optimizers.SGD(1.0), run_eagerly=True)
    before = flat(model.network)
    model.train_on_batch(*map(np.asarray, batch))
    assert snr_db(unclipped[1], flat(model.network) - before) > 50


def test_gradients_are_clipped(plain):
    assert np.linalg.norm(plain[1]) == pytest.approx(0.05, rel=1e-3)


@pytest.mark.parametrize(
    ("settings", "how"),
    [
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
    ids=["accumulated-xla", "accumulated-mirrored", "optimizers-own-clipping"],
)
def test_the_same_batch_gives_the_same_step(plain, batch, settings, how):
    loss, change = updated(CLIPPED.replace(settings), batch, **how)
    assert loss == pytest.approx(plain[0], rel=1e-4) and snr_db(plain[1], change) > 50


def test_the_whole_step_compiles_under_xla_and_matches_the_graph(batch):
    wanted, made = updated(TINY, batch), updated(TINY, batch, jit_compile=True)
    assert made[0] == pytest.approx(wanted[0], rel=1e-4) and snr_db(wanted[1], made[1]) > 50


def test_a_stored_refiners_step_is_the_same_on_replicas():
    config = WaveGrad.load(FIXTURES / "v1/mobile/run").config
    batch = next(iter(load_dataset(FIXTURES / "v1/mobile/shards", config)))
    wanted, (loss, change) = updated(config, batch), updated(config, batch, mirrored=True)
    assert loss == pytest.approx(wanted[0], rel=1e-4) and snr_db(wanted[1], change) > 40


@pytest.mark.parametrize(
    ("precision", "mirrored", "least_db"),
    [("bfloat16", False, 20), ("float16", True, 30)],
)
def test_16_bit_gradients_agree_with_float32(batch, unclipped, precision, mirrored, least_db):
    loss, change = updated(BARE.replace(clip_norm=0, precision=precision), batch, mirrored)
    assert loss == pytest.approx(unclipped[0], rel=0.01)
    assert least_db < snr_db(unclipped[1], change) < 80


def test_no_two_examples_share_noise(batch, monkeypatch):
    seen = []

    def noting(config, seeds):
        tf.numpy_function(lambda values: seen.extend(values.tolist()), [seeds], [])
        return draw_levels(config, seeds)

    monkeypatch.setattr(model_module, "draw_levels", noting)
    with strategy().scope():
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
    with strategy(mirrored).scope():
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


def test_replicas_take_the_same_step_and_meet_once_and_never_in_a_branch(plain, batch, monkeypatch):
    sizes, reduce, graphs = [], tf.distribute.ReplicaContext.all_reduce, []

    def counting(self, op, value, *more, **named):
        if self._replica_id == 0:
            sizes.extend(np.prod(x.shape) for x in tf.nest.flatten(value))
        return reduce(self, op, value, *more, **named)

    def noting(self, *given, merge=tf.distribute.ReplicaContext.merge_call, **named):
        """Each meeting of the replicas is a collective on a TPU."""
        graphs.append(type(tf.compat.v1.get_default_graph()).__name__)
        return merge(self, *given, **named)

    monkeypatch.setattr(tf.distribute.ReplicaContext, "all_reduce", counting)
    monkeypatch.setattr(tf.distribute.ReplicaContext, "merge_call", noting)
    loss, change = updated(CLIPPED, batch, mirrored=True)
    assert loss == pytest.approx(plain[0], rel=1e-4) and snr_db(plain[1], change) > 50
    assert len(change) < sum(sizes) < len(change) + 10  # And the loss, and the batches' sizes.
    assert "FuncGraph" in graphs and "CondBranchFuncGraph" not in graphs


def test_a_default_batch_is_rounded_up_to_divide_and_a_stated_one_is_refused(corpus):
    odd = BARE.replace(batch_size=3)
    shares = next(iter(Crops.behind(load_dataset(corpus, odd)).distributed(strategy(), 0)))[0]
    assert [len(own) for own in shares.values] == [2, 2]
    with pytest.raises(InputError, match="3 does not divide among 2"):
        Crops.behind(load_dataset(corpus, odd, 3)).distributed(strategy(), 0)
    for words, replicas, wanted in (("", 4, 8), ("", 8, 8), ("--set batch_size=5", 4, 5)):
        given = parser_of("train").parse_args(f"data --run r {words}".split())
        start = BARE.replace(batch_size=6)
        assert train._config(given, replicas, start).training.batch_size == wanted
