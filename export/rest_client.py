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


def synthesise(mel: np.ndarray, server: str, model: str = "wavegrad", seed: int = 0) -> bytes:
    """A mel, `[frames, mels]`, to the bytes of a 16-bit WAV file."""
    inputs = {"mel": [mel.tolist()], "lengths": [len(mel)], "seed": [seed]}
    body = json.dumps({"signature_name": "wav", "inputs": inputs}).encode()
    server = server if "://" in server else f"http://{server}"
    url = f"{server}/v1/models/{model}:predict"
    request = urllib.request.Request(url, body, {"Content-Type": "application/json"})
    with urllib.request.urlopen(request, timeout=120) as response:
        return base64.b64decode(json.load(response)["outputs"][0]["b64"])


def main() -> None:
    parser = argparse.ArgumentParser(description="Turns a mel into speech on a TF Serving server.")
    parser.add_argument("mel", help="a .npy file, [frames, mels]")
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
