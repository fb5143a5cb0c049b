import dataclasses
import pickle
import warnings
import zipfile

import keras
import numpy as np
import pytest
import soundfile
from helpers import BARE, EXAMPLE, FIXTURES, TINY, flat, lively, snr_db, voice
from hypothesis import given
from hypothesis import strategies as st

from wavegrad_tf import InputError, InputWarning, Vocoder, WaveGrad
from wavegrad_tf.core import philox
from wavegrad_tf.core.description import FADE_FRAMES, Windows
from wavegrad_tf.core.engines import Cutter
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.core.mel.arrays import check_mel
from wavegrad_tf.core.mel.chunks import Chunks
from wavegrad_tf.core.mel.conventions import CONVENTIONS
from wavegrad_tf.core.mel.reading import read_mel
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


@pytest.mark.parametrize(
    "change",
    [
        np.transpose,
        np.asfortranarray,
        lambda m: m[None],
        lambda m: m.T[None],
        lambda m: m.astype(">f8"),
    ],
)
def test_a_mel_file_may_lie_any_way(tmp_path, mel, change):
    np.save(tmp_path / "m.npy", change(mel))
    np.testing.assert_array_equal(read_mel(tmp_path / "m.npy", TINY.mel), mel)


@pytest.mark.parametrize(
    ("array", "reason"),
    [
        (np.zeros((50, 80), np.float32), "20 bands are needed"),
        (np.full((50, 20), np.nan), "NaN"),
        (np.full((50, 20), -np.inf), r"log\(0\)"),
        (np.zeros((0, 20)), "empty"),
        (np.zeros(20), r"must be \[frames, 20\]"),
        (np.zeros((2, 50, 20)), "holds a batch"),
        (np.zeros((50, 20), np.int16), "must hold floats"),
        (np.array([{}, {}]), "pickled objects"),
    ],
)
def test_a_bad_mel_file_is_refused_by_name(tmp_path, array, reason):
    np.save(tmp_path / "bad.npy", array)
    with pytest.raises(InputError, match=f"bad.npy.*{reason}"):
        read_mel(tmp_path / "bad.npy", TINY.mel)


def test_a_pickle_or_a_cut_off_file_is_refused(tmp_path, mel):
    (tmp_path / "p.npy").write_bytes(pickle.dumps(mel))
    with pytest.raises(InputError, match="pickles"):
        read_mel(tmp_path / "p.npy", TINY.mel)
    np.save(tmp_path / "m.npy", mel)
    (tmp_path / "m.npy").write_bytes((tmp_path / "m.npy").read_bytes()[:-9])
    with pytest.raises(InputError, match="cut off"):
        read_mel(tmp_path / "m.npy", TINY.mel)


def test_a_mel_past_the_limit_is_refused_before_it_is_read(vocoder):
    with pytest.raises(InputError, match="the limit is 6"):
        vocoder(np.broadcast_to(np.float64(-5), (10**11, 20)))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda m: m * 20 / np.log(10), "decibels"),
        (np.exp, "logarithm may be missing"),
        (lambda m: (m - m.min()) / np.ptp(m), r"0\.\.1"),
        (lambda m: (m - m.mean()) / m.std(), "normalised"),
        (lambda m: m + np.log(32768), "not scaled"),
        (lambda m: m / np.log(10), "log10"),
    ],
)
def test_a_foreign_mel_warns_with_the_likely_cause(change, cause):
    config = CONVENTIONS["wavegrad"]
    mel = analyse(3 * voice(1, 24000), 24000, config)[0]
    with warnings.catch_warnings(action="error"):
        check_mel(mel, config, "ours")
    with pytest.warns(InputWarning, match=cause):
        check_mel(change(mel), config, "theirs")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [({"power": 2}, "of power"), ({"log": "log10"}, "log10"), ({"scale": "htk"}, "so loud|scaled")],
)
def test_speech_analysed_in_another_way_warns(settings, cause):
    ours = CONVENTIONS["wavegrad"]
    mel = analyse(EXAMPLE, None, dataclasses.replace(ours, **settings))[0]
    with pytest.warns(InputWarning, match=cause):
        check_mel(mel, ours, "theirs")


@pytest.mark.parametrize("name", CONVENTIONS)
def test_speech_in_its_own_convention_does_not_warn(name):
    config = CONVENTIONS[name]
    mel = analyse(EXAMPLE, None, config)[0]
    with warnings.catch_warnings(action="error"):
        for frames in (len(mel), 20):
            assert len(check_mel(mel[:frames], config, "ours")) == frames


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


def test_a_short_stream_is_judged_when_it_ends(vocoder, mel):
    with pytest.warns(InputWarning, match="the stream.*decibels"):
        list(Chunks(vocoder.convention).each([8.7 * mel[:30]]))


@pytest.mark.parametrize("name", ["tacotron2", "vocos", "coqui", "lmnt"])
def test_the_message_lists_the_conventions_that_fit(name):
    mel = analyse(voice(1, 24000), 24000, CONVENTIONS[name])[0]
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises((InputError, InputWarning)) as caught,
    ):
        check_mel(mel.T, CONVENTIONS["wavegrad"], "theirs")
    listed = str(caught.value).partition("fit it: ")[2].partition(";")[0]
    assert name in listed and "wavegrad" not in listed


@given(sizes=st.lists(st.integers(0, 90), min_size=1, max_size=8), block=st.integers(8, 60))
def test_a_stream_equals_the_whole(vocoder, mel, sizes, block):
    chunks = np.split(mel, np.cumsum(sizes))
    streamed = np.concatenate(list(vocoder.stream(chunks, seed=3, block_frames=block)))
    np.testing.assert_allclose(streamed, vocoder(mel, seed=3), atol=1e-4)


def test_a_stream_yields_once_the_look_ahead_has_come(vocoder, mel):
    taken = []
    frames = (taken.append(frame) or frame for frame in mel)
    assert len(next(vocoder.stream(frames, block_frames=4))) == 4 * 24
    assert len(taken) == 4 + vocoder.look_ahead()


def test_long_input_in_windows_equals_one_pass(vocoder, mel):
    long = np.tile(mel, (12, 1))
    whole = vocoder._runtime.run(long, Request(vocoder.schedule()), 0)
    np.testing.assert_allclose(vocoder(long), whole, atol=1e-4)


@given(
    frames=st.integers(1, 400),
    cuts=st.lists(st.integers(0, 400), max_size=6),
    context=st.integers(0, 9),
    alignment=st.sampled_from([1, 16]),
    fixed=st.booleans(),
)
def test_windows_cover_every_frame_once_with_its_context(frames, cuts, context, alignment, fixed):
    mel = np.arange(1, frames + 1, dtype=np.float32)[:, None].repeat(20, axis=1)

    def smear(window, _, first):
        """Each frame's audio is the sum of its neighbourhood, to which silence adds nothing."""
        assert first % alignment == 0 and window[0, 0] == first + 1
        assert len(window) == 64 if fixed else len(window) <= 64
        padded = np.pad(np.maximum(window[:, 0], 0), context)
        return np.convolve(padded, np.ones(2 * context + 1), "valid").repeat(24)

    windows = Windows(context, FADE_FRAMES, alignment, 64, fixed)
    cutter = Cutter(smear, TINY.mel, windows, Request(TINY.schedule()), 16)
    blocks = [block for chunk in np.split(mel, sorted(cuts)) for block in cutter.push(chunk)]
    blocks += cutter.push(mel[:0], ended=True)
    wanted = np.convolve(np.pad(mel[:, 0], context), np.ones(2 * context + 1), "valid").repeat(24)
    np.testing.assert_allclose(np.concatenate(list(blocks)), wanted)


def test_windows_that_disagree_fade_from_the_earlier_to_the_later():
    def level(window, _, first):
        return np.full(len(window) * 24, first, "f4")

    cutter = Cutter(level, TINY.mel, Windows(4, FADE_FRAMES, 1, 32), Request(TINY.schedule()), 16)
    blocks = cutter.push(np.zeros((50, 20)), ended=True)
    steps = np.diff(np.concatenate(list(blocks)))
    assert steps.min() >= 0 and 0 < steps.max() < steps.sum() / 24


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
