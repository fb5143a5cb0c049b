"""What only the organiser knows: the system and the clip behind each file, and each sheet."""

import dataclasses
from pathlib import Path

from wavegrad_tf.core import files
from wavegrad_tf.core.errors import InputError, require

FORMAT_VERSION = 1
KEY_FILE = "key.json"


@dataclasses.dataclass(frozen=True)
class Key:
    """A stimulus is one system's audio of one clip. Raters know it only by a random token."""

    test: str  # Random too. It tells this test's ratings from another's.
    systems: list[str]
    stimuli: dict[str, list[str]]  # A token to its system and its clip.
    sheets: list[list[str]]  # The tokens that each rater hears, in order.

    @classmethod
    def load(cls, folder: files.PathLike) -> "Key":
        path = Path(files.existing(folder), KEY_FILE)
        require(path.is_file(), f"{folder} has no {KEY_FILE}; give the folder of `listen make -o`")
        stored = files.read_json(path)
        try:
            files.check_version(stored.pop("version"), FORMAT_VERSION, path)
            return cls(**stored)
        except (AttributeError, KeyError, TypeError):
            raise InputError(f"{path} is damaged, or is not a listening test's key") from None

    def save(self, folder: Path) -> None:
        files.write_json(folder / KEY_FILE, {"version": FORMAT_VERSION, **dataclasses.asdict(self)})
