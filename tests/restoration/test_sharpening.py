import numpy as np
import pytest
import scipy.ndimage
from helpers import BARE, EXAMPLE, TINY, lively
from hypothesis import given
from hypothesis import strategies as st

from wavegrad_tf import Vocoder
from wavegrad_tf.core.mel import bands
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.core.mel.conventions import CONVENTIONS
from wavegrad_tf.restoration.sharpening import sharpen


def sharpened(mel, config):
    return sharpen(mel[None], config).numpy()[0]


def distance(one, other):
    return np.abs(one - other).mean()


@pytest.mark.parametrize("name", ["wavegrad", "tacotron2", "ivanvovk", "coqui"])
@pytest.mark.parametrize("sigma", [(0.8, 0), (0, 0.8), (0.8, 0.8)])
def test_a_blur_is_mostly_undone_and_a_real_mel_left_alone(name, sigma):
    config = CONVENTIONS[name]
    mel = analyse(EXAMPLE, None, config)[0]
    blurred = scipy.ndimage.gaussian_filter(mel, sigma, mode="nearest")
    assert distance(sharpened(blurred, config), mel) < 0.6 * distance(blurred, mel)
    assert distance(sharpened(mel, config), mel) < 0.05 * distance(blurred, mel)


@given(frames=st.integers(1, 40), seed=st.integers(0, 99))
def test_silence_stays_silent_at_any_length(frames, seed):
    rng, silence = np.random.default_rng(seed), bands.silence(TINY.mel)
    smooth = scipy.ndimage.gaussian_filter(rng.normal(-11, 12, (frames, 20)), 1.5)
    mel = np.maximum(smooth, silence).astype(np.float32)
    made = sharpened(mel, TINY.mel)
    assert np.isfinite(made).all() and (made > silence - 1e-5).all()
    np.testing.assert_allclose(made[mel == silence], silence[0], atol=1e-5)


def test_a_stream_equals_the_whole(mel):
    vocoder = Vocoder(lively(BARE.replace(sharpen=True, schedule=[1e-4, 0.9])))
    blurred = scipy.ndimage.gaussian_filter(mel, 1.0)
    streamed = np.concatenate(list(vocoder.stream(np.array_split(blurred, 9))))
    np.testing.assert_allclose(streamed, vocoder(blurred), atol=1e-4)
