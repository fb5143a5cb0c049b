"""Reading files as people save them, and writing them so that nothing is lost."""

from .npy import read_array
from .paths import PathLike, existing, identity, protect, reading, sparing_inputs
from .text import check_version, read_json, read_text, read_yaml
from .writing import PARTIAL_PREFIX, atomic, flush, removed_on_sigterm, write_array, write_json

__all__ = [
    "PARTIAL_PREFIX",
    "PathLike",
    "atomic",
    "check_version",
    "existing",
    "flush",
    "identity",
    "protect",
    "read_array",
    "read_json",
    "read_text",
    "read_yaml",
    "reading",
    "removed_on_sigterm",
    "sparing_inputs",
    "write_array",
    "write_json",
]
