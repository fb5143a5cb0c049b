"""Frames arrive one at a time, in real time by a simulated clock, and the audio never runs dry."""

import functools
from unittest import mock

import numpy as np
import pytest
from helpers import HARMONIC, READY, ROOT, lively

from wavegrad_tf import InputError, Vocoder
from wavegrad_tf.core.mel.conventions import CONVENTIONS
from wavegrad_tf.exporting import export_tflite

MEL, FRAME_SECONDS = np.load(ROOT / "examples" / "mel.npy")[:100], 256 / 22_050
RATES = 22_050, 8000, 16_000, 48_000
LATEST_SECONDS = {None: 0.375, 8: 0.28, 32: np.inf}


@pytest.fixture(scope="module")
def model():
    """It looks as far as `speech`, and does the least work."""
    config = HARMONIC.replace(blocks=1, schedule=[0.5], consistency=0)
    return lively(config.for_mel(CONVENTIONS["tacotron2"]))


@pytest.fixture(scope="module")
def vocoder(model):
    return Vocoder(model)


@pytest.fixture(scope="module")
def exported(model, tmp_path_factory):
    @functools.cache
    def export(block):
        path = tmp_path_factory.mktemp("live") / "voice.tflite" if block else READY
        if block:
            export_tflite(model, path, stream="only", block_frames=block)
        return Vocoder.load(path, threads=1)

    return export


def first_frame_without_a_gap(vocoder, rate, block, work="stream_step"):
    """The frames that had come when audio began. A block takes a quarter of its time to speak."""
    session, runtime = vocoder.session(rate, block_frames=block), vocoder._runtime
    now, heard_until, began = 0, None, None
    with mock.patch.object(runtime, work, wraps=getattr(runtime, work)) as calls:
        for count, frame in enumerate(MEL, 1):
            calls.reset_mock()
            audio = session.push(frame)
            now = max(now, count * FRAME_SECONDS)
            now += calls.call_count * (block or 16) / 4 * FRAME_SECONDS
            assert not began or now <= heard_until + 1 / rate, f"dry at frame {count}"
            if len(audio) and not began:
                began, heard_until = count, now
            if began:
                heard_until += len(audio) / rate
    assert began == session.start_frames
    return began


@pytest.mark.parametrize(
    ("kind", "block"),
    [*(("keras", block) for block in LATEST_SECONDS), ("tflite", None), ("tflite", 8)],
)
def test_a_stream_begins_soon_and_has_no_gap(vocoder, exported, kind, block):
    own = vocoder if kind == "keras" else exported(block)
    for rate in RATES:
        assert first_frame_without_a_gap(own, rate, block) * FRAME_SECONDS < LATEST_SECONDS[block]


def test_windows_have_no_gap_either(model):
    """As with an ONNX file or a default TFLite export, which have no stream."""
    vocoder = Vocoder(model)
    described = model.config.description(streams=False)
    vocoder._runtime.described = lambda _: described
    began = [first_frame_without_a_gap(vocoder, rate, None, "run") for rate in RATES]
    assert began[0] * FRAME_SECONDS < LATEST_SECONDS[None]


@pytest.mark.parametrize("name", ["speech", "speech-tiny"])
def test_the_trained_models_begin_as_soon(name):
    vocoder = Vocoder.load(name, mel="tacotron2")
    for block, latest in LATEST_SECONDS.items():
        for rate in RATES:
            assert vocoder.session(rate, block_frames=block).start_frames * FRAME_SECONDS < latest


def test_a_file_speaks_only_its_own_blocks(exported):
    for speak in (exported(None).session, functools.partial(exported(None).stream, [MEL])):
        speak(block_frames=16)
        with pytest.raises(InputError, match="speaks 16 frames at a time, not 8"):
            speak(block_frames=8)
        with pytest.raises(InputError, match="at least 1"):
            speak(block_frames=0)
