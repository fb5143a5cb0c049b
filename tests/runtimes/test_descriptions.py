"""An export runs by the description that it stores, whatever today's models would need."""

import json
from unittest import mock

import numpy as np
import pytest
from helpers import FIXTURES, HARMONIC, TINY
from hypothesis import given, settings
from hypothesis import strategies as st
from runtimes.parts import MOBILE, spoken

from wavegrad_tf import InputError, Vocoder
from wavegrad_tf.core.description import Description
from wavegrad_tf.harmonic.settings import HarmonicConfig

EXPORTS = FIXTURES / "v3" / "exports"
STORED = json.loads(HARMONIC.description(block_frames=8).to_json())
LENGTHS = ["context_frames", "fade_frames", "alignment_frames", "window_frames"]


@pytest.mark.parametrize("config", [TINY, HARMONIC, MOBILE], ids=lambda own: own.family)
@pytest.mark.parametrize("frames", [None, 8, 100])
def test_a_description_comes_back_whole(config, frames):
    written = config.description(frames=frames, block_frames=16)
    read = Description.from_json(written.to_json(), "it")
    assert read.windows == written.windows and read.stream == written.stream
    assert read.to_json() == written.to_json()


@pytest.mark.parametrize("name", ["whole.tflite", "stream.tflite", "model.onnx", "saved_model"])
def test_windows_and_state_are_never_worked_out_again(name, monkeypatch):
    for method in ("windows", "stream_plan"):
        monkeypatch.setattr(HarmonicConfig, method, mock.Mock(side_effect=AssertionError))
    vocoder, mel = Vocoder.load(EXPORTS / name), np.load(EXPORTS / "expected.npz")["mel"]
    whole, live = vocoder(mel), spoken(vocoder.session(), np.array_split(mel, 5))
    assert live.shape == whole.shape and np.std(live) == pytest.approx(np.std(whole), rel=0.1)


def test_the_stored_windows_are_those_that_run():
    vocoder, mel = Vocoder.load(EXPORTS / "whole.tflite"), np.load(EXPORTS / "expected.npz")["mel"]
    runtime = vocoder._runtime
    stored = json.loads(runtime.description.to_json())
    stored |= {"context_frames": 3, "fade_frames": 4, "window_frames": 20}
    runtime.description = Description.from_json(json.dumps(stored), "it")
    with mock.patch.object(runtime, "run", wraps=runtime.run) as run:
        vocoder(mel[:40])
    windows = [(first, len(window)) for (window, _, first), _ in run.call_args_list]
    assert windows == [(0, 20), (10, 20), (20, 20)]


@settings(max_examples=100)
@given(
    st.sampled_from([*LENGTHS, "version", "config", "stream"]),
    st.integers(max_value=-1) | st.floats(0.1) | st.text(min_size=1) | st.just([1]),
)
def test_a_damaged_one_is_refused(key, value):
    with pytest.raises(InputError, match=r"voice\.tflite"):
        Description.from_json(json.dumps({**STORED, key: value}), "voice.tflite")


def test_one_that_is_cut_off_newer_or_could_never_advance_is_refused():
    for text, cause in [
        (json.dumps(STORED)[:-9], "damaged"),
        (json.dumps({**STORED, "window_frames": 9}), "damaged"),
        (json.dumps({**STORED, "stream": {**STORED["stream"], "block_frames": -1}}), "damaged"),
        (json.dumps({**STORED, "version": 9}), "format version 9"),
    ]:
        with pytest.raises(InputError, match=cause):
            Description.from_json(text, "voice.tflite")
