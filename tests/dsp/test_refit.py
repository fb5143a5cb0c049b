"""What a fit takes a mel's bands to hold, against the recording's own spectrum."""

import dataclasses

import numpy as np
import pytest
import tensorflow as tf
from helpers import EXAMPLE

from wavegrad_tf.core.mel import bands
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.core.mel.conventions import CONVENTIONS
from wavegrad_tf.dsp.refit import MelFit
from wavegrad_tf.dsp.stft import Stft


def magnitudes(audio, config):
    """`[windows, mels]`."""
    mel = tf.constant(analyse(audio, config.sample_rate, config)[0][None])
    return MelFit(mel, Stft(config)).band_magnitudes().numpy()[0, :, 0]


def test_a_band_whose_filter_holds_no_bin_leaves_no_notch():
    config = CONVENTIONS["torchaudio"]
    assert not bands.filterbank(config).any(axis=0).all()
    levels = magnitudes(np.random.default_rng(0).normal(0, 0.1, 48_000), config).mean(axis=0)
    assert np.ptp(20 * np.log10(levels)) < 3


@pytest.mark.parametrize("name", ["whisper", "librosa-db"])
def test_bands_that_top_db_raised_are_lowered_towards_the_truth_and_no_others(name):
    config = dataclasses.replace(CONVENTIONS[name], top_db=60)
    made, wanted = (
        magnitudes(EXAMPLE, own) + 1e-6
        for own in (config, dataclasses.replace(config, top_db=None))
    )
    mel = analyse(EXAMPLE, None, dataclasses.replace(config, top_db=None))[0]
    as_given = np.maximum(mel, analyse(EXAMPLE, None, config)[0].min())
    unaware = MelFit(tf.constant(as_given[None]), Stft(dataclasses.replace(config, top_db=None)))
    raised = unaware.band_magnitudes().numpy()[0, :, 0] + 1e-6
    assert np.abs(np.log(made / wanted)).mean() < 0.7 * np.abs(np.log(raised / wanted)).mean()
    clear = raised <= wanted * 1.001
    assert np.isclose(made, wanted, rtol=0.01)[clear].mean() > 0.999
