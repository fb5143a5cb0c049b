"""The stream that carries its state: in Keras, a TFLite file, the runner and C."""

import itertools
import subprocess
import sys
from pathlib import Path

import ai_edge_litert
import numpy as np
import pytest
import tensorflow as tf
from ai_edge_litert.interpreter import Interpreter
from helpers import (
    BARE,
    DELEGATED,
    FOREIGN,
    HARMONIC,
    ROOT,
    graphs,
    lively,
    needs_program,
    snr_db,
    voice,
)
from hypothesis import given
from hypothesis import strategies as st
from runtimes.parts import MOBILE, PITCHED, by_hand, example_runner

from wavegrad_tf import InputError, Vocoder
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.core.runtime import Request
from wavegrad_tf.exporting import export_tflite
from wavegrad_tf.family.state import State


@pytest.fixture(scope="module", params=[PITCHED, HARMONIC], ids=["refiner", "harmonic"])
def model(request):
    return lively(request.param).for_mel(FOREIGN)


@pytest.fixture(scope="module")
def vocoder(model):
    return Vocoder(model)


@pytest.fixture(scope="module")
def mel():
    return analyse(voice(0.7, 7000, pitch=300), 7000, FOREIGN)[0]


@pytest.fixture(scope="module")
def file(model, tmp_path_factory):
    path = tmp_path_factory.mktemp("stream") / "voice.tflite"
    assert export_tflite(model, path, stream=True, block_frames=8).snr_db > 50
    return path


def mel_error(audio, mel):
    return np.abs(analyse(audio, 7000, FOREIGN)[0][: len(mel)] - mel).mean(axis=1)[3:-3]


@given(st.lists(st.integers(0, 30), max_size=6), st.integers(1, 20))
def test_any_chunks_give_all_the_audio_and_no_later_than_promised(vocoder, mel, sizes, block):
    edges, seen, done = [0, *itertools.accumulate(sizes)], [0], 0
    start = vocoder.session(block_frames=block).start_frames

    def chunks():
        for first, end in itertools.pairwise(edges):
            assert seen[0] - done < (block + vocoder.look_ahead() if done else start)
            seen[0] = min(end, len(mel))
            yield mel[first:end]

    if edges[-1]:
        for audio in vocoder.stream(chunks(), block_frames=block):
            done += len(audio) / 32
    assert done == seen[0]


@pytest.mark.parametrize("block", [1, 8])
def test_it_fits_the_mel_as_the_whole_does_at_each_place_in_a_block(vocoder, mel, block):
    streamed = np.concatenate(list(vocoder.stream(mel, block_frames=block)))
    ours, whole = (mel_error(x, mel)[:144].reshape(-1, 8).mean(0) for x in (streamed, vocoder(mel)))
    assert np.all(ours < 1.25 * whole.max())


def test_the_audio_is_the_same_however_the_mel_is_cut(vocoder, mel):
    def streamed(size, turn=np.asarray, **how):
        chunks = (turn(mel[i : i + size]) for i in range(0, len(mel), size))
        return np.concatenate(list(vocoder.stream(chunks, **how)))

    wanted = streamed(1)
    assert all(np.array_equal(wanted, streamed(size)) for size in (7, 50, 80, 999))
    assert np.array_equal(wanted, streamed(16, np.transpose, layout="bands-first"))
    with pytest.raises(InputError, match="chunk 0 is square"):
        streamed(16, np.transpose)


def test_a_broken_frame_is_silence_and_spoils_no_other(vocoder, file, mel):
    broken, silent, runtime = mel.copy(), mel.copy(), vocoder._runtime
    broken[20, 3], broken[30], silent[[20, 30]] = np.nan, np.inf, 0
    size, request = runtime.description.stream.state_size, Request(vocoder.schedule())
    for own in (runtime, Vocoder.load(file)._runtime):

        def step(block, state, own=own):
            return (x[None] for x in own.stream_step(block[0], state[0], request, 0))

        np.testing.assert_array_equal(by_hand(step, broken, size), by_hand(step, silent, size))
        made, wanted = (own.run(x, request, 0) for x in (broken, silent))
        assert np.array_equal(made, wanted)


def test_a_step_leaves_the_frames_whose_audio_has_gone_out_as_they_were(mel):
    model = lively(PITCHED).for_mel(FOREIGN)
    plan, step = model.config.stream_plan(1), tf.function(model.stream_step, autograph=False)
    states = [np.zeros((1, plan.state_size), np.float32)]
    for block in (mel[:40], mel[40:42]):
        states.append(step(block[None], states[-1])[1])
    before, after = (State(state, plan, 0)["spectrum"][0] for state in states[1:])
    np.testing.assert_allclose(after[: plan.past - 2], before[2 : plan.past], atol=1e-7)
    assert np.abs(after[plan.past - 2] - before[plan.past]).max() > 1e-5


def test_a_long_mel_goes_through_a_files_stream(file, vocoder, mel):
    long, loaded = np.tile(mel, (9, 1)), Vocoder.load(file)
    np.testing.assert_array_equal(audio := loaded(long), np.concatenate(list(loaded.stream(long))))
    assert mel_error(audio, long).mean() < 1.2 * mel_error(vocoder(mel), mel).mean()


def test_an_app_gets_the_keras_models_stream(vocoder, file, mel):
    lite, runtime = Interpreter(str(file)).get_signature_runner("stream"), vocoder._runtime
    size, request = runtime.description.stream.state_size, Request(vocoder.schedule())
    wanted = by_hand(
        lambda m, s: (x[None] for x in runtime.stream_step(m[0], s[0], request, 0)), mel, size
    )
    made = by_hand(lambda m, s: map(lite(mel=m, state=s).get, ("audio", "next_state")), mel, size)
    assert snr_db(wanted, made) > 50


def test_a_stream_is_static_and_has_only_ops_that_a_gpu_takes(file):
    flat, ops = graphs(file)
    (index,) = [own.subgraphIndex for own in flat.signatureDefs if own.signatureKey == b"stream"]
    graph = flat.subgraphs[index]
    assert set(ops[index]) <= set(DELEGATED)
    assert all(t.shapeSignature is None and t.sparsity is None for t in graph.tensors)
    assert [graph.tensors[i].name for i in graph.inputs] == [b"mel", b"state"]
    assert [graph.tensors[i].name for i in graph.outputs] == [b"audio", b"next_state"]


@pytest.mark.parametrize("config", [BARE.replace(schedule=[1e-3, 0.5]), MOBILE])
@pytest.mark.usefixtures("untraced")
def test_a_model_without_a_pitch_streams_its_whole_audio(config, tmp_path):
    vocoder = Vocoder(model := lively(config))
    mel = vocoder.mel(voice(0.6), 8000)
    export_tflite(model, tmp_path / "v.tflite", stream="only", block_frames=16)
    made, wanted = Vocoder.load(tmp_path / "v.tflite")(mel, seed=3), vocoder(mel, seed=3)
    copied = example_runner((tmp_path / "v.tflite").read_bytes(), mel)
    cuts = (np.concatenate(list(vocoder.stream(np.array_split(mel, n)))) for n in (1, 29))
    np.testing.assert_array_equal(*cuts)
    if config.takes_noise:
        assert np.std(copied) == pytest.approx(np.std(made), rel=0.05)  # Its noise is NumPy's.
        assert snr_db(wanted[720:-720], made[720:-720]) > 70
    else:  # Its first phases are those of another place in their period.
        np.testing.assert_allclose(copied, made, atol=1e-4)
        assert snr_db(*(vocoder.mel(x, 8000) - mel.mean() for x in (wanted, made))) > 15
        with pytest.raises(InputError, match="multiple of 16"):
            export_tflite(model, tmp_path / "v.tflite", stream=True, block_frames=8)


@pytest.fixture(scope="module")
def speak(tmp_path_factory):
    if sys.platform != "linux":
        pytest.skip("needs Linux")
    program, folder = tmp_path_factory.mktemp("c") / "speak", Path(ai_edge_litert.__file__).parent
    flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", f"-L{folder}", f"-Wl,-rpath,{folder}"]
    source = ROOT / "tflite" / "speak.c"
    subprocess.run([needs_program("cc"), source, "-o", program, *flags, "-lLiteRt"], check=True)
    return lambda model, mel: subprocess.run([program, model], input=mel, capture_output=True)


@pytest.mark.parametrize("frames", [1, 8, 16, 101])
def test_c_the_runner_and_python_stream_the_same_audio(speak, vocoder, file, mel, frames):
    result = speak(file, mel[:frames].tobytes())
    runner = Vocoder.load(file, threads=1, layout="frames-first")
    audio = np.frombuffer(result.stdout, np.float32)
    assert result.returncode == 0 and len(audio) == 32 * frames, result.stderr
    np.testing.assert_allclose(audio, runner(mel[:frames]), atol=1e-5)
    chunked = np.concatenate(list(runner.stream(np.array_split(mel[:frames], 7))))
    np.testing.assert_array_equal(chunked, runner(mel[:frames]))
    np.testing.assert_array_equal(chunked, example_runner(file.read_bytes(), mel[:frames]))
    assert snr_db(chunked, np.concatenate(list(vocoder.stream(mel[:frames], block_frames=8)))) > 50
    assert frames < 100 or mel_error(audio, mel[:frames]).mean() < 0.1


def test_c_names_what_is_wrong(speak, file, mel, tmp_path):
    newer = tmp_path / "newer.tflite"
    newer.write_bytes(file.read_bytes().replace(b'{"version": 2', b'{"version": 3'))
    for model, given_bytes, message in [
        (file, mel.tobytes()[:-4], b"within a frame"),
        (file, np.full(16, np.nan, "f4").tobytes(), b"NaN"),
        (newer, b"", b"newer format"),
        (ROOT / "README.md", b"", b"no TFLite file"),
        (ROOT / "tests/fixtures/v1/model.tflite", b"", b"noise"),
    ]:
        result = speak(model, given_bytes)
        assert result.returncode == 1 and message in result.stderr
