"""`Vocoder`: its calls, and the models that it loads."""

import dataclasses
import warnings
import zipfile

import keras
import numpy as np
import pytest
import soundfile
from helpers import BARE, FIXTURES, TINY, flat, lively, snr_db, voice

from wavegrad_tf import InputError, InputWarning, Vocoder, WaveGrad
from wavegrad_tf.core import philox
from wavegrad_tf.core.runtime import Request
from wavegrad_tf.family.settings import VERSION


def test_a_seed_repeats_and_is_0_by_default(vocoder, mel):
    audio = vocoder(mel)
    assert audio.shape == (len(mel) * 24,) and audio.dtype == np.float32
    assert np.array_equal(audio, vocoder(mel, seed=0))
    assert snr_db(audio, vocoder(mel, seed=1)) < 6


def test_noise_replaces_the_seed(vocoder, mel):
    noise = [philox.normal(5, row, 0, len(mel) * 24) for row in range(6)]
    assert snr_db(vocoder(mel, seed=5), vocoder(mel, noise=noise)) > 80
    with pytest.raises(InputError, match=r"\[iterations, samples\]"):
        vocoder(mel, noise=noise[:5])


def test_no_length_seed_or_schedule_retraces(vocoder, mel):
    for frames, seed, iterations in ((1, 0, 6), (33, 1, 2), (70, 2, 25)):
        assert len(vocoder(mel[:frames], iterations, seed=seed)) == frames * 24
    assert vocoder._runtime._seeded.experimental_get_tracing_count() == 1


def test_a_batch_or_a_list_gives_each_mel_as_it_is_alone(vocoder, mel):
    short, other = mel[:30], mel[30:60]
    np.testing.assert_array_equal(
        vocoder(np.stack([short, other])), [vocoder(short), vocoder(other)]
    )
    clips = vocoder([mel, short.T])
    assert np.array_equal(clips[0], vocoder(mel)) and np.array_equal(clips[1], vocoder(short))


def test_a_square_mel_that_shows_no_time_is_refused_unless_its_layout_is_stated(vocoder, mel):
    with pytest.raises(InputError, match=r"square.*give its layout"):
        vocoder(mel[:20])
    wanted = vocoder._runtime.run(mel[:20], Request(vocoder.schedule()), 0)
    with warnings.catch_warnings(action="error", category=InputWarning):
        assert np.array_equal(wanted, vocoder(mel[:20].T, layout="bands-first"))
        assert np.array_equal(wanted, vocoder(mel[None, :20], layout="frames-first")[0])
    with pytest.raises(InputError, match=r"\[30, 20\], which is not bands-first"):
        vocoder(mel[:30], layout="bands-first")


def test_the_layout_that_it_is_loaded_with_holds_wherever_no_other_is_named(tmp_path):
    path = FIXTURES / "v3" / "exports" / "whole.tflite"
    plain, turned = Vocoder.load(path), Vocoder.load(path, layout="bands-first")
    mel = plain.mel(voice(0.1), 8000)
    assert np.array_equal(turned.mel(voice(0.1), 8000), mel.T)
    wanted = plain(square := mel[:5], layout="frames-first")
    np.save(tmp_path / "m.npy", square.T)
    turned.convert_file(tmp_path / "m.npy", tmp_path / "a.wav")
    session = turned.session()
    for made in (
        turned(square.T),
        turned(square.T[None])[0],
        turned(square, layout="frames-first"),
        turned(turned.mel(tmp_path / "m.npy")),
        np.concatenate(list(turned.stream([square.T]))),
        np.concatenate([session.push(square.T), session.flush()]),
        soundfile.read(tmp_path / "a.wav")[0],
    ):
        np.testing.assert_allclose(made, wanted, atol=1e-4)
    with pytest.raises(InputError, match="not bands-first"):
        turned(mel)
    with pytest.raises(InputError, match="did you mean bands-first"):
        Vocoder.load(path, layout="band-first")


@pytest.mark.parametrize("name", ["v1/model.tflite", "v1/saved_model", "v3/paper/model.keras"])
def test_a_file_takes_a_mel_that_differs_only_in_its_values(name):
    stored, plain = (
        np.load((FIXTURES / name).parent / "expected.npz"),
        Vocoder.load(FIXTURES / name),
    )
    mean = np.arange(plain.convention.mels) / -2
    other = dataclasses.replace(plain.convention, log="log10", mean=mean, deviation=1 - mean)
    given, vocoder = (
        (stored["mel"] / np.log(10) - mean) / (1 - mean),
        Vocoder.load(FIXTURES / name, mel=other),
    )
    assert vocoder.convention == other and snr_db(stored["audio"], vocoder(given, seed=1)) > 60
    assert snr_db(stored["audio"], np.concatenate(list(vocoder.stream([given], seed=1)))) > 40
    with pytest.raises(InputError, match=r"made for another mel.*--mel"):
        Vocoder.load(FIXTURES / name, mel="tacotron2")


def test_without_a_path_both_load_speech():
    model, named = WaveGrad.load(), WaveGrad.load("speech")
    assert model.config == named.config == Vocoder.load().config
    assert np.array_equal(flat(model.denoiser), flat(named.denoiser))


def test_diverged_weights_give_an_error_and_not_nan(mel):
    model = lively(BARE.replace(clamp="none"))
    model.network.out_conv.bias.assign([np.nan])
    with pytest.raises(InputError, match="diverged"):
        Vocoder(model)(mel[:4])


def test_a_saved_model_file_loads_both_ways(model_file, model, vocoder, mel):
    assert np.array_equal(Vocoder.load(model_file)(mel), vocoder(mel))
    loaded = keras.saving.load_model(model_file)
    assert loaded.config == TINY
    assert all(map(np.array_equal, loaded.get_weights(), model.get_weights()))


def test_what_is_no_model_is_refused_by_name(tmp_path, model_file):
    (tmp_path / "cut.keras").write_bytes(model_file.read_bytes()[:-500])
    (tmp_path / "junk.tflite").write_bytes(b"junk" * 20)
    (tmp_path / "weights.pt").write_bytes(b"junk")
    keras.Sequential([keras.Input([1]), keras.layers.Lambda(lambda x: x)]).save(
        tmp_path / "other.keras"
    )
    cases = {"cut.keras": "cut off", "junk.tflite": "not a TFLite", "weights.pt": "import"}
    for name, reason in {**cases, "other.keras": "not a WaveGrad", "": "neither a run"}.items():
        with pytest.raises(InputError, match=f"{name}.*{reason}"):
            Vocoder.load(tmp_path / name)
    with pytest.raises(FileNotFoundError):
        Vocoder.load(tmp_path / "absent.keras")


def test_a_newer_format_asks_for_an_upgrade(tmp_path, model_file):
    with zipfile.ZipFile(model_file) as old, zipfile.ZipFile(tmp_path / "new.keras", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'"version": %d' % VERSION, b'"version": 99'))
    with pytest.raises(InputError, match=r"version 99.*upgrade"):
        WaveGrad.load(tmp_path / "new.keras")
