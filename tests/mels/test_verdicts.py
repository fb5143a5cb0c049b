"""What is said of a mel whose values are not of its convention, and of one whose values are."""

import dataclasses
import re
import warnings

import numpy as np
import pytest
from helpers import EXAMPLE, predicted_mels, shared
from mels.cases import VERDICTS

from wavegrad_tf import InputError, InputWarning
from wavegrad_tf.core.files import recordings
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.core.mel.arrays import check_mel
from wavegrad_tf.core.mel.conventions import CONVENTIONS
from wavegrad_tf.core.mel.plausibility import misfit, suggestion
from wavegrad_tf.core.mel.reading import read_mel


@pytest.mark.parametrize("name", VERDICTS)
def test_the_cause_is_named_and_a_right_mel_is_not_doubted(name):
    make, cause = VERDICTS[name]
    with (
        pytest.warns(InputWarning, match=cause)
        if cause
        else warnings.catch_warnings(action="error")
    ):
        check_mel(*make(), "m")


def test_no_recording_is_doubted_for_its_long_window_or_its_low_rate():
    for path in sorted(shared("speech/valid").rglob("*.flac")):
        narrow = recordings.read(path, 11_025)
        for name, audio in (("cosyvoice3", path), ("tacotron2", path), ("bigvgan-44k", narrow)):
            kind = CONVENTIONS[name]
            assert not misfit(analyse(audio, 11_025, kind)[0], kind), (name, path)


@pytest.mark.parametrize("rate", [22_050, 24_000])
def test_a_mel_made_at_44_khz_is_not_taken_for_ours(rate):
    speech = recordings.read(EXAMPLE, rate)
    with pytest.warns(InputWarning, match="made at 44100 Hz.*bigvgan-44k"):
        check_mel(
            analyse(speech, rate, CONVENTIONS["bigvgan-44k"])[0], CONVENTIONS["wavegrad"], "m"
        )


@pytest.mark.parametrize(
    ("made", "taken"),
    [
        ("bigvgan-24k", "vocos"),
        ("bigvgan-44k", "diffsinger"),
        ("diffsinger", "bigvgan-44k"),
        ("cosyvoice3", "tacotron2"),
        ("espnet-vctk", "coqui-libritts"),
        ("tortoise", "tacotron2"),
    ],
)
def test_harmonics_tell_of_another_scale_or_range(made, taken):
    own, other = CONVENTIONS[made], CONVENTIONS[taken]
    bands = {name: getattr(own, name) for name in ("sample_rate", "scale", "fmin_hz", "fmax_hz")}
    mel = analyse(EXAMPLE, None, dataclasses.replace(other, **bands, norm="area"))[0]
    with pytest.warns(InputWarning, match="harmonics are unevenly spaced.*identify"):
        check_mel(mel, other, "m")


def test_kaldis_mel_of_unscaled_audio_is_named():
    kind, speech = CONVENTIONS["kaldi"], recordings.read(EXAMPLE, 16_000)
    with warnings.catch_warnings(action="error"):
        for quiet in (speech / 30, np.random.default_rng(0).normal(0, 2**-15, 16_000)):
            check_mel(analyse(quiet, 16_000, kind)[0], kind, "m")
    with pytest.warns(InputWarning, match="Kaldi takes 16-bit integers"):
        check_mel(analyse(speech / 2**15, 16_000, kind)[0], kind, "m")


def test_only_conventions_with_the_right_bands_are_suggested():
    advice = suggestion(analyse(EXAMPLE, None, CONVENTIONS["diffsinger"])[0], CONVENTIONS["vocos"])
    assert "fit it: diffsinger (44100 Hz, hop 512);" in advice and "no rate or hop" in advice


@pytest.mark.parametrize("padding", [0, 200])
def test_mels_that_look_alike_are_told_apart_by_rate_and_hop(padding):
    mel = np.pad(analyse(EXAMPLE, None, CONVENTIONS["cosyvoice2"])[0], [(0, padding), (0, 0)])
    advice = suggestion(mel, CONVENTIONS["wavegrad"])
    assert re.search(r"tacotron2[^(]* \(22050 Hz, hop 256\)", advice)
    assert re.search(r"cosyvoice2[^(]* \(24000 Hz, hop 480\)", advice)


def test_padding_alone_fits_no_convention():
    assert suggestion(np.zeros((200, 80)), CONVENTIONS["wavegrad"]).startswith("No named")


def test_torchaudios_htk_filters_are_named_though_they_are_also_too_loud():
    kind = CONVENTIONS["tacotron2"]
    with pytest.warns(InputWarning, match="would be even in bands of the HTK scale"):
        check_mel(analyse(EXAMPLE, None, dataclasses.replace(kind, scale="htk"))[0], kind, "m")


def test_a_mel_of_ln_1_plus_x_is_not_doubted_in_its_own_convention():
    kind = dataclasses.replace(CONVENTIONS["tacotron2"], floor=1.0, floor_added=True)
    with warnings.catch_warnings(action="error"):
        check_mel(analyse(EXAMPLE, None, kind)[0], kind, "m")


def test_no_real_predicted_mel_is_doubted_in_its_own_convention():
    with warnings.catch_warnings(action="error", category=InputWarning):
        read = [read_mel(path, CONVENTIONS[name]) for path, name in predicted_mels()]
    assert len(read) == 14


def test_statistics_that_were_or_were_not_applied_are_named():
    raw_kind = CONVENTIONS["parallel-wavegan"]
    raw = analyse(EXAMPLE, None, raw_kind)[0]
    kind = dataclasses.replace(raw_kind, mean=raw.mean(0) + 0.2, deviation=1.1 * raw.std(0))
    normalised = analyse(EXAMPLE, None, kind)[0]
    with warnings.catch_warnings(action="error"):
        check_mel(normalised, kind, "m")
    with pytest.warns(InputWarning, match="never normalised; leave the statistics out"):
        check_mel(raw, kind, "m")
    with pytest.raises(InputError, match="as a normalised mel is; name its statistics"):
        check_mel(normalised, raw_kind, "m")
