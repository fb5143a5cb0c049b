"""The ONNX file, in ONNX Runtime and in sherpa-onnx."""

import json

import numpy as np
import pytest
import tensorflow as tf
from helpers import BARE, EXAMPLE, lively, needs, shared, snr_db, spectral_distance, voice
from runtimes.parts import PITCHED, RATE, errors_at_joins_db, held_vowel, level_error_db

from wavegrad_tf import InputError, Vocoder
from wavegrad_tf.core.runtime import Request
from wavegrad_tf.dsp import clocks
from wavegrad_tf.exporting import checking, export_onnx

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("untraced")]


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("onnx") / "voice.onnx"
    export_onnx("speech", path, mel="matcha")
    return path


@pytest.fixture(scope="module")
def vocoder():
    return Vocoder.load(mel="matcha")


def test_any_batch_and_length_equal_keras_as_matcha_calls_it(file, vocoder):
    session, mel = needs("onnxruntime").InferenceSession(file), vocoder.mel(EXAMPLE)
    assert [(own.name, own.shape) for own in (*session.get_inputs(), *session.get_outputs())] == [
        ("mel", ["batch", 80, "frames"]),
        ("audio", ["batch", 1, "samples"]),
    ]
    for batch in (mel[None, 9:10], mel[:180].reshape(3, 60, 80)):
        made = session.run(None, {"mel": batch.swapaxes(1, 2)})[0].squeeze(1)
        assert snr_db(vocoder(batch), made) > 40


def test_the_file_is_valid_with_each_weight_once_and_inside_its_loop(file):
    onnx = needs("onnx")
    onnx.checker.check_model(model := onnx.load(file))
    assert sum(own.dims == [48, 48, 3, 3] for own in model.graph.initializer) == 5
    bodies = [node.attribute[0].g for node in model.graph.node if node.op_type == "Loop"]
    held = [
        node.input[1] in {own.name for own in body.initializer}
        for body in bodies
        for node in body.node
        if node.op_type == "Conv"
    ]
    assert held and all(held)


def test_vocoder_and_info_open_it_and_it_restores(cli, file, vocoder):
    mel, config = vocoder.mel(shared("mels/smooth/fastspeech2-a.npy")), vocoder.config.mel
    wanted, plain = vocoder(mel), Vocoder.load(mel="matcha", restore=False)(mel)
    made = Vocoder.load(file)(mel)
    assert spectral_distance(wanted, made, config) < spectral_distance(wanted, plain, config) / 4
    facts = json.loads(cli("info", file, "--json")[1])
    assert [facts[key] for key in ("kind", "family", "convention")] == [
        "onnx",
        "harmonic",
        "hifigan",
    ]
    (cut := file.with_name("cut.onnx")).write_bytes(file.read_bytes()[:-900])
    with pytest.raises(InputError, match=r"cut\.onnx: damaged"):
        Vocoder.load(cut)


def test_a_session_and_a_long_mel_keep_their_level_at_the_joins(file):
    loaded = Vocoder.load(file, threads=1)
    errors, mel = errors_at_joins_db(loaded), loaded.mel(held_vowel(147, 1060), RATE)
    errors["long"] = level_error_db(
        loaded._runtime.run(mel, Request(loaded.schedule()), 0), loaded(mel)
    )
    assert max(errors.values()) < 1, errors


def replaying(mel, path):
    """In the place of Matcha-TTS: a model with its inputs, which always gives `mel`."""
    onnx = needs("onnx")
    helper, kinds = onnx.helper, onnx.TensorProto
    inputs = [helper.make_tensor_value_info("x", kinds.INT64, ["N", "L"])]
    for name in ("x_length", "noise_scale", "length_scale"):
        kind = kinds.INT64 if name == "x_length" else kinds.FLOAT
        inputs.append(helper.make_tensor_value_info(name, kind, [1]))
    node = helper.make_node(
        "Constant", [], ["mel"], value=onnx.numpy_helper.from_array(mel.T[None])
    )
    output = helper.make_tensor_value_info("mel", kinds.FLOAT, [1, *mel.T.shape])
    graph = helper.make_graph([node], "replay", inputs, [output])
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 14)], ir_version=7)
    labels = {"model_type": "matcha-tts", "language": "Chinese", "voice": "", "jieba": "1"}
    labels |= {"has_espeak": "0", "n_speakers": "1", "sample_rate": "22050", "version": "1"}
    helper.set_model_props(model, {**labels, "pad_id": "0", "use_eos_bos": "1"})
    onnx.save(model, path)
    return str(path)


def test_sherpa_onnx_takes_it_for_hifigan(file, vocoder, tmp_path):
    sherpa, mel = needs("sherpa_onnx"), vocoder.mel(EXAMPLE)[:90]
    (tmp_path / "tokens.txt").write_text("_ 0\n^ 1\n$ 2\na 3\n. 4\n")
    (tmp_path / "lexicon.txt").write_text("a a\n")
    matcha = sherpa.OfflineTtsMatchaModelConfig(
        acoustic_model=replaying(mel, tmp_path / "replay.onnx"),
        vocoder=str(file),
        tokens=str(tmp_path / "tokens.txt"),
        lexicon=str(tmp_path / "lexicon.txt"),
    )
    config = sherpa.OfflineTtsConfig(sherpa.OfflineTtsModelConfig(matcha=matcha), silence_scale=1)
    audio = sherpa.OfflineTts(config).generate("a")
    assert audio.sample_rate == 22_050 and snr_db(vocoder(mel), np.float32(audio.samples)) > 40


def test_a_stored_refiner_converts_with_all_of_its_parts(tmp_path):
    model = lively(PITCHED)
    export_onnx(model, tmp_path / "v.onnx")
    mel = Vocoder(model).mel(voice(2), 8000)
    assert snr_db(Vocoder(model)(mel), Vocoder.load(tmp_path / "v.onnx")(mel)) > 40


def test_the_papers_model_makes_gaussian_noise_inside_and_is_checked_on_the_cpu(
    tmp_path, monkeypatch
):
    model, on_the_cpu, references = (
        lively(BARE.replace(schedule=[1e-3, 0.5])),
        checking.on_the_cpu,
        [],
    )
    monkeypatch.setattr(
        checking, "on_the_cpu", lambda *own: references.append(on_the_cpu(*own)) or references[-1]
    )
    with tf.device("CPU:1"):  # It stands for a GPU.
        export_onnx(model, tmp_path / "v.onnx")
    assert references[0]["audio"].device.endswith("CPU:0")
    mel = Vocoder(model).mel(voice(2), 8000)
    noise = np.vstack([clocks.normal(row, tf.constant(mel[None, :, None]), 24) for row in (0, 1)])
    assert [np.mean(noise**power) for power in (1, 2, 4)] == pytest.approx([0, 1, 3], abs=0.1)
    assert abs(np.corrcoef(noise)[0, 1]) < 0.03
    assert snr_db(Vocoder(model)(mel, noise=noise), Vocoder.load(tmp_path / "v.onnx")(mel)) > 40
