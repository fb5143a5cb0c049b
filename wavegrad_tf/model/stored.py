"""Reading `.keras` files and run folders, without building anything that a file names."""

import errno
import json
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from wavegrad_tf.core import files
from wavegrad_tf.core.errors import InputError, warn

if TYPE_CHECKING:
    import keras

FORMAT_VERSION = 3
RUN_FILE, RUN_VERSION = "run.json", 1

Model = TypeVar("Model", bound="keras.Model")
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, NotImplementedError, OSError)


class DamagedError(InputError):
    """A model file fails its checksums, or is no archive at all."""


def checkpoint_path(run: Path, step: int) -> Path:
    return run / "checkpoints" / f"step-{step:08d}.keras"


def list_checkpoints(run: Path) -> dict[int, Path]:
    """A run's checkpoints by their step, the newest first."""
    matches = ((re.fullmatch(r"step-(\d+)", p.stem), p) for p in run.glob("checkpoints/*.keras"))
    return dict(sorted(((int(match[1]), p) for match, p in matches if match), reverse=True))


def read_run(run: Path) -> dict[str, Any]:
    """What a run folder says about itself; nothing, if it is new."""
    if not (run / RUN_FILE).is_file():
        return {}
    record = files.read_json(run / RUN_FILE)
    version = record.get("version") if isinstance(record, dict) else None
    files.check_version(version, RUN_VERSION, run / RUN_FILE)
    return record


def newest_sound(run: Path) -> Path | None:
    """The newest checkpoint that is not damaged; None if the run has none yet."""
    read_run(run)
    checkpoints = list_checkpoints(run)
    for path in checkpoints.values():
        try:
            read_header(path)
        except DamagedError:
            warn(f"{path} is damaged; falling back to the checkpoint before it")
        else:
            return path
    if checkpoints:
        raise InputError(f"{run}: every checkpoint is damaged; move them away to start afresh")
    return None


def read_header(path: Path) -> dict[str, Any]:
    """Checks a `.keras` file, and returns what `WaveGrad.get_config` put into it."""
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                if archive.testzip() is not None:
                    raise zipfile.BadZipFile
                archive.getinfo("model.weights.h5")
                header = json.loads(archive.read("config.json"))
        except (*_DAMAGE, ValueError) as error:
            if getattr(error, "errno", None) not in (None, errno.EINVAL):
                raise  # The disk failed, and the file may be sound. EINVAL is a wrong offset in it.
            raise DamagedError(f"{path}: damaged, cut off, or not a .keras file") from None
    if not isinstance(header, dict) or header.get("registered_name") != "wavegrad_tf>WaveGrad":
        raise InputError(f"{path} holds a Keras model, but not a WaveGrad")
    files.check_version(header["config"].get("version"), FORMAT_VERSION, path)
    return header["config"]


def read_step(path: Path) -> int:
    """The training steps behind a `.keras` file."""
    import h5py

    with zipfile.ZipFile(path) as archive, archive.open("model.weights.h5") as member:
        try:
            with h5py.File(member) as weights:
                found = [weights.get(f"{name}/vars/0") for name in ("progress", "layers/progress")]
                return int(next(own for own in found if own is not None)[()])
        except (OSError, StopIteration):
            raise InputError(f"{path} cannot be loaded: its weights are damaged") from None


def model_file(path: Path) -> Path:
    """`path` itself, or a run folder's newest checkpoint."""
    file = newest_sound(path) if path.is_dir() else path
    if file is None:
        raise InputError(f"{path} is not a run folder, or has no checkpoint yet")
    return file


def load(path: Path, build: Callable[[dict[str, Any]], Model]) -> Model:
    file = model_file(path)
    header = read_header(file)
    try:
        model = build(header)
        model.load_weights(file)
    except (ValueError, KeyError) as error:
        raise InputError(f"{file} cannot be loaded: {str(error).splitlines()[0]}") from error
    return model
