"""Asks TF Serving for speech over gRPC. It needs `tensorflow-serving-api`.

python grpc_client.py mel.npy speech.wav
"""

import argparse
import sys
from pathlib import Path

import grpc
import numpy as np
import tensorflow as tf
from tensorflow_serving.apis import get_model_metadata_pb2, predict_pb2, prediction_service_pb2_grpc

# The default, 4 MiB, is 87 s of 16-bit audio at 24 kHz, or 43 s of floats.
OPTIONS = [("grpc.max_receive_message_length", 256 * 2**20)]


def count_bands(server: str, model: str) -> int | None:
    """Of the mel that the served model takes; None if the server does not tell."""
    request = get_model_metadata_pb2.GetModelMetadataRequest(
        model_spec={"name": model}, metadata_field=["signature_def"]
    )
    try:
        with grpc.insecure_channel(server) as channel:
            stub = prediction_service_pb2_grpc.PredictionServiceStub(channel)
            response = stub.GetModelMetadata(request, 30)
    except grpc.RpcError:
        return None
    signatures = get_model_metadata_pb2.SignatureDefMap()
    response.metadata["signature_def"].Unpack(signatures)
    return signatures.signature_def["wav"].inputs["mel"].tensor_shape.dim[-1].size


def synthesise(mel: np.ndarray, server: str, model: str = "wavegrad", seed: int = 0) -> bytes:
    """A mel, `[frames, mels]` or transposed, to the bytes of a 16-bit WAV file at its rate."""
    mel = mel[0] if mel.ndim == 3 and len(mel) == 1 else mel
    if mel.ndim == 2 and mel.shape[1] != len(mel) == count_bands(server, model):
        mel = mel.T
    request = predict_pb2.PredictRequest(model_spec={"name": model, "signature_name": "wav"})
    request.inputs["mel"].CopyFrom(tf.make_tensor_proto(mel[None].astype(np.float32)))
    request.inputs["lengths"].CopyFrom(tf.make_tensor_proto([len(mel)], tf.int32))
    request.inputs["seed"].CopyFrom(tf.make_tensor_proto([seed], tf.int32))
    with grpc.insecure_channel(server, OPTIONS) as channel:
        response = prediction_service_pb2_grpc.PredictionServiceStub(channel).Predict(request, 120)
    return response.outputs["wav_bytes"].string_val[0]


def main() -> None:
    parser = argparse.ArgumentParser(description="Turns a mel into speech over gRPC.")
    parser.add_argument("mel", help="a .npy file, [frames, mels] or transposed")
    parser.add_argument("output", type=Path, help="the .wav file to write")
    parser.add_argument("--server", default="127.0.0.1:8500")
    parser.add_argument("--model", default="wavegrad")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    try:
        given.output.write_bytes(
            synthesise(np.load(given.mel), given.server, given.model, given.seed)
        )
    except grpc.RpcError as error:
        sys.exit(f"error: {error.code().name}: {error.details()}")
    except (OSError, ValueError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
