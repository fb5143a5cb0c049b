import importlib.metadata

import numpy as np
import pytest
import soundfile
import tensorflow as tf
from ai_edge_litert.interpreter import Interpreter, OpResolverType
from helpers import BARE, RUNNER, TINY, graphs, lively, python, snr_db
from runtimes.parts import MOBILE, example_runner

from wavegrad_tf import InputError, InputWarning, Vocoder
from wavegrad_tf.core.lite import LiteRuntime
from wavegrad_tf.exporting import export_tflite, tflite
from wavegrad_tf.runtimes.keras_model import KerasRuntime


@pytest.fixture(scope="module")
def export(tmp_path_factory):
    def write(model, **how):
        path = tmp_path_factory.mktemp("tflite") / "voice.tflite"
        return path, export_tflite(model, path, **how)

    return write


@pytest.fixture(scope="module")
def file(export, model):
    return export(model)[0]


@pytest.fixture(scope="module")
def fixed_file(export, model):
    return export(model, frames=128)[0]


@pytest.fixture(scope="module")
def mobile_model():
    return lively(MOBILE)


@pytest.fixture(scope="module")
def mobile_vocoder(mobile_model):
    return Vocoder(mobile_model)


@pytest.fixture(scope="module")
def mobile_file(export, mobile_model):
    return export(mobile_model)[0]


@pytest.fixture
def unconverted(monkeypatch):
    """Has `export_tflite` take a file that is there already, as it is or from the converter."""

    def use(path, step="convert"):
        monkeypatch.setattr(tflite, "_signatures", lambda *_: None)
        monkeypatch.setattr(tflite, step, lambda *_: path.read_bytes())

    return use


def test_it_equals_python_for_any_length_noise_and_seed(file, vocoder, mel):
    loaded = Vocoder.load(file, threads=1)
    for frames in (1, 90, 17):
        noise = np.random.default_rng(frames).normal(size=(6, frames * 24))
        assert snr_db(vocoder(mel[:frames], noise=noise), loaded(mel[:frames], noise=noise)) > 70
    assert snr_db(vocoder(mel, seed=4), loaded(mel, seed=4)) > 70
    with pytest.raises(InputError, match="export keeps the sampling"):
        loaded(mel, schedule="linear-50")


PAPER_SWITCHES = {
    "mel": {"framing": "shifted", "floor": 0},
    "network": {"bounded": True, "repeats": 2, "encoding": "coqui", "upsampling": "linear"},
    "diffusion": {"sharpen": True, "conditioning": "discrete", "clamp": "state"},
}
NOISY = MOBILE.replace(deterministic=False, schedule=[1e-4, 0.02, 0.6], clamp="prediction")


@pytest.mark.parametrize(
    "config",
    [
        TINY.replace(PAPER_SWITCHES, deterministic=True),
        NOISY.replace(warm_start=0, low_band_start=0, refits=0, framing="shifted"),
        NOISY.replace(prior="white", sharpen=False),
    ],
    ids=["paper", "shaped prior", "warm start"],
)
@pytest.mark.usefixtures("untraced")
def test_each_switch_exports(export, config, mel):
    model = lively(config)
    path, check = export(model)
    assert snr_db(Vocoder(model)(mel[:77]), Vocoder.load(path)(mel[:77])) > 50 and check.snr_db > 50
    assert not any("CUSTOM" in names for names in graphs(path)[1])


def test_a_deterministic_warm_start_takes_the_mel_alone(mobile_file, mobile_vocoder, mel):
    path = mobile_file
    interpreter = Interpreter(str(path))
    interpreter.allocate_tensors()
    assert [port["name"] for port in interpreter.get_input_details()] == ["mel"]
    for frames in (1, 150):
        assert snr_db(mobile_vocoder(mel[:frames]), Vocoder.load(path)(mel[:frames])) > 50


@pytest.mark.usefixtures("untraced")
def test_a_fixed_length_works_without_xnnpack(export, mobile_model, mobile_vocoder, mel):
    path, _ = export(mobile_model, frames=100)
    resolver = OpResolverType.BUILTIN_WITHOUT_DEFAULT_DELEGATES
    call = Interpreter(str(path), experimental_op_resolver_type=resolver).get_signature_runner()
    assert snr_db(mobile_vocoder(mel[:100]), call(mel=mel[None, :100])["audio"][0]) > 50


def test_the_contract_and_each_weight_stored_once(file, model):
    interpreter = Interpreter(str(file))
    interpreter.allocate_tensors()  # As Android does, before any resize.
    ports = interpreter.get_input_details() + interpreter.get_output_details()
    shapes = [(port["name"], list(port["shape_signature"])) for port in ports]
    assert shapes == [("mel", [1, -1, 20]), ("noise", [6, -1]), ("audio", [1, -1])]
    flat, ops = graphs(file)
    assert not any("CUSTOM" in names for names in ops)
    stored = sum(len(buffer.data) for buffer in flat.buffers if buffer.data is not None)
    assert stored < 1.15 * 4 * model.count_params()


@pytest.fixture(scope="module")
def one_iteration(export, model):
    """There is no loop, so the interpreter shows the graph that is its body."""
    return export(model, schedule=[1e-3])


@pytest.mark.parametrize("quantize", ["none", "float16", "int8"])
@pytest.mark.usefixtures("untraced")
def test_the_network_is_one_xnnpack_partition(export, model, one_iteration, unconverted, quantize):
    path, check = one_iteration
    if quantize != "none":
        unconverted(path, "_converted")
        path, check = export(model, quantize=quantize, schedule=[1e-3])
    interpreter = Interpreter(str(path))
    interpreter.allocate_tensors()
    ops = interpreter._get_ops_details()
    stored = {op["outputs"][0]: op["inputs"][0] for op in ops if op["op_name"] == "DEQUANTIZE"}
    kernels = [op["inputs"][1] for op in ops if op["op_name"] == "CONV_2D"]
    partitions = [set(op["inputs"]) for op in ops if op["op_name"] == "DELEGATE"]
    held = sorted(sum(bool({k, stored.get(k)} & own) for k in kernels) for own in partitions)
    # The five convs that see only the mel need not wait for the noise, so they may run earlier.
    assert len(kernels) == 40 and held[-1] >= 40 - 5
    assert all({k, stored.get(k)} & set().union(*partitions) for k in kernels)
    assert {"none": 70, "float16": 50, "int8": 25}[quantize] < check.snr_db


@pytest.mark.parametrize("fixture", ["file", "fixed_file"])
def test_a_stream_equals_the_whole(request, fixture, vocoder, mel):
    loaded = Vocoder.load(request.getfixturevalue(fixture))
    streamed = np.concatenate(list(loaded.stream(np.array_split(mel, 13))))
    np.testing.assert_allclose(streamed, loaded(mel), atol=1e-4)
    assert snr_db(vocoder(mel), streamed) > 70


def test_a_fixed_length_file_has_only_static_shapes(fixed_file, mel):
    tensors = [tensor for graph in graphs(fixed_file)[0].subgraphs for tensor in graph.tensors]
    assert not any(t.shapeSignature is not None and -1 in t.shapeSignature for t in tensors)
    assert len(Vocoder.load(fixed_file)(mel[:5])) == 5 * 24


@pytest.mark.usefixtures("untraced")
def test_a_fixed_length_too_short_for_the_context_warns(export):
    with pytest.warns(InputWarning, match=r"8 frames leave little context.*needs \d\d frames"):
        export(lively(BARE), frames=8, schedule=[1e-3])


def test_vocoding_a_mel_never_imports_tensorflow(file, mel, tmp_path):
    np.save(tmp_path / "m.npy", mel)
    result = python(
        "-X",
        "importtime",
        "-m",
        "wavegrad_tf",
        "vocode",
        tmp_path / "m.npy",
        "-o",
        tmp_path / "o.wav",
        "--model",
        file,
        env={"WAVEGRAD_TF_DEBUG": "1"},
    )
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert result.returncode == 0 and "ai_edge_litert" in imported
    assert not {"tensorflow", "keras", "librosa"} & imported


def test_the_runner_gives_the_vocoders_audio(file, fixed_file, mobile_file, mel):
    for path, given in ((file, mel), (file, mel.T[None]), (fixed_file, mel[:128])):
        made = example_runner(path.read_bytes(), given)
        noise = np.random.default_rng(0).standard_normal((6, len(made)), "f")
        np.testing.assert_allclose(made, Vocoder.load(path)(given, noise=noise).ravel(), atol=1e-4)
    made = example_runner(mobile_file.read_bytes(), mel)
    np.testing.assert_allclose(made, Vocoder.load(mobile_file)(mel), atol=1e-4)
    assert len(example_runner(fixed_file.read_bytes(), mel[:50])) == 50 * 24


def test_the_runner_names_what_is_wrong(file, fixed_file, mel):
    content = file.read_bytes()
    for model, given, cause in [
        (content.replace(b'{"version": 2', b'{"version": 9'), mel, "format 9"),
        (content.replace(b"wavegrad_tf.json", b"anything_at.else"), mel, "not from"),
        (fixed_file.read_bytes(), mel, "takes 128 frames"),
        *((content, own, "must be finite and") for own in (mel[:0], mel[:, :9], mel * np.nan)),
    ]:
        with pytest.raises(ValueError, match=cause):
            example_runner(model, given)


def test_the_runner_needs_only_numpy_and_litert(file, mel, tmp_path):
    packages = tmp_path / "packages"
    packages.mkdir()
    for name in ("numpy", "ai-edge-litert", "flatbuffers"):
        distribution = importlib.metadata.distribution(name)
        for top in {path.parts[0] for path in distribution.files} - {".."}:
            (packages / top).symlink_to(distribution.locate_file(top))
    np.save(tmp_path / "m.npy", mel)
    # -S leaves site-packages out.
    words = ["-S", RUNNER, file, "m.npy", "o.wav"]
    bare = {"env": {"PYTHONPATH": str(packages)}, "cwd": tmp_path}
    assert "No module" in python("-S", "-c", "import tensorflow", **bare).stderr
    result = python(*words, **bare)
    assert result.returncode == 0, result.stderr
    assert (
        snr_db(example_runner(file.read_bytes(), mel), soundfile.read(tmp_path / "o.wav")[0]) > 60
    )


def test_the_check_runs_on_the_cpu(export, model, file, unconverted, monkeypatch):
    """The second CPU stands for a GPU, which would round the reference to TF32."""
    devices = []

    def run(self, *given):
        devices.append(tf.identity(0.0).device)
        return LiteRuntime(file, threads=1).run(*given)

    unconverted(file)
    monkeypatch.setattr(KerasRuntime, "run", run)
    with tf.device("CPU:1"):
        export(model)
    assert devices and all(device.endswith("CPU:0") for device in devices)


@pytest.mark.parametrize(("kind", "error", "db"), [("", 0.2, 14), ("mobile_", 0.03, 30)])
@pytest.mark.usefixtures("untraced")
def test_a_wrong_file_does_not_replace_a_good_one(
    request, unconverted, tmp_path, monkeypatch, kind, error, db
):
    unconverted(request.getfixturevalue(f"{kind}file"))
    path, run = tmp_path / "v.tflite", LiteRuntime.run
    path.write_bytes(b"good")
    monkeypatch.setattr(LiteRuntime, "run", lambda *given: (1 + error) * run(*given))
    with pytest.raises(InputError, match=f"not written: it is only {db} dB"):
        export_tflite(request.getfixturevalue(f"{kind}model"), path, quantize="int8")
    assert path.read_bytes() == b"good" and list(tmp_path.iterdir()) == [path]


@pytest.mark.usefixtures("untraced")
def test_a_file_that_takes_other_phases_on_one_vowel_is_still_written(
    export, unconverted, mobile_file, mobile_model, monkeypatch
):
    run, mels = LiteRuntime.run, []

    def flipping(self, mel, *more):
        mels.append(mel)
        return run(self, mel, *more) * (-1 if np.array_equal(mel, mels[0]) else 1)

    unconverted(mobile_file)
    monkeypatch.setattr(LiteRuntime, "run", flipping)
    assert export(mobile_model)[1].snr_db > 50


@pytest.mark.usefixtures("untraced")
def test_what_rounding_costs_a_sampler_is_no_fault_of_the_file(export, model, file, unconverted):
    unconverted(file, "_converted")
    assert 20 < export(model, quantize="int8")[1].snr_db < 40
