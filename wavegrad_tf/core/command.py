"""`wavegrad-lite`."""

import argparse
import signal
import sys
import warnings

from . import files, piping
from .errors import InputError, describe, plain
from .mel.arrays import LAYOUTS
from .runner import READY, Runner


def _speak(given: argparse.Namespace) -> None:
    target = piping.target(given.output)
    how = {name: getattr(given, name) for name in ("sample_rate", "raw", "seed")}
    with piping.source(given.input) as source:
        runner = Runner(given.model, given.threads, mel=given.mel, layout=given.layout)
        piping.speak(runner, source, target, **how)


def main() -> None:
    parser = argparse.ArgumentParser("wavegrad-lite", description="Turns a mel into speech.")
    parser.add_argument("input", help="a .npy, .npz or .pt file, a recording, or - for a pipe")
    parser.add_argument("-o", "--output", required=True, help="a .wav file, or - for a pipe")
    kinds = f"{', '.join(READY)}, or one that differs from those only in its values"
    parser.add_argument("--mel", help=f"its convention, by name or as a config: {kinds}")
    parser.add_argument("--model", help="a .tflite file (default: speech)")
    parser.add_argument("--sample-rate", type=int, help="of the output (default: the mel's)")
    parser.add_argument("--layout", choices=LAYOUTS, help="which axis of the mel is time")
    parser.add_argument("--raw", action="store_true", help="with -o -: no header")
    parser.add_argument("--seed", type=int, default=0, help="for a file that takes noise")
    parser.add_argument("--threads", type=int, default=1)
    given = parser.parse_args()
    if given.raw and given.output != piping.STANDARD:
        parser.error("--raw needs -o -")
    warnings.showwarning = lambda text, *_, **__: print(f"warning: {plain(text)}", file=sys.stderr)
    try:
        with files.removed_on_sigterm(), files.sparing_inputs():
            _speak(given)
    except (InputError, OSError) as error:
        sys.exit(f"error: {plain(describe(error))}")
    except ModuleNotFoundError as error:
        sys.exit(f"error: reading {plain(given.input)} needs {error.name}; install it with pip")
    except KeyboardInterrupt:
        print("error: interrupted", file=sys.stderr)
        sys.exit(128 + signal.SIGINT)
