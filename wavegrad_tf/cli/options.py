"""A command's absl flags, and the flags that several commands share."""

import json
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from absl import flags

from wavegrad_tf import files
from wavegrad_tf.config import PRESETS, Config, preset
from wavegrad_tf.config.conventions import CONVENTIONS, convention, with_convention
from wavegrad_tf.errors import InputError, require, unknown


class UsageError(InputError):
    """The command line itself is wrong."""


class Options:
    """The flags of one command, kept apart from absl's global ones, which TensorFlow fills."""

    def __init__(self, usage: str, about: str, arguments: tuple[int, int | None] = (1, 1)) -> None:
        self._usage, self._about, self._arguments = f"wavegrad-tf {usage}", about, arguments
        self._flags: dict[str, tuple[Any, str, str, dict[str, Any]]] = {}

    def text(self, name: str, meta: str, about: str, **more: Any) -> "Options":
        return self._add(flags.DEFINE_string, name, meta, about, more)

    def number(self, name: str, meta: str, about: str, least: int = 1, **more: Any) -> "Options":
        bounds = {"lower_bound": least, "upper_bound": 2**31 - 1}
        return self._add(flags.DEFINE_integer, name, meta, about, {**bounds, **more})

    def choice(self, name: str, values: Sequence[str], about: str) -> "Options":
        more = {"enum_values": list(values), "default": values[0]}
        return self._add(flags.DEFINE_enum, name, "|".join(values), about, more)

    def switch(self, name: str, about: str) -> "Options":
        return self._add(flags.DEFINE_bool, name, "", about, {"default": False})

    def output(self, meta: str, about: str) -> "Options":
        return self.text("output", meta, about, short_name="o", required=True)

    def model(self, exports_too: bool = True) -> "Options":
        others = ", a SavedModel, a .tflite or .onnx file" if exports_too else ""
        return self.text(
            "model",
            "M",
            f"a .keras file{others}, a run folder, speech (the default), speech-tiny, bundled or "
            "bundled-tiny",
        )

    def sampling(self) -> "Options":
        return self.number("iterations", "N", "sample in N iterations, not the model's own").text(
            "schedule",
            "NAME_OR_FILE",
            "manual-6, fibonacci-25, linear-50, linear-1000, or betas as JSON, text or .npy",
        )

    def consistency(self) -> "Options":
        about = "Griffin-Lim iterations on a harmonic model's start; 0 starts from noise"
        return self.number("consistency", "N", about, least=0, upper_bound=1000)

    def restoring(self) -> "Options":
        return self.switch("no_restore", "take a smooth mel as it is, and draw no detail into it")

    def seed(self) -> "Options":
        return self.number("seed", "K", "of the noise", least=0, default=0)

    def convention(self, about: str) -> "Options":
        names = ", ".join(CONVENTIONS)
        return self.text(
            "mel",
            "CONVENTION",
            f"{about}: {names}, or a JSON or YAML file; add :FILE for per-band statistics",
        )

    def mels(self) -> "Options":
        about = "an acoustic model's teacher-forced mels, named as the recordings, to train on"
        return self.text("mels", "DIR", about)

    def settings(self, example: str) -> "Options":
        about = f"change one setting, such as {example}; repeatable"
        return self._add(flags.DEFINE_multi_string, "set", "KEY=VALUE", about, {})

    def recipe(self) -> "Options":
        """The flags that `chosen_config` reads."""
        return (
            self.text("preset", "P", f"{', '.join(PRESETS)} (default: base)")
            .text("config", "FILE", "settings as JSON, on top of the preset")
            .convention("the mel to train on")
            .settings("learning_rate=1e-4")
        )

    def parse(self, words: Sequence[str]) -> tuple[list[str], Any] | None:
        """The arguments and the flags' values; None once `--help` is answered."""
        if "--help" in words or "-h" in words:
            print(self.help())
            return None
        values = flags.FlagValues()
        for name, (define, _, about, more) in self._flags.items():
            define(
                name, **{"default": None, **more, "required": False}, help=about, flag_values=values
            )
        try:
            arguments = values(["", *map(_with_underscores, words)])[1:]
        except flags.UnrecognizedFlagError as error:
            known = [f"--{name.replace('_', '-')}" for name in self._flags]
            raise UsageError(str(unknown("flag", f"--{error.flagname}", known))) from None
        except flags.Error as error:
            raise UsageError(str(error)) from None
        least, most = self._arguments
        if not least <= len(arguments) <= (len(arguments) if most is None else most):
            amount = "few" if len(arguments) < least else "many"
            raise UsageError(f"too {amount} arguments; usage: {self._usage}")
        for name, (*_, more) in self._flags.items():
            if more.get("required") and not values[name].value:
                raise UsageError(f"{self._spelling(name)} is missing; usage: {self._usage}")
        return arguments, values

    def _add(
        self, define: Any, name: str, meta: str, about: str, more: dict[str, Any]
    ) -> "Options":
        self._flags[name] = (define, meta, about, more)
        return self

    def _spelling(self, name: str) -> str:
        _, meta, _, more = self._flags[name]
        short = f"-{more['short_name']}, " if "short_name" in more else ""
        return f"{short}--{name.replace('_', '-')} {meta}".strip()

    def help(self) -> str:
        lines = [f"usage: {self._usage} [FLAGS]", "", textwrap.fill(self._about, 88), ""]
        for name, (_, meta, about, more) in self._flags.items():
            if meta and "default" in more:
                about += f" (default: {more['default']})"
            body = textwrap.wrap(about, 80, break_on_hyphens=False)
            lines += [f"  {self._spelling(name)}", *(f"        {line}" for line in body)]
        return "\n".join(lines)


def refuse_others(given: Any, kind: str, own_flags: Mapping[str, set[str]]) -> None:
    """For a command with several kinds: a flag of another kind would silently do nothing."""
    for name in sorted(set().union(*own_flags.values()) - own_flags[kind]):
        if given[name].present:
            raise UsageError(f"--{name.replace('_', '-')} does not apply to {kind}")


def parse_settings(assignments: Sequence[str] | None) -> dict[str, Any]:
    """`KEY=VALUE` words. A value is JSON, a list without its brackets, or else plain text."""
    settings = {}
    for assignment in assignments or []:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise UsageError(f"--set needs KEY=VALUE, not {assignment!r}")
        settings[key.strip()] = _value(text.strip())
    return settings


def chosen_config(given: Any, start: Config | None = None) -> Config:
    """The preset, or else `start`, under `--mel`, then `--config`, then `--set`."""
    config = start if start and not given.preset else preset(given.preset or "base")
    if given.mel and (mel := convention(given.mel)) != config.mel:
        # Trained weights keep their own mel behind the new one, where they can.
        can_keep = config.diffusion.warm_start or mel.differs_only_in_values(config.network_mel)
        config = (
            config.for_mel(mel) if config is start and can_keep else with_convention(config, mel)
        )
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


def _with_underscores(word: str) -> str:
    name, equals, value = word.partition("=")
    return f"--{name[2:].replace('-', '_')}{equals}{value}" if word.startswith("--") else word
