"""All that a stored refiner can still do. `test_formats.py` pins more of them, and their runs."""

import numpy as np
import pytest
import tensorflow as tf
from helpers import FIXTURES, FOREIGN, flat, snr_db, spectral_distance, voice
from hypothesis import given
from hypothesis import strategies as st

from wavegrad_tf import Checkpoints, InputError, Vocoder, WaveGrad, load_dataset
from wavegrad_tf.exporting import export_tflite
from wavegrad_tf.legacy.bridge import cut_like, pad_to_multiple


@pytest.fixture(scope="module", params=["v1", "v2/device"])
def case(request):
    """One that samples with noise, and one with a pitch, the restorer and both finishers."""
    model = WaveGrad.load(FIXTURES / request.param / "model.keras")
    stored = np.load(FIXTURES / request.param / "expected.npz")
    return model, Vocoder(model), stored["mel"], stored["audio"]


def test_it_gives_the_same_audio_and_its_steps(case):
    model, vocoder, mel, audio = case
    assert model.config.family == "refiner" and model.config.parameters == model.count_params()
    assert snr_db(audio, vocoder(mel, seed=1)) > 40  # The choice of a pitch magnifies rounding.
    steps = vocoder.steps(mel, seed=1)
    assert len(steps) == len(vocoder.schedule()) and snr_db(audio, steps[-1]) > 40
    assert all(0 < row.std() < 1 and snr_db(audio, row) < 40 for row in steps[:-1])


@pytest.mark.parametrize("case", ["v1"], indirect=True)
def test_it_streams_and_exports(case, tmp_path):
    """`test_streams.py` has one with a pitch."""
    model, vocoder, mel, _ = case
    mel = np.tile(mel, (3, 1))
    whole, streamed = vocoder(mel), np.concatenate(list(vocoder.stream(np.array_split(mel, 7))))
    export_tflite(model, tmp_path / "v.tflite")
    exported = Vocoder.load(tmp_path / "v.tflite")
    assert exported.config == model.config
    assert snr_db(whole, streamed) > 40 and snr_db(whole, exported(mel)) > 40


@pytest.mark.usefixtures("untraced")
def test_it_takes_another_mel_by_way_of_its_warm_start(case, tmp_path):
    model = case[0]
    model.for_mel(FOREIGN).save(tmp_path / "m.keras")
    other = WaveGrad.load(tmp_path / "m.keras")
    vocoder, audio = Vocoder(other), voice(0.32, 7000)
    made = vocoder(vocoder.mel(audio, 7000))
    assert vocoder.sample_rate == 7000 and len(made) == len(audio)
    assert spectral_distance(audio, made, FOREIGN) < spectral_distance(audio, made[::-1], FOREIGN)
    back = other.for_mel(model.config.mel)
    assert not back.config.differences(model.config, "mel", "network", "diffusion")
    assert np.array_equal(flat(back.denoiser), flat(model.denoiser))


def test_its_network_is_then_given_the_mel_of_the_warm_start(monkeypatch):
    own, seen = WaveGrad.load(FIXTURES / "v1" / "model.keras"), []
    model = own.for_inference(refits=0, deterministic=True, clamp="none").for_mel(FOREIGN)
    monkeypatch.setattr(model.network, "call", lambda y, mel, _: seen.append(mel) or 0 * y)
    start = model(Vocoder(model).mel(voice(0.3), 8000)[None]).numpy()[0]
    margin = model.config.margin * FOREIGN.hop
    wanted = Vocoder(own).mel(np.pad(start, (margin, 0)), 8000)[30:-4]  # Past the margin.
    np.testing.assert_allclose(seen[0][0, 30:][: len(wanted)], wanted, atol=2e-3)


def test_one_that_was_trained_through_its_sampler_keeps_it():
    with pytest.raises(InputError, match="trained through its sampler"):
        Vocoder.load(FIXTURES / "v2" / "device" / "model.keras").schedule(6)


@pytest.mark.slow
def test_both_finishers_go_on_learning(corpus, tmp_path):
    source = WaveGrad.load(FIXTURES / "v2" / "device" / "model.keras")
    model = WaveGrad(source.config.replace(warmup_steps=0))
    model.adopt(source.denoiser)
    model.compile()
    data, callbacks = load_dataset(corpus, model.config), [Checkpoints(tmp_path)]
    model.fit(data, steps=1, callbacks=callbacks, verbose=0)
    finishers = WaveGrad.load(tmp_path).network.finishers, source.network.finishers
    assert [np.array_equal(*map(flat, own)) for own in zip(*finishers, strict=True)] == [False] * 2


@tf.function(input_signature=[tf.TensorSpec([2, None])])
def there_and_back(x):
    return pad_to_multiple(x, 7), cut_like(pad_to_multiple(x, 7), x)


@given(samples=st.integers(1, 40))
def test_padding_to_the_networks_hop_at_any_length(samples):
    x = np.random.default_rng(samples).normal(size=(2, samples)).astype("f4")
    padded, back = there_and_back(x)
    assert np.array_equal(padded, np.pad(x, [(0, 0), (0, -samples % 7)]))
    assert np.array_equal(back, x)
