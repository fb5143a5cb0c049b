"""The learnt restorer of smooth mels, by itself and in each runtime."""

import functools

import numpy as np
import pytest
import scipy.ndimage
import soundfile
import tensorflow as tf
from ai_edge_litert.interpreter import Interpreter
from helpers import BARE, DELEGATED, EXAMPLE, graphs, lively, snr_db, voice
from hypothesis import given
from hypothesis import strategies as st

from wavegrad_tf import InputError, Vocoder
from wavegrad_tf.core import philox
from wavegrad_tf.core.mel import bands
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.core.mel.conventions import CONVENTIONS
from wavegrad_tf.dsp import clocks
from wavegrad_tf.exporting import export_tflite
from wavegrad_tf.family.plan import RESTORING_REACH
from wavegrad_tf.restoration.restoring import restore

TACOTRON = CONVENTIONS["tacotron2"]
# The paper's network, whose audio is the same on every route, at one iteration.
RESTORING = BARE.untrained_for(TACOTRON).replace(sharpen=True, restorer=True, schedule=[0.5])


@functools.cache
def traced(config):
    specs = [tf.TensorSpec([1, None, config.mels]), tf.TensorSpec([], tf.int32)]
    return tf.function(lambda m, i: restore(m, config, clocks.at(i)), specs, autograph=False)


def restored(mel, config=TACOTRON, first=0):
    return traced(config)(mel[None], first).numpy()[0]


def blurred(mel):
    return scipy.ndimage.gaussian_filter(mel, 1.0, mode="nearest")


def distance(one, other):
    return np.abs(one - other).mean()


@pytest.fixture(scope="module")
def real():
    return analyse(EXAMPLE, None, TACOTRON)[0]


@pytest.mark.parametrize("name", ["tacotron2", "wavegrad", "rayhane", "styletts2"])
def test_a_smooth_mel_comes_nearer_the_truth_and_a_real_one_is_left_alone(name):
    config = CONVENTIONS[name]
    mel = analyse(EXAMPLE, None, config)[0]
    smooth = blurred(mel)
    assert distance(restored(smooth, config), mel) < 0.9 * distance(smooth, mel)
    assert distance(restored(mel, config), mel) < 0.02 * distance(smooth, mel)


@pytest.mark.parametrize("hz", [180, 260])
def test_it_draws_upper_harmonics_where_the_lower_ones_say(hz):
    mel = analyse(voice(1, 22_050, pitch=hz), 22_050, TACOTRON)[0]
    outline = scipy.ndimage.gaussian_filter1d(mel, 3, axis=1, mode="nearest")
    smooth = blurred(np.where(np.arange(80) < 20, mel, outline))
    wanted, before, after = (
        (x - outline)[:, 24:36].ravel() for x in (mel, smooth, restored(smooth))
    )
    assert np.corrcoef(wanted, after)[0, 1] > 0.5 > 0.3 > np.corrcoef(wanted, before)[0, 1]


def test_a_frame_depends_on_its_place_and_on_no_more_than_a_stream_keeps(real):
    smooth, reach = blurred(real), RESTORING_REACH
    wanted, window = restored(smooth)[100:120], smooth[100 - reach : 120 + reach]
    assert snr_db(wanted, restored(window, first=100 - reach)[reach:-reach]) > 80
    assert snr_db(wanted, restored(window)[reach:-reach]) < 50


@given(frames=st.integers(1, 40), seed=st.integers(0, 99), spread=st.sampled_from([1, 12, 100]))
def test_silence_stays_silent_and_nothing_runs_away(frames, seed, spread):
    rng, silence = np.random.default_rng(seed), bands.silence(TACOTRON)
    mel = np.maximum(blurred(rng.normal(-11, spread, (frames, 80))), silence).astype(np.float32)
    made = restored(mel)
    assert np.abs(made - mel).max() < 6 and (made > silence - 1e-5).all()
    np.testing.assert_allclose(made[mel == silence], silence[0], atol=1e-5)


@pytest.fixture(scope="module")
def spoken(real):
    """A model that restores, a smooth mel, and the audio of that mel restored and as it is."""
    model, mel = lively(RESTORING), blurred(real)[40:100]
    plain = Vocoder(model.for_inference(sharpen=False))
    assert snr_db(plain(restored(mel)), plain(mel)) < 20
    return model, mel, plain(restored(mel)), plain(mel)


@pytest.mark.usefixtures("untraced")
def test_a_stream_and_a_file_restore_as_the_whole_does(spoken, tmp_path):
    model, mel, wanted, _ = spoken
    vocoder = Vocoder(model)
    assert snr_db(wanted, vocoder(mel)) > 50
    assert snr_db(wanted, np.concatenate(list(vocoder.stream(np.array_split(mel, 9))))) > 50
    export_tflite(model, tmp_path / "v.tflite", stream=True)
    flat, ops = graphs(tmp_path / "v.tflite")
    (index,) = [own.subgraphIndex for own in flat.signatureDefs if own.signatureKey == b"stream"]
    assert set(ops[index]) <= set(DELEGATED)
    whole = Interpreter(str(tmp_path / "v.tflite")).get_signature_runner("serving_default")
    noise = philox.normal(0, 0, 0, len(wanted))[None]
    assert snr_db(wanted, whole(mel=mel[None], noise=noise)["audio"][0]) > 50
    inside = slice(10 * 256, -10 * 256)  # A file's stream has silence beyond the ends.
    assert snr_db(wanted[inside], Vocoder.load(tmp_path / "v.tflite")(mel)[inside]) > 50
    with pytest.raises(InputError, match="--no-restore"):
        Vocoder.load(tmp_path / "v.tflite", restore=False)


@pytest.mark.usefixtures("untraced")
def test_it_can_be_switched_off_everywhere(spoken, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model, mel, _, plain = spoken
    model.save("m.keras")
    np.save("mel.npy", mel)
    assert cli("vocode", "mel.npy", "-o", "a.wav", "--model", "m.keras", "--no-restore")[0] == 0
    assert cli("export", "tflite", "-o", "v.tflite", "--model", "m.keras", "--no-restore")[0] == 0
    made = [Vocoder.load(name, restore=False)(mel) for name in ("m.keras", "v.tflite")]
    assert all(snr_db(plain, audio) > 40 for audio in [*made, soundfile.read("a.wav")[0]])
