"""As near to TF Serving as can be had without the server: its loader, configs and clients."""

import concurrent.futures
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
from helpers import ROOT, compile_against_tensorflow, snr_db
from stand_ins import batched_inputs, rest_stand_in, serving, signature_map
from tensorflow.core.framework import tensor_pb2

from wavegrad_tf.exporting.signatures import MAX_BATCH

pytestmark = pytest.mark.slow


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
    good = [
        write(f"good{i}", "batched", batched_inputs(mel[None, : 21 + i], seed=[i]))
        for i in range(8)
    ]
    one = mel[None, :9]
    bad = {
        "20 bands": ("batched", batched_inputs(one[..., :10])),
        "batch, frames, mels": ("serving_default", {"mel": mel}),
        "1 to 335 frames": ("serving_default", {"mel": np.zeros((1, 336, 20), np.float32)}),
        "frames, not": ("serving_default", {"mel": one[:, :0]}),
        "1 to 64 mels": ("batched", batched_inputs(one.repeat(65, axis=0))),
        "lengths must be from 1": ("wav", batched_inputs(one, lengths=[10])),
        "seed must have shape": ("batched", batched_inputs(one, seed=[0, 0])),
        "state must be": ("stream", {"mel": one, "state": one[0], "seed": np.zeros(1, "i4")}),
        "mel holds NaN": ("wav", batched_inputs(one * np.nan)),
        "audio must be scaled": ("features", {"audio": np.full((1, 99), 3e4, np.float32)}),
    }
    refused = {reason: write(f"bad{i}", *case) for i, (reason, case) in enumerate(bad.items())}
    subprocess.run([program, version, *warm_up, *good, *refused.values()], check=True, timeout=300)

    assert len(warm_up) == 5 and all(any(folder.glob("out.*")) for folder in warm_up)
    for i, folder in enumerate(good):
        audio = tf.make_ndarray(
            tensor_pb2.TensorProto.FromString((folder / "out.audio").read_bytes())
        )
        assert snr_db(vocoder(mel[: 21 + i], seed=i), audio[0]) > 80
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
