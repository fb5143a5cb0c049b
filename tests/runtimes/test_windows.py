"""Long input and streams of the paper's network, in windows."""

import numpy as np
from helpers import TINY
from hypothesis import given
from hypothesis import strategies as st

from wavegrad_tf.core.description import FADE_FRAMES, Windows
from wavegrad_tf.core.engines import Cutter
from wavegrad_tf.core.runtime import Request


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
