"""Telling a gain on one recording, as when its peak is normalised, from an offset in every mel.

Both add a constant to a logarithm. But someone chose an offset, so it is round, and a gain is not.
"""

import dataclasses
import math

import numpy as np

from wavegrad_tf.core.mel import bands
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.identifying.evidence import Evidence

_USUAL_PEAKS = (1, 0.999, 0.99, 0.98, 0.95, 0.9, 10 ** (-1 / 20), 10 ** (-3 / 20))
# Beyond these, a gain is a fixed factor, such as 32768, or one over an FFT's length or its root.
_LOWEST_PEAK, _HIGHEST_PEAK = 0.04, 2
_NEAR = 3e-4  # In ln(gain).


def is_level(gain: float, evidence: Evidence) -> bool:
    return abs(gain - 1) > 1e-3 and _LOWEST_PEAK <= gain * evidence.peak <= _HIGHEST_PEAK


def reaches_usual_peak(gain: float, config: MelConfig, evidence: Evidence) -> bool:
    return any(abs(gain / usual - 1) < _NEAR for usual in _usual_gains(config, evidence))


def gains(whole: float, config: MelConfig, evidence: Evidence) -> list[float]:
    """`whole`, which leaves no offset, and the usual gains that leave a round one."""
    found, slope = [whole], _slope(config)
    for gain in _usual_gains(config, evidence) if config.log != "none" else ():
        offset = slope * math.log(whole / gain)
        rounded = dataclasses.replace(config, log_offset=round(offset, 2))
        if rounded.log_offset and abs(offset - rounded.log_offset) < _NEAR * slope:
            found += [gain] * is_round(rounded)
    return [gain for gain in found if is_level(gain, evidence)]


def is_round(config: MelConfig) -> bool:
    """Whether its logarithm's gain has two digits, and its offset one decimal or whole decibels."""
    if config.mean or config.log == "none":
        return not config.mean and config.log_gain == 1
    offset, in_db = config.log_offset, config.log_offset / _slope(config) * 20 / math.log(10)
    is_plain = offset == round(offset, 1) or abs(in_db - round(in_db)) < 1e-3
    return is_plain and config.log_gain == float(f"{config.log_gain:.2g}")


def _slope(config: MelConfig) -> float:
    """Of a value in ln(gain)."""
    return float(bands.log_line(config)[0][0]) * config.power


def _usual_gains(config: MelConfig, evidence: Evidence) -> set[float]:
    """A peak is measured before or after resampling."""
    peaks = evidence.peak, float(np.abs(evidence.at(config.sample_rate)).max())
    return {wanted / peak for wanted in _USUAL_PEAKS for peak in peaks if peak}
