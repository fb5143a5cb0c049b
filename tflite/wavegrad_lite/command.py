"""`wavegrad-lite`."""

import argparse
import sys
import warnings

from wavegrad_lite import Runner
from wavegrad_tf.core import files, piping
from wavegrad_tf.core.errors import InputError, describe, plain
from wavegrad_tf.core.mel.arrays import LAYOUTS

_OTHER_MELS = "For another kind of mel, make a file with `wavegrad-tf export tflite --mel`."


def _explained(text: object) -> str:
    """The shared messages name the whole package's flags."""
    return plain(text).replace("name yours with --mel", "export a file for yours with wavegrad-tf")


def _speak(given: argparse.Namespace) -> None:
    target = piping.target(given.output)
    how = {name: getattr(given, name) for name in ("sample_rate", "layout", "raw", "seed")}
    with piping.source(given.mel) as source:
        piping.speak(Runner(given.model, given.threads), source, target, **how)


def main() -> None:
    parser = argparse.ArgumentParser(
        "wavegrad-lite", description="Turns a mel into speech.", epilog=_OTHER_MELS
    )
    parser.add_argument("mel", help="a .npy, .npz or .pt file, a recording, or - for a pipe")
    parser.add_argument("-o", "--output", required=True, help="a .wav file, or - for a pipe")
    parser.add_argument("--model", help="a .tflite file (default: speech, for Tacotron 2's mel)")
    parser.add_argument("--sample-rate", type=int, help="of the output (default: the model's)")
    parser.add_argument("--layout", choices=LAYOUTS, help="only a square mel needs it")
    parser.add_argument("--raw", action="store_true", help="with -o -: no header")
    parser.add_argument("--seed", type=int, default=0, help="for a file that takes noise")
    parser.add_argument("--threads", type=int, default=1)
    given = parser.parse_args()
    if given.raw and given.output != piping.STANDARD:
        parser.error("--raw needs -o -")
    warnings.showwarning = lambda text, *_, **__: print(
        f"warning: {_explained(text)}", file=sys.stderr
    )
    try:
        with files.removed_on_sigterm(), files.sparing_inputs():
            _speak(given)
    except (InputError, OSError) as error:
        sys.exit(f"error: {_explained(describe(error))}")
    except ModuleNotFoundError as error:
        sys.exit(f"error: reading {plain(given.mel)} needs {error.name}; install it with pip")
