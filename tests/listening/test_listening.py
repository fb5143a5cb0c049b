"""The listening test: its sheets, its folder and its statistics."""

import collections
import re
import subprocess

import numpy as np
import pytest
import soundfile
from helpers import voice
from hypothesis import given
from hypothesis import strategies as st
from listening.examples import TRUTH

from wavegrad_tf.listening.key import Key
from wavegrad_tf.listening.making import make_test
from wavegrad_tf.listening.sheets import deal
from wavegrad_tf.listening.statistics import Ratings, estimate
from wavegrad_tf.listening.stimuli import levelled


@given(st.integers(1, 7), st.integers(1, 30), st.integers(1, 60), st.integers(1, 3))
def test_sheets_are_balanced_and_hold_each_stimulus_as_often_as_asked(
    systems, clips, longest, ratings
):
    sheets = deal(systems, clips, longest, ratings, np.random.default_rng(0))
    counts = collections.Counter(pair for sheet in sheets for pair in sheet)
    assert len(counts) == systems * clips and set(counts.values()) == {ratings}
    for sheet in sheets:
        assert len(set(sheet)) == len(sheet) <= longest
        assert np.ptp(np.bincount([system for system, _ in sheet], minlength=systems)) <= 1
        assert len({clip for _, clip in sheet}) == min(len(sheet), clips)


def test_a_place_on_a_sheet_says_nothing_of_the_system():
    sheets = np.array(deal(3, 600, 6, 1, np.random.default_rng(0)))[..., 0]
    assert np.abs(sheets.mean(axis=0) - 1).max() < 0.15
    assert np.mean(sheets[:, 0] == sheets[:, 3]) < 0.3


def test_nothing_in_public_gives_a_system_away(made):
    folder, key = made
    paths = [path for path in (folder / "public").rglob("*") if path.is_file()]
    everything = b"".join(path.name.encode() + path.read_bytes() for path in paths)
    assert not any(word.encode() in everything for word in (*TRUTH, "utterance"))
    audio = [folder / "public" / "audio" / f"{token}.wav" for token in key.stimuli]
    assert len({(p.stat().st_size, p.stat().st_mtime, p.read_bytes()[:44]) for p in audio}) == 1
    assert soundfile.info(audio[0]).samplerate == 16_000 and len(key.sheets) == 6


def test_ffmpeg_finds_one_loudness(made, ffmpeg):
    folder, key = made
    for token in key.sheets[0]:
        command = [ffmpeg, "-i", folder / "public" / "audio" / f"{token}.wav", "-af", "ebur128"]
        log = subprocess.run([*command, "-f", "null", "-"], capture_output=True, text=True).stderr
        assert float(re.findall(r"I:\s+(\S+) LUFS", log)[-1]) == pytest.approx(-23, abs=1)


def test_where_one_version_would_clip_all_are_turned_down(tmp_path):
    audio = voice(0.5)
    soundfile.write(tmp_path / "a.wav", audio, 8000)
    soundfile.write(tmp_path / "b.wav", np.r_[0.01 * audio, 0.9], 8000)
    plain, peaky = levelled([tmp_path / "a.wav", tmp_path / "b.wav"], 8000)
    assert peaky.max() == pytest.approx(0.98) and plain.std() < 0.5 * 10 ** (-23 / 20)


def test_make_names_what_is_wrong_and_never_replaces_a_key(cli, systems, made, tmp_path):
    first, second, _ = systems.values()
    (few := tmp_path / "few").mkdir()
    soundfile.write(few / "utterance0.wav", voice(0.2), 8000)
    status, out, err = cli("listen", "make", f"a={first}", f"b={few}", "-o", tmp_path / "t")
    assert status == 0 and "b lacks utterance1" in err and "2 systems, 1 clips" in out
    soundfile.write(few / "utterance0.wav", np.zeros(900), 8000)
    for words, message in [
        ([f"a={first}", "-o", made[0]], "exists"),
        ([f"a={first}", f"a={second}", "-o", tmp_path / "u"], "a name of its own"),
        ([f"a={few}", "-o", tmp_path / "u"], "silent"),
    ]:
        status, _, err = cli("listen", "make", *words)
        assert status and message in err and not (tmp_path / "u").exists()
    assert Key.load(made[0]) == made[1]


def test_two_tests_with_one_seed_share_no_name(systems, made, tmp_path):
    swapped = dict(zip(systems, reversed(systems.values()), strict=True))
    other, key = make_test(swapped, tmp_path / "other", ratings=2, seed=0), made[1]
    assert other.test != key.test and other.stimuli.keys().isdisjoint(key.stimuli)
    shares = []
    assert (
        make_test(systems, tmp_path / "same", ratings=2, seed=0, on_progress=shares.append) == key
    )
    assert shares == [done / 6 for done in range(1, 7)]


@pytest.mark.parametrize(
    ("clips", "longest", "repeats"), [(100, 6, 1), (24, 6, 1), (12, 36, 8), (40, 30, 3)]
)
def test_the_intervals_cover_the_truth_95_times_in_100(clips, longest, repeats):
    """Raters and clips each have a level of their own, and a liking for each system."""
    rng, means, covered, naive = np.random.default_rng(clips), np.array([3.4, 3.0, 2.7]), [], []
    for _ in range(600):
        sheets = deal(3, clips, longest, repeats, rng)
        rater = np.repeat(np.arange(len(sheets)), list(map(len, sheets)))
        system, clip = np.concatenate(sheets).T
        score = means[system] + rng.normal(0, 0.5, len(rater))
        for own, deviation in ((rater, 0.45), (clip, 0.3)):
            score += rng.normal(0, deviation, own.max() + 1)[own]
            score += rng.normal(0, 0.2, (own.max() + 1, 3))[own, system]
        ratings = Ratings(system, rater, clip, np.clip(np.round(2 * score) / 2, 1, 5))
        (mean, width), (lead, lead_width) = estimate(ratings, 1), estimate(ratings, 1, 2)
        covered.append([abs(mean - 3.0) < width, abs(lead - 0.3) < lead_width])
        own = ratings.score[system == 1]
        naive.append(abs(mean - 3.0) < 1.96 * own.std(ddof=1) / len(own) ** 0.5)
    assert np.mean(covered, axis=0) == pytest.approx([0.95, 0.95], abs=0.025)
    assert repeats == 1 or np.mean(naive) < 0.85
