"""Reading text as editors save it."""

import json
import os
import re
from collections.abc import Iterable
from typing import Any

from ..errors import InputError, require
from .paths import PathLike, reading

_MAX_TEXT_BYTES = 256 * 2**20
_EXPONENT = re.compile(r"[-+]?\d+(\.\d*)?[eE][-+]?\d+$")
_STRING_OR_COMMENT = re.compile(r'("(?:[^"\\\n]|\\.)*")|//[^\n]*')


def read_text(path: PathLike, errors: str = "strict") -> str:
    """Reads UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, and any line ends."""
    if os.path.getsize(path) > _MAX_TEXT_BYTES:
        raise InputError(f"{path}: a text file may hold {_MAX_TEXT_BYTES // 2**20} MB at most")
    raw = reading(path).read_bytes()
    try:
        return re.sub(r"\r+\n?", "\n", raw.decode(json.detect_encoding(raw), errors))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not Unicode text; save it as UTF-8") from None


def read_json(path: PathLike, last_counts: bool = False) -> Any:
    """Reads JSON, which may hold `//` comments.

    A key with two values is refused, unless the file is of a program for which the `last_counts`.
    """
    text = _STRING_OR_COMMENT.sub(lambda match: match[1] or "", read_text(path))

    def mapping(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        _refuse_repeats([] if last_counts else pairs, path)
        return dict(pairs)

    try:
        return json.loads(text, object_pairs_hook=mapping)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{path}: the JSON is nested too deeply") from None


def read_yaml(path: PathLike, last_counts: bool = False) -> Any:
    """Reads YAML. A tag for a Python object leaves plain data, and nothing is ever built.

    HyperPyYAML's `!ref <name>` reads as OmegaConf's `${name}`. `last_counts` is as for JSON.
    """
    import yaml

    class Loader(yaml.SafeLoader):
        def compose_mapping_node(self, anchor: Any) -> Any:
            node = super().compose_mapping_node(anchor)
            pairs = [(key.value, child.value) for key, child in node.value if key.value != "<<"]
            _refuse_repeats([] if last_counts else pairs, path)
            return node

    def untagged(loader: Loader, tag: str, node: Any) -> Any:
        if isinstance(node, yaml.MappingNode):
            return loader.construct_mapping(node)
        is_reference = tag == "!ref" and isinstance(node, yaml.ScalarNode)
        return re.sub(r"<([^<>]+)>", r"${\1}", node.value) if is_reference else None

    Loader.add_multi_constructor("", untagged)
    # YAML 1.1 would take 1e-5 for text.
    Loader.add_implicit_resolver("tag:yaml.org,2002:float", _EXPONENT, list("+-0123456789"))
    text = read_text(path)
    try:
        return yaml.load(text, Loader)
    except InputError:
        raise
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        reason = getattr(error, "problem", None) or str(error).partition("\n")[0]
        raise InputError(f"{path}{where}: not valid YAML: {reason}") from None


def _refuse_repeats(pairs: Iterable[tuple[Any, Any]], path: PathLike) -> None:
    seen: dict[str, Any] = {}
    for key, value in pairs:
        if isinstance(key, str):
            first = seen.setdefault(key, value)
            require(first is value or first == value, f"{path} gives {key} twice; remove one")


def check_version(found: object, newest: int, source: PathLike) -> None:
    """Refuses a stored format that this release does not know."""
    if not isinstance(found, int | float):
        raise InputError(f"{source}: its version must be a number, not {found!r}")
    if found not in range(1, newest + 1):
        raise InputError(
            f"{source} has format version {found!r}, and this release reads up to {newest}; "
            "upgrade wavegrad-tf"
        )
