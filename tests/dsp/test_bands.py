"""A convention's constants, on the bins of another STFT."""

import numpy as np
import pytest

from wavegrad_tf.core.mel import bands
from wavegrad_tf.core.mel.conventions import CONVENTIONS
from wavegrad_tf.model.presets import preset


@pytest.mark.parametrize("name", ["tacotron2", "wavegrad", "whisper-128", "kaldi", "torchaudio"])
def test_rebinned_filters_give_means_and_skip_no_bin(name):
    config = CONVENTIONS[name]
    other = preset("harmonic").for_mel(config).stft
    filters, hz = bands.rebinned(config, other), bands.bins_hz(other)
    np.testing.assert_allclose(filters.sum(axis=0), 1, atol=0.15)
    inside = (hz > config.fmin_hz + 60) & (hz < config.top_hz - 250)
    assert bands.coverage(filters)[inside].min() > 0.9
