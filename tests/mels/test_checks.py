"""What `Vocoder` refuses of a mel, and what it warns of."""

import dataclasses
import pickle
import warnings

import numpy as np
import pytest
from helpers import EXAMPLE, TINY, voice

from wavegrad_tf import InputError, InputWarning
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.core.mel.arrays import check_mel
from wavegrad_tf.core.mel.chunks import Chunks
from wavegrad_tf.core.mel.conventions import CONVENTIONS
from wavegrad_tf.core.mel.reading import read_mel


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
