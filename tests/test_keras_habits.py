"""What Keras's users do without thinking about it."""

import dataclasses

import keras
import numpy as np
import pytest
import tensorflow as tf
from helpers import BARE, FIXTURES, HARMONIC, flat, python, snr_db

from wavegrad_tf import InputError, Vocoder, WaveGrad, load_dataset

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def untrained():
    """One trace of the training step, and the weights to begin from."""
    model = WaveGrad(BARE.replace(learning_rate=1e-2))
    model.compile()
    return model, model.get_weights()


@pytest.fixture
def trained(untrained, data):
    model, weights = untrained
    model.set_weights(weights)
    model.fit(data, steps=4, verbose=0)
    assert model.step == 4 and not np.allclose(flat(model.network), flat(model.average))
    return model


def stir(model):
    for weight in model.trainable_weights:
        weight.assign(weight * 0.9)
    return flat(model.network)


def test_assigned_weights_are_what_speaks_wherever_the_model_came_from(trained, mel, tmp_path):
    trained.save(tmp_path / "m.keras")
    trained.save_weights(tmp_path / "m.weights.h5")
    filled = WaveGrad(BARE)
    filled.load_weights(tmp_path / "m.weights.h5")
    loaded = keras.saving.load_model(tmp_path / "m.keras"), WaveGrad.load(tmp_path / "m.keras")
    for model in (filled, *loaded):  # Untouched, the average stays.
        assert np.array_equal(flat(model.for_inference().network), flat(trained.average))
    for model in (WaveGrad(BARE), trained, filled, keras.saving.load_model(tmp_path / "m.keras")):
        wanted = stir(model)
        model.save(tmp_path / "stirred.keras")
        assert np.array_equal(flat(WaveGrad.load(tmp_path / "stirred.keras").denoiser), wanted)
    vocoder = Vocoder(trained)
    before, wanted = vocoder(mel[:9]), stir(trained)
    assert snr_db(before, vocoder(mel[:9])) < 40 and np.array_equal(flat(trained.average), wanted)


def test_a_loop_of_ones_own(data, tmp_path):
    model, optimizer, (mel, audio) = WaveGrad(BARE), keras.optimizers.SGD(0.1), next(iter(data))
    before = flat(model.network)

    @tf.function
    def step():
        with tf.GradientTape() as tape:
            loss = tf.reduce_mean(tf.abs(model((audio, mel, tf.ones(4)), training=True) - audio))
        optimizer.apply(tape.gradient(loss, model.trainable_weights), model.trainable_weights)

    step()
    spoken = model(mel)
    model.save(tmp_path / "m.keras")
    loaded = WaveGrad.load(tmp_path / "m.keras")
    assert (
        np.array_equal(flat(loaded.denoiser), flat(model.network))
        and snr_db(spoken, loaded(mel)) > 80
    )
    assert not np.allclose(before, flat(model.network))


@pytest.mark.usefixtures("untraced")
def test_a_call_for_training_that_changes_nothing_leaves_the_average_speaking(
    trained, mel, tmp_path
):
    average, given = flat(trained.average), mel[None, :9]
    trained(given, training=True)
    trained.save(tmp_path / "m.keras")
    others = WaveGrad.load(tmp_path / "m.keras"), trained.for_inference()
    assert all(np.array_equal(flat(own.denoiser), average) for own in others)
    spoken = trained(given), trained.predict(given, verbose=0), Vocoder(trained)(given)
    assert all(snr_db(others[0](given), own) > 80 for own in spoken)


@pytest.mark.parametrize("config", [BARE, HARMONIC], ids=["paper", "harmonic"])
def test_what_is_frozen_stays_so_in_a_copy(config):
    model, other = WaveGrad(config), dataclasses.replace(config.mel, log="log10")
    layer = "describe" if config.family == "harmonic" else "mel_conv"
    getattr(model.network, layer).trainable = False
    for copy in (model.for_inference(), model.for_mel(other)):
        assert not getattr(copy.network, layer).trainable
        assert len(copy.trainable_weights) == len(model.network.weights) - 2
    model.trainable = False
    assert not model.for_inference().trainable_weights + model.for_mel(other).trainable_weights


def test_set_random_seed_decides_the_weights_and_the_crops(corpus):
    def begin(seed):
        keras.utils.set_random_seed(seed)
        weights = [flat(WaveGrad(BARE).network) for _ in range(2)]
        return *weights, next(iter(load_dataset(corpus, BARE)))[1]

    try:
        one, again, other = begin(1), begin(1), begin(2)
        given = WaveGrad(BARE, 0)
    finally:
        tf.random.set_seed(None)
    assert all(map(np.array_equal, one, again)) and not any(map(np.array_equal, one, other))
    assert not np.array_equal(*one[:2])
    assert np.array_equal(flat(given.network), flat(WaveGrad(BARE).network))


def test_batches_as_dicts(untrained, data):
    model, weights = untrained

    def loss(*batch):
        model.set_weights(weights)
        return model.fit(*batch, shuffle=False, verbose=0).history["loss"]

    mel, audio = map(np.asarray, next(iter(data)))
    named = {"mel": mel, "audio": audio, "speaker": np.zeros(4)}
    assert loss(tf.data.Dataset.from_tensors(named)) == loss(named) == loss(mel, audio)
    with pytest.raises(InputError, match=r"""needs the keys "mel" and "audio", not \['wav'\]"""):
        loss({"wav": audio})


@pytest.mark.parametrize(
    "imports",
    ["keras, wavegrad_tf", "wavegrad_tf, sys; assert 'keras' not in sys.modules; import keras"],
)
def test_importing_the_package_is_enough_for_load_model(imports):
    path = str(FIXTURES / "v1" / "run" / "checkpoints" / "step-00000002.keras")
    code = f"m = keras.saving.load_model({path!r}); assert m.step == m.optimizer.iterations == 2"
    result = python("-c", f"import {imports}; {code}; assert type(m) is wavegrad_tf.WaveGrad")
    assert result.returncode == 0, result.stderr


FORK = """
import multiprocessing, sys, numpy
from wavegrad_tf import InputError, Vocoder
vocoder, audio = Vocoder.load(sys.argv[1], threads=2), numpy.random.rand(20000) - 0.5
wanted = vocoder(vocoder.mel(audio, 8000))

def child():
    global vocoder
    try:
        print(numpy.array_equal(vocoder(vocoder.mel(audio, 8000)), wanted))
    except InputError as error:
        print(error)
    del vocoder

process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
process.start()
process.join(60)
code = process.exitcode
process.kill()
sys.exit(code != 0)
"""


@pytest.mark.parametrize(
    ("name", "said"),
    [("model.tflite", "True"), ("model.keras", "forked"), ("saved_model", "forked")],
)
def test_a_forked_child_speaks_or_says_why_not(name, said):
    result = python("-c", FORK, FIXTURES / "v1" / name)
    assert result.returncode == 0 and said in result.stdout, result.stderr


def test_the_trained_model_is_fine_tuned_from_step_0(data):
    model, stored = WaveGrad.from_preset("speech", learning_rate=1e-4), WaveGrad.load()
    assert (model.step, model.averaged, model.config.training.learning_rate) == (0, True, 1e-4)
    assert np.array_equal(flat(model.network), flat(stored.network))
    assert WaveGrad.from_preset("speech").config.training.learning_rate <= 5e-4
    stored.compile()
    with pytest.raises(InputError, match=r'from_preset\("speech"\)'):
        stored.fit(data, steps=stored.step, verbose=0)


def test_the_usual_callbacks(data, tmp_path):
    model, seen = WaveGrad(BARE.replace(learning_rate=1e-2)), []
    worse = {"monitor": "val_loss", "mode": "max", "patience": 1}  # So that the first is the best.
    callbacks = [
        keras.callbacks.LambdaCallback(on_epoch_end=lambda *_: seen.append(flat(model.average))),
        keras.callbacks.ModelCheckpoint(tmp_path / "{epoch}.keras"),
        keras.callbacks.ModelCheckpoint(tmp_path / "{epoch}.weights.h5", save_weights_only=True),
        keras.callbacks.ReduceLROnPlateau(**worse),
        keras.callbacks.EarlyStopping(**worse, restore_best_weights=True),
    ]
    model.compile()
    model.fit(
        data, epochs=9, steps_per_epoch=5, validation_data=data, callbacks=callbacks, verbose=0
    )
    assert len(seen) == 2 and np.array_equal(flat(model.for_inference().network), seen[0])
    assert float(model.optimizer.learning_rate) == pytest.approx(1e-3)
    assert model.evaluate(data, verbose=0) == pytest.approx(model.history.history["val_loss"][0])
    model.load_weights(tmp_path / "2.weights.h5")
    for own in (model, WaveGrad.load(tmp_path / "2.keras")):
        assert np.array_equal(flat(own.for_inference().network), seen[1])


def test_a_callback_that_sets_the_rate_is_refused_beside_a_schedule(data):
    model = WaveGrad(BARE.replace(warmup_steps=5))
    model.compile()
    with pytest.raises(InputError, match=r"ReduceLROnPlateau.*warmup_steps=0"):
        model.fit(data, steps=1, callbacks=[keras.callbacks.ReduceLROnPlateau()], verbose=0)


def test_summary_and_clone(trained, mel):
    lines = []
    trained.summary(print_fn=lambda line, **_: lines.append(line))
    assert f"Trainable params: {trained.count_params():,}" in "".join(lines)
    assert f"Total params: {trained.count_params():,}" not in "".join(lines)
    clone = keras.models.clone_model(trained)
    assert clone.step == 0 and clone.config == trained.config
    clone.set_weights(trained.get_weights())
    assert np.array_equal(clone(mel[None, :9]), trained(mel[None, :9]))


def test_frozen_layers_stay_and_a_wholly_frozen_model_is_refused(data, tmp_path):
    model = WaveGrad(BARE)
    model.trainable = False
    model.compile()
    with pytest.raises(InputError, match="every layer is frozen"):
        model.fit(data, steps=1, verbose=0)
    model.trainable = True
    assert len(model.trainable_weights) == len(model.network.weights)
    model.network.mel_conv.trainable = False
    before = flat(model.network.mel_conv), flat(model.network.out_conv)
    model.compile(run_eagerly=True)
    model.fit(data, steps=2, verbose=0)
    assert np.array_equal(before[0], flat(model.average.mel_conv))
    assert not np.allclose(before[1], flat(model.average.out_conv))
    model.save(tmp_path / "m.keras")
    loaded = keras.saving.load_model(tmp_path / "m.keras")
    assert not loaded.network.mel_conv.trainable and loaded.optimizer.iterations == 2
