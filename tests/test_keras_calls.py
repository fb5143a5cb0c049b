"""The Keras model speaks, on its own mel and on a foreign one, and agrees with `Vocoder`."""

import dataclasses

import keras
import numpy as np
import pytest
import tensorflow as tf
from helpers import BARE, FOREIGN, HARMONIC, lively, snr_db, voice

from wavegrad_tf import InputError, Vocoder, WaveGrad


@pytest.fixture(scope="module", params=["paper", "foreign"])
def case(request):
    """A model, its `Vocoder`, and a batch of two mels."""
    # With one iteration from noise, no choice of a phase magnifies the rounding.
    harmonic = HARMONIC.replace(schedule=[0.5], consistency=0, sharpen=False, blocks=1)
    model = lively(BARE) if request.param == "paper" else lively(harmonic).for_mel(FOREIGN)
    vocoder = Vocoder(model)
    return model, vocoder, np.stack([vocoder.mel(voice(0.3, seed=i), 8000)[:45] for i in (0, 1)])


def test_every_way_to_call_it(case):
    model, vocoder, mels = case
    traced = tf.function(model.synthesise, [tf.TensorSpec([None] * 3)])
    wanted = vocoder(mels)
    assert wanted.shape == (2, 45 * model.config.mel.hop)
    for made in (model(mels), model({"mel": mels}), traced(mels), model.predict(mels, 1, 0)):
        assert snr_db(wanted, made) > 60
    assert snr_db(vocoder(mels, seed=3), model.synthesise(np.float64(mels), seed=3)) > 60


def test_lengths_keep_any_padding_out(case):
    model, vocoder, mels = case
    padded, lengths, cut = mels.copy(), np.array([20, 45]), 20 * model.config.mel.hop
    padded[0, 20:] = np.nan
    short, whole = vocoder(padded.transpose(0, 2, 1), lengths=lengths)
    assert np.array_equal(short, vocoder(mels[0, :20], layout="frames-first"))
    for made in (model(padded, lengths=lengths), model.predict((padded, lengths), verbose=0)):
        assert snr_db(short, made[0, :cut]) > 60 and snr_db(whole, made[1]) > 60
        assert not np.any(made[0, cut:])
    compiled = tf.function(model.synthesise, jit_compile=True)(padded, lengths)
    assert snr_db(whole, compiled[1]) > 50 and not np.any(compiled[0, cut:])
    assert snr_db(short[: cut // 4], compiled[0, : cut // 4]) > 10


def test_as_the_last_layer_of_a_model_that_saves_loads_and_exports(case, tmp_path):
    model, vocoder, mels = case
    tokens, lengths = keras.Input([None], dtype="int32"), keras.Input([], dtype="int32")
    acoustic = keras.layers.Embedding(45, mels.shape[2], weights=[mels[0]])
    tts = keras.Model([tokens, lengths], model(acoustic(tokens), lengths=lengths))
    assert tts.output.shape == (None, None)
    tts.save(tmp_path / "tts.keras")
    tts.export(tmp_path / "tts", verbose=False)
    inputs = [np.arange(45, dtype="i4")[None], np.int32([45])]
    served = tf.saved_model.load(tmp_path / "tts")
    for call in (keras.saving.load_model(tmp_path / "tts.keras"), served.serve):
        assert snr_db(vocoder(mels[:1]), call(inputs)) > 60


def test_keras_own_export_takes_a_mel(case, tmp_path):
    model, vocoder, mels = case
    model.export(tmp_path / "out", verbose=False)
    served = tf.saved_model.load(tmp_path / "out")
    assert snr_db(vocoder(mels[:, :30]), served.serve(mels[:, :30])) > 60


@pytest.mark.parametrize(
    ("inputs", "reason"),
    [
        (np.zeros((9, 20)), r"mel\[None\]"),
        (np.zeros((1, 20, 9)), "swap its last two axes"),
        (np.zeros((1, 9, 80)), "for_mel"),
        ((np.zeros((1, 9, 20)), np.array([10])), "from 0 to its frames"),
        ((np.zeros((2, 9, 20)), np.array([9])), "a number for each mel"),
    ],
)
def test_a_wrong_call_is_explained(model, inputs, reason):
    with pytest.raises(InputError, match=reason):
        model(inputs)


def test_for_the_papers_network_only_the_values_may_differ(model, vocoder, mel):
    other = dataclasses.replace(
        model.config.mel, log="log10", mean=list(range(20)), deviation=[2] * 20
    )
    given = vocoder.mel(voice(0.6), 8000, convention=other)
    assert snr_db(vocoder(mel), Vocoder(model.for_mel(other))(given)) > 60
    with pytest.raises(InputError, match=r"Train it on.*convention="):
        model.for_mel(FOREIGN)


def test_for_mel_there_and_back_is_the_same_model(tmp_path):
    model = lively(HARMONIC)
    model.for_mel("tacotron2").for_mel(FOREIGN).save(tmp_path / "m.keras")
    back = WaveGrad.load(tmp_path / "m.keras").for_mel(model.config.mel)
    assert back.config == model.config
    assert all(map(np.array_equal, back.get_weights(), model.get_weights()))
