"""The SavedModel, in Python and as near to TF Serving as can be had without the server."""

import concurrent.futures
import io
import json
import re
import runpy
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
import soundfile
import tensorflow as tf
import yaml
from google.protobuf import (
    descriptor_pb2,
    descriptor_pool,
    message_factory,
    text_format,
    wrappers_pb2,
)
from helpers import FIXTURES, ROOT, compile_against_tensorflow, snr_db, voice
from stand_ins import rest_stand_in, serving, signature_map
from tensorflow.core.framework import tensor_pb2
from tensorflow.core.protobuf import saved_model_pb2

from wavegrad_tf import InputError, Vocoder
from wavegrad_tf.exporting import export_saved_model
from wavegrad_tf.exporting.signatures import MAX_BATCH

# Servers lag TensorFlow's releases. Look at a new op's age before it joins this list.
OPS = set(
    """Abs AddN AddV2 All Assert AssignVariableOp AvgPool BatchMatMulV2 BiasAdd Bitcast
    BitwiseAnd Cast Complex ConcatV2 Const Conv2D Cos Cumsum DepthwiseConv2dNative
    DisableCopyOnRead EncodeWav EnsureShape Equal Exp Fill FloorDiv FloorMod GatherV2
    GreaterEqual IRFFT Identity Imag IsFinite LeakyRelu Less LessEqual Log LogicalAnd
    MatMul Maximum Mean MergeV2Checkpoints Minimum Mul NoOp Pack Pad Placeholder
    PlaceholderWithDefault Pow RFFT Range ReadVariableOp Real RealDiv Relu Reshape
    RestoreV2 SaveV2 Select Shape ShardedFilename Sin Size Slice SplitV Sqrt Square
    StatefulPartitionedCall StatelessRandomUniformFullIntV2 StatelessWhile
    StaticRegexFullMatch StopGradient StridedSlice StringJoin Sub Sum Tanh
    TensorListFromTensor TensorListGetItem TensorListReserve TensorListSetItem
    TensorListStack Transpose Unpack VarHandleOp VarIsInitializedOp While""".split()
)


@pytest.fixture(scope="module")
def version(model, tmp_path_factory):
    return export_saved_model(model, tmp_path_factory.mktemp("export"), max_seconds=1)


@pytest.fixture(scope="module")
def mobile_version(mobile_model, tmp_path_factory):
    return export_saved_model(mobile_model, tmp_path_factory.mktemp("export"))


@pytest.fixture(scope="module")
def signatures(version):
    module = tf.saved_model.load(str(version))
    yield module.signatures


def request(mel, lengths=None, seed=None):
    lengths = [mel.shape[1]] * len(mel) if lengths is None else lengths
    seed = [0] * len(mel) if seed is None else seed
    return {"mel": np.float32(mel), "lengths": np.int32(lengths), "seed": np.int32(seed)}


def test_it_equals_python_for_any_length_and_seed(version, signatures, vocoder, mel):
    loaded = Vocoder.load(version.parent)
    for frames, seed in ((1, 0), (37, 5)):
        assert snr_db(vocoder(mel[:frames], seed=seed), loaded(mel[:frames], seed=seed)) > 80
    assert snr_db(vocoder(mel[None]), signatures["serving_default"](mel=mel[None])["audio"]) > 80
    features = signatures["features"](audio=voice(0.6)[None])["mel"]
    np.testing.assert_allclose(features[0], mel, atol=1e-4)


def test_the_three_improvements_export(mobile_version, mobile_model, mel):
    assert snr_db(Vocoder(mobile_model)(mel), Vocoder.load(mobile_version)(mel)) > 60


def test_it_keeps_its_sampling_and_draws_its_own_noise(version, mel):
    loaded = Vocoder.load(version)
    with pytest.raises(InputError, match="export keeps the sampling"):
        loaded(mel, iterations=25)
    with pytest.raises(InputError, match="draws its own noise"):
        loaded(mel, noise=np.zeros((6, len(mel) * 24)))


def test_a_request_is_the_same_alone_and_in_a_padded_batch(signatures, vocoder, mel):
    padded = np.stack([mel[:50], mel[50:100]])
    padded[0, 20:] = np.nan
    inputs = request(padded, [20, 50], [7, 8])
    result, wavs = signatures["batched"](**inputs), signatures["wav"](**inputs)["wav_bytes"].numpy()
    assert list(result["lengths"]) == [480, 1200] and not np.any(result["audio"][0, 480:])
    for i, alone in enumerate([vocoder(mel[:20], seed=7), vocoder(mel[50:100], seed=8)]):
        assert snr_db(alone, result["audio"][i, : len(alone)]) > 80
        audio, rate = soundfile.read(io.BytesIO(wavs[i]))
        assert rate == 8000 and snr_db(alone, audio) > 60


def test_versions_count_up_and_hold_their_own_iterations(model, version, tmp_path):
    shutil.copytree(version, tmp_path / "9")
    assert export_saved_model(model, tmp_path, 3) == tmp_path / "10"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["10", "9"]
    assert len(Vocoder.load(tmp_path).schedule()) == 3


def test_each_weight_is_stored_once(model, version):
    shapes = dict(tf.train.list_variables(str(version / "variables" / "variables")))
    del shapes["_CHECKPOINTABLE_OBJECT_GRAPH"]
    assert sum(np.prod(shape) for shape in shapes.values()) == model.count_params()
    kernel = model.network.mel_conv.kernel.numpy()
    assert kernel.tobytes()[:64] not in (version / "saved_model.pb").read_bytes()


def test_the_set_of_ops_is_pinned(version, mobile_version):
    found = set()
    for path in (version, mobile_version):
        content = (path / "saved_model.pb").read_bytes()
        assert b"_XlaMustCompile\x12\x02(\x01" not in content
        graph = saved_model_pb2.SavedModel.FromString(content).meta_graphs[0].graph_def
        nodes = [*graph.node, *(n for f in graph.library.function for n in f.node_def)]
        found |= {node.op for node in nodes}
    assert found == OPS, " ".join(sorted(found))


def test_a_graph_that_would_write_a_file_is_not_loaded(version, tmp_path):
    module = tf.Module()
    module.window = tf.function(
        lambda: tf.io.write_file(str(tmp_path / "proof"), "") and 0, [], autograph=False
    )
    tf.saved_model.save(module, str(tmp_path / "1"))
    shutil.copytree(version / "assets", tmp_path / "1" / "assets", dirs_exist_ok=True)
    with pytest.raises(InputError, match="WriteFile"):
        Vocoder.load(tmp_path)


def test_a_tensorflow_1_graph_that_writes_as_it_loads_is_not_loaded(version, tmp_path):
    with tf.Graph().as_default(), tf.compat.v1.Session() as session:
        builder = tf.compat.v1.saved_model.Builder(str(tmp_path / "1"))
        write = tf.io.write_file(str(tmp_path / "proof"), "")
        builder.add_meta_graph_and_variables(session, ["serve"], main_op=write)
        builder.save()
    shutil.copytree(version / "assets", tmp_path / "1" / "assets", dirs_exist_ok=True)
    with pytest.raises(InputError, match="TensorFlow 1"):
        Vocoder.load(tmp_path)
    assert not (tmp_path / "proof").exists()


def test_the_cpp_loader_warms_up_and_serves_concurrent_requests(version, vocoder, mel, tmp_path):
    logs = serving("apis.prediction_log_pb2")
    flags = ["-Wl,--no-as-needed", "-l:libtensorflow_cc.so.2", "-Wl,--allow-shlib-undefined"]
    program = compile_against_tensorflow("serving/load_and_run.cc", tmp_path / "program", *flags)

    def write(name, signature, inputs):
        (tmp_path / name).mkdir()
        (tmp_path / name / "signature").write_text(signature)
        for key, value in inputs.items():
            (tmp_path / name / f"in.{key}").write_bytes(
                tf.make_tensor_proto(value).SerializeToString()
            )
        return tmp_path / name

    warm_up = []
    for record in tf.data.TFRecordDataset(str(version / "assets.extra/tf_serving_warmup_requests")):
        stored = logs.PredictionLog.FromString(record.numpy()).predict_log.request
        name = stored.model_spec.signature_name
        warm_up.append(write(name, name, {k: tf.make_ndarray(v) for k, v in stored.inputs.items()}))
    good = [write(f"good{i}", "batched", request(mel[None, : 20 + i], seed=[i])) for i in range(8)]
    one = mel[None, :9]
    bad = {
        "20 bands": ("batched", request(one[..., :10])),
        "batch, frames, mels": ("serving_default", {"mel": mel}),
        "1 to 335 frames": ("serving_default", {"mel": np.zeros((1, 336, 20), np.float32)}),
        "frames, not": ("serving_default", {"mel": one[:, :0]}),
        "1 to 64 mels": ("batched", request(one.repeat(65, axis=0))),
        "lengths must be from 1": ("wav", request(one, lengths=[10])),
        "seed must have shape": ("batched", request(one, seed=[0, 0])),
        "state must be": ("stream", {"mel": one, "state": one[0], "seed": np.zeros(1, "i4")}),
        "mel holds NaN": ("wav", request(one * np.nan)),
        "audio must be scaled": ("features", {"audio": np.full((1, 99), 3e4, np.float32)}),
    }
    refused = {reason: write(f"bad{i}", *case) for i, (reason, case) in enumerate(bad.items())}
    subprocess.run([program, version, *warm_up, *good, *refused.values()], check=True, timeout=300)

    assert len(warm_up) == 5 and all(any(folder.glob("out.*")) for folder in warm_up)
    for i, folder in enumerate(good):
        audio = tf.make_ndarray(
            tensor_pb2.TensorProto.FromString((folder / "out.audio").read_bytes())
        )
        assert snr_db(vocoder(mel[: 20 + i], seed=i), audio[0]) > 80
    for reason, folder in refused.items():
        message = (folder / "error").read_text()
        assert message.startswith("INVALID_ARGUMENT") and reason in message


def batching_parameters():
    """The server's message, as far as we use it: tensorflow-serving-api leaves this one out."""
    wrapper = {"type": "TYPE_MESSAGE", "type_name": ".google.protobuf.Int64Value"}
    names = "max_batch_size batch_timeout_micros max_enqueued_batches num_batch_threads".split()
    fields = [{"name": name, "number": n, **wrapper} for n, name in enumerate(names, 1)]
    fields.append({"name": "pad_variable_length_inputs", "number": 7, "type": "TYPE_BOOL"})
    file = descriptor_pb2.FileDescriptorProto(
        name="batching.proto",
        dependency=[wrappers_pb2.DESCRIPTOR.name],
        message_type=[{"name": "Batching", "field": fields}],
    )
    pool = descriptor_pool.Default()
    return message_factory.GetMessageClassesForFiles([pool.Add(file).name], pool)["Batching"]()


def test_the_configs_parse_with_the_servers_protos():
    models = serving("config.model_server_config_pb2").ModelServerConfig()
    text_format.Parse((ROOT / "export" / "models.config").read_text(), models)
    assert (
        f":{models.model_config_list.config[0].base_path}:"
        in (ROOT / "export/compose.yaml").read_text()
    )
    batching = batching_parameters()
    text_format.Parse((ROOT / "export" / "batching.config").read_text(), batching)
    assert batching.pad_variable_length_inputs and batching.max_batch_size.value == MAX_BATCH


def compose_flags(batching):
    """The server's flags in the compose file, with its variables filled in by a shell."""
    service = yaml.safe_load((ROOT / "export" / "compose.yaml").read_text())["services"]["wavegrad"]
    assert re.fullmatch(r"tensorflow/serving:[\d.]+", service["image"])
    variables = {"BATCHING": "true"} if batching else {}
    line = f"echo {' '.join(service['command'])}"
    words = subprocess.check_output(["/bin/sh", "-c", line], env=variables, text=True).split()
    return dict(word.split("=") for word in words), [v.split(":")[1] for v in service["volumes"]]


@pytest.mark.parametrize("batching", [False, True])
def test_the_compose_file_names_a_batching_file_only_with_batching_on(batching):
    flags, mounted = compose_flags(batching)
    assert flags["--enable_batching"] == str(batching).lower()
    assert flags["--batching_parameters_file"] in (mounted if batching else [""])
    assert flags["--model_config_file"] in mounted


def test_the_tensors_keep_their_released_and_documented_names(version, mobile_version, cli):
    def names(path):
        return json.loads(cli("info", path, "--json")[1])["signatures"]

    released, page = names(FIXTURES / "v1" / "saved_model"), (ROOT / "docs/serving.md").read_text()
    now = names(version)
    assert now == names(mobile_version) == {**now, **released}
    printed = cli("info", version)[1]
    tensors = [t for sides in now.values() for own in sides.values() for t in own.values()]
    assert len(tensors) == 18 and all(f"`{t}`" in page and t in printed for t in tensors)


def check_client(kind, server, vocoder, mel, folder, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    np.save(folder / "mel.npy", mel.T[None])  # As PyTorch lays it out.
    np.save(folder / "bad.npy", mel * np.nan)

    def run(name):
        words = [folder / name, folder / "out.wav", "--server", server, "--seed", 3]
        monkeypatch.setattr(sys, "argv", ["client", *map(str, words)])
        runpy.run_path(str(ROOT / "export" / f"{kind}_client.py"), run_name="__main__")

    run("mel.npy")
    assert snr_db(vocoder(mel, seed=3), soundfile.read(folder / "out.wav")[0]) > 60
    with pytest.raises(SystemExit, match="mel holds NaN"):
        run("bad.npy")


def test_the_rest_client_against_a_stand_in(version, vocoder, mel, tmp_path, monkeypatch):
    with rest_stand_in(version) as server:
        check_client("rest", f"http://{server}", vocoder, mel, tmp_path, monkeypatch)


def test_the_grpc_client_against_a_stand_in(
    signatures, version, vocoder, mel, tmp_path, monkeypatch
):
    service, messages = serving("apis.prediction_service_pb2_grpc"), serving("apis.predict_pb2")
    import grpc

    class Servicer(service.PredictionServiceServicer):
        def GetModelMetadata(self, request, context):
            response = serving("apis.get_model_metadata_pb2").GetModelMetadataResponse()
            response.metadata[request.metadata_field[0]].Pack(signature_map(version))
            return response

        def Predict(self, request, context):
            inputs = {name: tf.make_ndarray(value) for name, value in request.inputs.items()}
            try:
                outputs = signatures[request.model_spec.signature_name](**inputs)
            except tf.errors.InvalidArgumentError as error:
                context.abort(grpc.StatusCode.INVALID_ARGUMENT, error.message[-500:])
            return messages.PredictResponse(
                outputs={k: tf.make_tensor_proto(v.numpy()) for k, v in outputs.items()}
            )

    server = grpc.server(concurrent.futures.ThreadPoolExecutor(2))
    service.add_PredictionServiceServicer_to_server(Servicer(), server)
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    try:
        check_client("grpc", f"127.0.0.1:{port}", vocoder, mel, tmp_path, monkeypatch)
    finally:
        server.stop(None)


@pytest.mark.skipif(
    not shutil.which("tensorflow_model_server"), reason="no tensorflow_model_server on PATH"
)
@pytest.mark.parametrize("batching", [False, True])
def test_the_real_server(batching, version, vocoder, mel, tmp_path, monkeypatch):
    serving("apis.predict_pb2")
    # A socket file, because its ports listen on every interface.
    address = tmp_path / "grpc"
    command = ["tensorflow_model_server", "--port=0", f"--grpc_socket_path={address}"]
    for name in ("models.config", "batching.config"):
        text = (ROOT / "export" / name).read_text()
        (tmp_path / name).write_text(text.replace("/models/wavegrad", str(version.parent)))
    for flag, value in compose_flags(batching)[0].items():
        command.append(f"{flag}={value.replace('/config/', f'{tmp_path}/')}")
    with subprocess.Popen(command) as server:
        try:
            deadline = time.monotonic() + 120
            while not address.exists():
                assert server.poll() is None and time.monotonic() < deadline
                time.sleep(0.2)
            check_client("grpc", f"unix:{address}", vocoder, mel, tmp_path, monkeypatch)
        finally:
            server.kill()
