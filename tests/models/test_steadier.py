"""The network that steadies the lowest harmonics, with weights that are not trained."""

import numpy as np
import pytest
import scipy.signal
from helpers import snr_db, voice

from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.legacy.loss import _low_bins
from wavegrad_tf.legacy.steadier import Steadier

RATE, INSIDE = 24_000, slice(3000, -3000)


@pytest.fixture(scope="module")
def change():
    steadier = Steadier(MelConfig(), 8)
    steadier.initialise(0)
    steadier.last.kernel.assign(30 * steadier.last.kernel)
    return lambda audio: (steadier(np.float32(audio)[None], None).numpy()[0] - audio)[INSIDE]


def test_it_changes_the_lowest_harmonics_alone(change):
    hz, power = scipy.signal.welch(change(voice(1, RATE)), RATE, nperseg=2048)
    assert power[hz > 1500].sum() < 1e-5 * power.sum()


def test_it_does_the_same_at_another_loudness(change):
    audio = voice(1, RATE)
    assert snr_db(change(audio), change(4 * audio) / 4) > 30


def test_it_does_the_same_wherever_the_harmonics_are_in_their_cycles(change):
    audio = voice(1, RATE, pitch=220)
    turned = scipy.signal.hilbert(audio).imag  # Each by a quarter.
    wanted, made = scipy.signal.hilbert(change(audio)).imag, change(turned)
    assert snr_db(wanted[INSIDE], made[INSIDE]) > 20


def test_its_loss_tells_a_broken_harmonic_from_a_late_one():
    angles = 2 * np.pi * 200 * np.arange(9600) / RATE

    def seen(phases):
        return _low_bins(np.float32(0.1 * np.cos(angles + phases))[None], MelConfig(), 0.55)

    late, broken = seen(2.0), seen(np.repeat([0, 2.0], 4800))
    assert np.mean((late - seen(0)) ** 2) < 0.1 * np.mean((broken - seen(0)) ** 2)
