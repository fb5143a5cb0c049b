"""From a first guess to the exact analysis: all that comes before the logarithm."""

import contextlib
import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import scipy.optimize

from wavegrad_tf.core.errors import InputError
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.identifying.evidence import Clock, Evidence
from wavegrad_tf.identifying.rough import RATES, Timing, layouts

_FRAMINGS = ("centred", "centred-drop-last", "shifted", "unpadded", "kaldi")
_FLOORS = (*(10.0**-n for n in range(12)), 2.0**-24)
_EMPHASES = (0, 0.85, 0.9, 0.95, 0.97, 0.98)
_MOST_ROUNDS = 12
_WORTH = 0.01  # The least gain, in the log of the error, for which a setting is changed.
_PLAINER = 0.05  # The most loss for which it takes a rounder value.


def analyses(evidence: Evidence, timings: list[Timing]) -> list[MelConfig]:
    """The best analysis at each rate that has the best timing's frames a second, or nearly."""
    rough, clock = _roughly(evidence, timings[0])
    misfit = functools.cache(evidence.misfit)

    def starts(guess: MelConfig, centre: float, among: Iterable[Timing]) -> list[MelConfig]:
        each = (list(_framed(evidence, guess, centre, timing)) for timing in among)
        return sorted((min(option, key=misfit) for option in each if option), key=misfit)

    def drift(timing: Timing) -> float:
        return abs(timing.hop / timing.rate - clock.step) * evidence.count

    near = [t for t in timings if drift(t) < min(map(drift, timings)) + 0.001]
    if not (found := starts(rough, clock.centre, near)):
        return []
    first = _descend(evidence, found[0], misfit)
    others = starts(first, _centre(first), (t for t in near if t.rate != first.sample_rate))
    rivals = [rival for rival in others if misfit(rival) < misfit(first) * 0.6][:3]
    return [first, *(_descend(evidence, rival, misfit) for rival in rivals)]


def _roughly(evidence: Evidence, timing: Timing) -> tuple[MelConfig, Clock]:
    """At a rate that holds any range, with the frames' times free, and with no number round."""
    rate, clock = max(evidence.rate, max(RATES)), Clock(timing.centre, timing.hop / timing.rate)
    windows = [min(round(hops * clock.step * rate), 8192) for hops in (2.4, 4, 7)]
    guesses = [layout for window in windows for layout in layouts(evidence, clock, rate, window)]
    guesses = [dataclasses.replace(layout, power=power) for layout in guesses for power in (1, 2)]
    guess, clock = _simplex(evidence, min(guesses, key=lambda c: evidence.misfit(c, clock)), clock)
    # Pre-emphasis tilts each band, much as a shift of it would, so each needs a search of its own.
    rivals = [
        _simplex(evidence, dataclasses.replace(guess, **changes), clock)
        for changes in ({}, {"preemphasis": 0.97}, {"power": 3 - guess.power})
    ]
    return min(rivals, key=lambda pair: evidence.misfit(*pair))


def _simplex(evidence: Evidence, guess: MelConfig, clock: Clock) -> tuple[MelConfig, Clock]:
    def at(x: np.ndarray) -> tuple[MelConfig, Clock]:
        window = int(np.clip(guess.window * 1.1 ** x[0], 64, 16_384))
        high = np.clip(guess.top_hz * (1 + 0.004 * x[2]), 1000, guess.sample_rate / 2)
        fft = max(2 ** (window - 1).bit_length(), 2048)
        edges = {"fmin_hz": min(abs(guess.fmin_hz + 5 * x[1]), 900), "fmax_hz": high}
        first, last = 0.0015 * x[3:]  # How much later the first and the last frame lie.
        moved = Clock(clock.centre + first, clock.step + (last - first) / evidence.count)
        return dataclasses.replace(guess, window=window, fft=fft, **edges), moved

    options = {"initial_simplex": np.vstack([np.zeros(5), -np.eye(5)]), "maxfev": 110}
    found = scipy.optimize.minimize(
        lambda x: evidence.misfit(*at(x)), np.zeros(5), method="Nelder-Mead", options=options
    )
    return at(found.x)


def _framed(
    evidence: Evidence, guess: MelConfig, centre: float, timing: Timing
) -> Iterator[MelConfig]:
    """The guess at this rate, with each FFT and framing that put the first frame near `centre`."""
    rate, hop = timing.rate, timing.hop
    window = round(guess.window * rate / guess.sample_rate)
    power_of_two = 2 ** round(math.log2(window))
    ffts = {
        window + window % 2,
        2 * round(centre * rate),
        *(power_of_two * n for n in (1, 2, 4, 8)),
    }
    for fft, framing in itertools.product(sorted(ffts), _FRAMINGS):
        changes = {"fft": fft, "window": min(window, fft), "framing": framing, "hop": hop}
        option = _changed(guess, sample_rate=rate, fmax_hz=min(guess.top_hz, rate / 2), **changes)
        is_near = option and abs(_centre(option) - centre) < 0.003 and fft > 0.9 * window
        if option and is_near and _has_the_frames(evidence, option):
            yield option


def _descend(evidence: Evidence, best: MelConfig, misfit: Callable[[Any], float]) -> MelConfig:
    """Changes one setting at a time, for as long as that helps. Round values are preferred."""

    def now() -> MelConfig:
        return best

    def valid(group: list[dict[str, Any]]) -> list[MelConfig]:
        options = (_changed(best, **changes) for changes in group)
        return [option for option in options if option and _has_the_frames(evidence, option)]

    for _ in range(_MOST_ROUNDS):
        before = best
        for allowance, group in itertools.chain(_choices(now), _ranges(evidence, now), _steps(now)):
            rival = min(valid(group), key=misfit, default=best)
            best = rival if misfit(rival) < misfit(best) + allowance else best
        if best == before:
            break
    for allowance, group in _roundings(best):
        best = next(
            (option for option in valid(group) if misfit(option) < misfit(best) + allowance), best
        )
    return best


# Groups of changes, each with the loss that is allowed for the best of it.
Moves = Iterator[tuple[float, list[dict[str, Any]]]]


def _choices(now: Callable[[], MelConfig]) -> Moves:
    yield -_WORTH, [{"power": 1}, {"power": 2}]
    window, low = now().window, 2 ** (now().window - 1).bit_length()
    yield -_WORTH, [{"fft": fft} for fft in (window + window % 2, low, 2 * low, 4 * low, 8 * low)]
    scales = ("slaney", "htk", "kaldi")
    yield -_WORTH, [{"framing": option, "scale": scale} for option in _FRAMINGS for scale in scales]
    shapes = ("hann", "symmetric-hann", "hamming", "povey")
    sizes = {round(now().window * share) for share in (0.92, 0.95, 1, 1.05, 1.08)}
    sizes |= {now().window - 1, now().window - 2}  # A symmetric window is like a shorter Hann.
    yield -_WORTH, [{"window_shape": option, "window": size} for option in shapes for size in sizes]
    added = [
        {"floor_added": True, "floor": f, "norm": n} for f in _FLOORS for n in ("area", "peak")
    ]
    yield -5 * _WORTH, [*added, {"floor_added": False}]
    yield -5 * _WORTH, [{"power_epsilon": option} for option in (0, 1e-9, 1e-6)]


def _ranges(evidence: Evidence, now: Callable[[], MelConfig]) -> Moves:
    """Both ends at once, by least squares: one end moves every band, and can hide the other."""
    current, half = now(), now().sample_rate / 2

    def at(x: np.ndarray) -> dict[str, Any]:
        high = float(np.clip(current.top_hz * (1 + x[1] / 1000), 1000, half))
        return {"fmin_hz": min(abs(current.fmin_hz + x[0]), 900), "fmax_hz": high}

    options = {"initial_simplex": [[0, 0], [2, 0], [0, -2]], "maxfev": 50, "xatol": 0.01}
    found = scipy.optimize.minimize(
        lambda x: evidence.misfit(dataclasses.replace(current, **at(x))),
        np.zeros(2),
        method="Nelder-Mead",
        options=options,
    )
    yield -_WORTH, [at(found.x)]
    lows = [hz for hz in _round(now().fmin_hz) if abs(hz - now().fmin_hz) < 12]
    highs = [hz for hz in (half, *_round(now().top_hz)) if abs(hz / now().top_hz - 1) < 0.005]
    edges = [{"fmin_hz": low, "fmax_hz": high} for low, high in itertools.product(lows, highs)]
    if now().scale == "kaldi":  # With its ends a little moved, it can pass for HTK's.
        yield 0, [edge | {"scale": "htk"} for edge in edges]
    for emphasis in dict.fromkeys((now().preemphasis, *_EMPHASES)):
        yield 0, [edge | {"preemphasis": emphasis} for edge in edges]


def _steps(now: Callable[[], MelConfig]) -> Moves:
    """An FFT may be as long as its window, and then follows it."""
    for step in (64, 32, 16, 8, 4, 2, 1):
        sizes = [now().window - step, now().window + step]
        both = [{"window": size, "fft": size + size % 2} for size in sizes]
        yield -_WORTH / 5, [*({"window": size} for size in sizes), *both]
        if now().framing == "unpadded":
            yield -_WORTH / 5, [{"fft": now().fft + by} for by in (-2 * step, 2 * step)]
    if now().preemphasis:
        yield -_WORTH, [{"preemphasis": round(now().preemphasis + by, 2)} for by in (-0.01, 0.01)]


def _roundings(config: MelConfig) -> Moves:
    """Where the evidence is not exact, it cannot tell these from the values beside them."""
    yield _PLAINER, [{"fmin_hz": hz} for hz in _round(config.fmin_hz)]
    yield _PLAINER, [{"fmax_hz": hz} for hz in (None, *_round(config.top_hz))]
    sizes = (config.fft, int(round(config.window, -1)), config.window, config.window - 1)
    yield _PLAINER, [{"window": size, "window_shape": "hann"} for size in sizes]
    yield _PLAINER, [{"scale": "htk"}] * (config.scale == "kaldi")
    yield _PLAINER, [{"framing": "unpadded"}] * (config.framing == "kaldi")
    for plain in ({"preemphasis": 0}, {"power_epsilon": 0}, {"floor_added": False}):
        yield _PLAINER, [plain]


def _round(hz: float) -> list[float]:
    return list(dict.fromkeys(float(step * round(hz / step)) for step in (1000, 100, 25, 10, 5, 1)))


def _centre(config: MelConfig) -> float:
    return (config.skip - config.lead + config.window / 2) / config.sample_rate


def _has_the_frames(evidence: Evidence, config: MelConfig) -> bool:
    """Pipelines often drop or add a frame or two, to fit the audio's length."""
    return abs(config.frames(evidence.samples(config.sample_rate)) - len(evidence.mel)) <= 2


def _changed(config: MelConfig, **changes: Any) -> MelConfig | None:
    with contextlib.suppress(InputError):
        return dataclasses.replace(config, **changes)
    return None
