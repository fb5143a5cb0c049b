"""The parser of a command, and the flags that several commands share."""

import argparse
import contextlib
import difflib
import json
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn

from absl.flags import argparse_flags

from wavegrad_tf.core import files
from wavegrad_tf.core.errors import InputError, require
from wavegrad_tf.core.mel.arrays import LAYOUTS
from wavegrad_tf.core.mel.conventions import CONVENTIONS, convention
from wavegrad_tf.family.settings import Config
from wavegrad_tf.model.presets import PRESETS, preset

DEFAULT_PRESET = "harmonic"


class UsageError(InputError):
    """The command line itself is wrong."""


class Parser(argparse_flags.ArgumentParser):
    """Without absl's global flags, which TensorFlow fills."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(inherited_absl_flags=None, allow_abbrev=False, add_help=False, **settings)
        self.add_argument("-h", "--help", action="help", help="show this help")

    def error(self, message: str) -> NoReturn:
        if stray := re.match(r"unrecognized arguments:.*? (--[\w-]+)", message):
            near = difflib.get_close_matches(stray[1], self._option_string_actions, 1, 0.75)
            message += f" (did you mean {near[0]}?)" if near else ""
        raise UsageError(f"{message}; see {self.prog} --help")

    def flag(self, name: str, meta: str, about: str, *short: str, **more: Any) -> None:
        about += " (default: %(default)s)" * ("default" in more)
        self.add_argument(*short, name, metavar=meta, help=about, **more)

    def switch(self, name: str, about: str) -> None:
        self.add_argument(name, action="store_true", help=about)


def number(least: int = 1, most: int = 2**31 - 1) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if not least <= int(text) <= most:
            raise argparse.ArgumentTypeError(f"must be from {least} to {most}, not {text}")
        return int(text)

    return whole_number


def output(parser: Parser, meta: str, about: str) -> None:
    parser.flag("--output", meta, about, "-o", required=True)


def model(parser: Parser, exports_too: bool = True) -> None:
    others = ", a SavedModel, a .tflite or .onnx file" * exports_too
    about = f"a .keras file{others}, a run folder, speech (the default) or speech-tiny"
    parser.flag("--model", "M", about)


def sampling(parser: Parser) -> None:
    parser.flag("--iterations", "N", "sample in N iterations, not the model's own", type=number())
    about = "manual-6, fibonacci-25, linear-50, linear-1000, or betas as JSON, text or .npy"
    parser.flag("--schedule", "NAME_OR_FILE", about)
    about = "Griffin-Lim iterations on a harmonic model's first guess; 0 starts from noise"
    parser.flag("--consistency", "N", about, type=number(0, 1000))


def restoring(parser: Parser) -> None:
    parser.switch("--no-restore", "take a smooth mel as it is, and draw no detail into it")


def seed(parser: Parser) -> None:
    parser.flag("--seed", "K", "of the noise", type=number(0), default=0)


def mel(parser: Parser, about: str) -> None:
    forms = "or a JSON or YAML file; add :FILE for per-band statistics"
    parser.flag("--mel", "CONVENTION", f"{about}: {', '.join(CONVENTIONS)}, {forms}")


def layout(parser: Parser) -> None:
    parser.add_argument("--layout", choices=LAYOUTS, help="which axis of a mel is time")


def settings(parser: Parser, example: str) -> None:
    about = f"change one setting, such as {example}; repeatable"
    parser.flag("--set", "KEY=VALUE", about, action="append")


def training(parser: Parser) -> None:
    """The flags that `chosen_config` reads, and `--mels`."""
    parser.flag("--preset", "P", f"{', '.join(PRESETS)} (default: harmonic)")
    parser.flag("--config", "FILE", "settings as JSON, on top of the preset")
    mel(parser, "the mel to train on")
    settings(parser, "learning_rate=1e-4")
    about = "an acoustic model's teacher-forced mels, named as the recordings, to train on"
    parser.flag("--mels", "DIR", about)


def parse_settings(assignments: Sequence[str] | None) -> dict[str, Any]:
    """`KEY=VALUE` words. A value is JSON, a list without its brackets, or else plain text."""
    settings = {}
    for assignment in assignments or []:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise UsageError(f"--set needs KEY=VALUE, not {assignment!r}")
        settings[key.strip()] = _value(text.strip())
    return settings


def chosen_config(given: Any, start: Config | None = None, fine_tuning: bool = False) -> Config:
    """The preset, or else `start`, under `--mel`, then `--config`, then `--set`."""
    config = start if start and not given.preset else preset(given.preset or DEFAULT_PRESET)
    if fine_tuning and config is not start:
        config = config.for_fine_tuning()
    if given.mel and (mel := convention(given.mel)) != config.mel:
        trained, config = config is start, config.untrained_for(mel)
        with contextlib.suppress(InputError):  # Weights keep their own mel behind it, if they can.
            config = start.for_mel(mel) if start and trained else config
    stored = files.read_json(given.config) if given.config else {}
    require(isinstance(stored, Mapping), f"{given.config}: a config must be a JSON object")
    try:  # In one go, as a hop and its factors may come from different places.
        return config.replace(stored, **parse_settings(given.set))
    except InputError as error:
        sources = [given.config, given.set and "--set"]
        raise type(error)(f"{' with '.join(filter(None, sources))}: {error}") from None


def _value(text: str) -> Any:
    spelt = {"True": "true", "False": "false", "None": "null"}.get(text, text)
    for candidate in (spelt.replace("(", "[").replace(")", "]"), f"[{spelt}]"):
        try:
            return json.loads(candidate)
        except ValueError:
            continue
    return text
