"""`wavegrad-lite`."""

import argparse
import sys
import warnings

from wavegrad_lite import Runner
from wavegrad_tf import files
from wavegrad_tf.errors import InputError, describe, plain
from wavegrad_tf.mels.arrays import LAYOUTS

_OTHER_MELS = "For another kind of mel, make a file with `wavegrad-tf export tflite --mel`."


def _explained(text: object) -> str:
    """The shared messages name the whole package's flags."""
    return plain(text).replace("name yours with --mel", "export a file for yours with wavegrad-tf")


def main() -> None:
    parser = argparse.ArgumentParser(
        "wavegrad-lite", description="Turns a mel into speech.", epilog=_OTHER_MELS
    )
    parser.add_argument("mel", help="a .npy, .npz or .pt file, or a recording to resynthesise")
    parser.add_argument("-o", "--output", required=True, help="a .wav file, or - for a pipe")
    parser.add_argument("--model", help="a .tflite file (default: speech, for Tacotron 2's mel)")
    parser.add_argument("--sample-rate", type=int, help="of the output (default: the model's)")
    parser.add_argument("--layout", choices=LAYOUTS, help="only a square mel needs it")
    parser.add_argument("--raw", action="store_true", help="with -o -: no header")
    parser.add_argument("--seed", type=int, default=0, help="for a file that takes noise")
    parser.add_argument("--threads", type=int, default=1)
    given = parser.parse_args()
    if given.output == "-" and sys.stdout.isatty():
        parser.error("audio is not written to a terminal; pipe it, or name a file")
    warnings.showwarning = lambda text, *_, **__: print(
        f"warning: {_explained(text)}", file=sys.stderr
    )
    target = sys.stdout.buffer if given.output == "-" else given.output
    how = {name: getattr(given, name) for name in ("sample_rate", "layout", "raw", "seed")}
    try:
        with files.removed_on_sigterm(), files.sparing_inputs():
            Runner(given.model, given.threads).convert_file(given.mel, target, **how)
    except (InputError, OSError) as error:
        sys.exit(f"error: {_explained(describe(error))}")
    except ModuleNotFoundError as error:
        sys.exit(f"error: reading {plain(given.mel)} needs {error.name}; install it with pip")
