"""Finds the subcommand, and turns a user's mistakes into one line each."""

import argparse
import contextlib
import gc
import importlib
import os
import signal
import sys
import warnings
from collections.abc import Sequence

from wavegrad_tf import __version__
from wavegrad_tf.cli import console
from wavegrad_tf.cli.options import Parser, UsageError
from wavegrad_tf.core import files
from wavegrad_tf.core.errors import InputError, describe, unknown

COMMANDS = {
    "vocode": "turn mels or recordings into speech",
    "mel": "turn recordings into mels",
    "identify": "find the settings that made a mel of a recording",
    "prepare": "decode a data set once, into shards for training",
    "train": "train a model, or go on training it",
    "evaluate": "score a model, or another vocoder's output, against recordings",
    "listen": "make the paper's listening test, or score its ratings",
    "tune": "search for the best schedule of some length",
    "export": "write a SavedModel for TF Serving, a TFLite or ONNX file, or a web page",
    "import": "convert a PyTorch WaveGrad of lmnt, ivanvovk or Coqui",
    "info": "describe a model or a preset",
}


def parser_of(name: str | None = None) -> Parser:
    """That of a command, whose docstring describes it, or else the one that lists them all."""
    if name in COMMANDS:
        module = importlib.import_module(f"wavegrad_tf.cli.{name.replace('import', 'import_')}")
        parser = Parser(prog=f"wavegrad-tf {name}", description=module.__doc__)
        parser.set_defaults(command=module.run)
        module.define(parser)
        return parser
    parser = Parser(
        prog="wavegrad-tf",
        description="WaveGrad: mel spectrogram in, speech out.",
        epilog="`wavegrad-tf COMMAND --help` tells more. Set WAVEGRAD_TF_DEBUG=1 for "
        "TensorFlow's own messages and for tracebacks.",
    )
    parser.add_argument("--version", action="version", version=f"wavegrad-tf {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for command, summary in COMMANDS.items():
        commands.add_parser(command, help=summary)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs a command. The status is 0, or 1 if any of it failed, or 2 if it was misspelt."""
    gc.set_threshold(100_000, 20, 20)  # Tracing makes millions of objects that are no garbage.
    name, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    debug = os.environ.get("WAVEGRAD_TF_DEBUG", "0") != "0"
    with warnings.catch_warnings(), console.tidy(hide_libraries=not debug):
        try:
            given = _parsed(name, rest)
            if given is None:
                return 0
            # These two keep folders of their own, which they read and bring up to date.
            spared = (
                contextlib.nullcontext if name in ("train", "prepare") else files.sparing_inputs
            )
            with files.removed_on_sigterm(), spared():
                return given.command(given) or 0
        except KeyboardInterrupt:
            console.error("interrupted")
            return 128 + signal.SIGINT
        except Exception as error:
            message = None if debug else _explain(error)
            if message is None:
                raise
            console.error(message)
            return 2 if isinstance(error, UsageError) else 1


def _parsed(name: str, rest: list[str]) -> argparse.Namespace | None:
    """None once `--help` or `--version` is answered."""
    if name not in COMMANDS and not name.startswith("-"):
        raise UsageError(str(unknown("command", name, COMMANDS)))
    parser = parser_of(name)
    with contextlib.suppress(SystemExit):
        if name in ("vocode", "mel"):  # Their inputs may follow flags.
            return parser.parse_intermixed_args(rest)
        return parser.parse_args(rest if name in COMMANDS else [name])
    return None


def _explain(error: Exception) -> str | None:
    """The line for an error that is the user's to mend; None for one that is ours."""
    if isinstance(error, MemoryError):
        return "out of memory"
    if isinstance(error, InputError | OSError | FloatingPointError):
        return describe(error)
    tf = sys.modules.get("tensorflow")
    if tf and isinstance(error, tf.errors.OpError):
        return f"TensorFlow: {' '.join(error.message.split())[-600:]}"
    return None
