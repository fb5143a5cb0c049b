"""Asks TF Serving for speech over REST. It needs NumPy alone.

python rest_client.py mel.npy speech.wav
"""

import argparse
import base64
import json
import sys
import urllib.error
import urllib.request
from pathlib import Path

import numpy as np


def address(server: str, model: str) -> str:
    return f"{server if '://' in server else f'http://{server}'}/v1/models/{model}"


def count_bands(server: str, model: str) -> int | None:
    """Of the mel that the served model takes; None if the server does not tell."""
    try:
        with urllib.request.urlopen(f"{address(server, model)}/metadata", timeout=30) as response:
            signatures = json.load(response)["metadata"]["signature_def"]["signature_def"]
    except urllib.error.HTTPError:
        return None
    return int(signatures["wav"]["inputs"]["mel"]["tensor_shape"]["dim"][-1]["size"])


def synthesise(mel: np.ndarray, server: str, model: str = "wavegrad", seed: int = 0) -> bytes:
    """A mel, `[frames, mels]` or transposed, to the bytes of a 16-bit WAV file at its rate."""
    mel = mel[0] if mel.ndim == 3 and len(mel) == 1 else mel
    if mel.ndim == 2 and mel.shape[1] != len(mel) == count_bands(server, model):
        mel = mel.T
    inputs = {"mel": [mel.tolist()], "lengths": [len(mel)], "seed": [seed]}
    body = json.dumps({"signature_name": "wav", "inputs": inputs}).encode()
    url = f"{address(server, model)}:predict"
    request = urllib.request.Request(url, body, {"Content-Type": "application/json"})
    with urllib.request.urlopen(request, timeout=120) as response:
        return base64.b64decode(json.load(response)["outputs"][0]["b64"])


def main() -> None:
    parser = argparse.ArgumentParser(description="Turns a mel into speech on a TF Serving server.")
    parser.add_argument("mel", help="a .npy file, [frames, mels] or transposed")
    parser.add_argument("output", type=Path, help="the .wav file to write")
    parser.add_argument("--server", default="http://127.0.0.1:8501")
    parser.add_argument("--model", default="wavegrad")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    try:
        wav = synthesise(np.load(given.mel), given.server, given.model, given.seed)
        given.output.write_bytes(wav)
    except urllib.error.HTTPError as error:
        sys.exit(f"error: {error.read().decode(errors='replace')}")
    except urllib.error.URLError as error:
        sys.exit(f"error: {given.server}: {error.reason}")
    except (OSError, ValueError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
