"""Reading stored models and runs of every version, without building anything that they name."""

import errno
import functools
import io
import json
import re
import zipfile
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from wavegrad_tf.core import files
from wavegrad_tf.core.errors import InputError, warn
from wavegrad_tf.core.validation import from_settings
from wavegrad_tf.family.settings import SECTIONS, VERSION, Config, of_family
from wavegrad_tf.legacy.settings import RefinerConfig, is_refiner

if TYPE_CHECKING:
    import keras

RUN_FILE, RUN_VERSION = "run.json", 1

Model = TypeVar("Model", bound="keras.Model")
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, NotImplementedError, OSError)


class DamagedError(InputError):
    """A model file fails its checksums, or is no archive at all."""


def config_of(settings: Mapping[str, Any], version: Any) -> Config:
    """The settings with which a stored model speaks today."""
    config = as_stored(settings, version)
    if version < 4 and config.family == "harmonic":
        # Its sampler worked on the whole band throughout, and drew its noise as a waveform.
        # Drawn in the STFT, less has the same effect.
        return config.replace(whole_band_in=1, temperature=0.6 * config.diffusion.temperature)
    return config


def as_stored(settings: Mapping[str, Any], version: Any) -> Config:
    """Before version 4, a model held the settings of all families. Only its own are kept."""
    files.check_version(version, VERSION, "the model")
    family = settings["network"].get("family", "paper")
    blank = RefinerConfig() if is_refiner(settings) else of_family(family)()
    sections = {}
    for name in SECTIONS:
        kind, values = type(getattr(blank, name)), settings[name]
        if version < 4:
            values = {
                key: values[key]
                for key in (values.keys() - {"family"}) & kind.__dataclass_fields__.keys()
            }
        sections[name] = from_settings(kind, values)
    return type(blank)(**sections)


def take_old_weights(model: Any) -> None:
    """Lets a model and its optimizer load what `migrated` takes.

    That goes by shapes, as a `.weights.h5` file has no version.
    """
    if model.config.family != "harmonic":
        return
    owners = [model.optimizer] if model.compiled else []
    for network in (model.network, model.denoiser):
        owners += [network.describe, *network.top._flatten_layers(include_self=False)]
    for owner in owners:
        load = _migrating(type(owner).load_own_variables)
        vars(owner)["load_own_variables"] = functools.partial(load, owner)


@functools.cache
def take_old_moments() -> None:
    """The same for the optimizer of a larger model, which Keras keeps out of a layer's reach."""
    from keras.optimizers import Optimizer

    Optimizer.load_own_variables = _migrating(Optimizer.load_own_variables)


def _migrating(load: Callable[[Any, Any], None]) -> Callable[[Any, Any], None]:
    def load_own_variables(owner: Any, store: Any) -> None:
        values = {key: np.asarray(store[key]) for key in store.keys()}  # noqa: SIM118 (no dict)
        for i, variable in enumerate(owner.variables[: len(values)]):
            values[str(i)] = migrated(values[str(i)], variable)
        load(owner, values)

    return load_own_variables


def migrated(value: np.ndarray, variable: Any) -> np.ndarray:
    """A harmonic network's weight of version 3, or an optimizer's moment of it, as it is now.

    Each of the 32 bins of a wide patch had weights of its own. Now eight share their way in, and
    all their way out. And there was one descriptor fewer.
    """
    old, new = value.shape, tuple(variable.shape)
    if len(old) == len(new) == 2 and old == (8 * new[0], new[1]):
        return value.reshape(4, 8, -1, new[1]).sum(axis=1).reshape(new)
    if new and old == (*new[:-1], 32 * new[-1]):
        return value.reshape(*new[:-1], 32, -1).mean(axis=-2)
    if len(new) == 4 and old == (1, 1, new[2] - 1, new[3]):
        return np.pad(value, [(0, 0), (0, 0), (0, 1), (0, 0)])
    return value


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
    files.check_version(header["config"].get("version"), VERSION, path)
    return header["config"]


def read_config(path: Path) -> Config:
    header = read_header(path)
    return config_of(header["config"], header["version"])


def read_optimizer(path: Path) -> tuple[str | None, list[np.ndarray]]:
    """The optimizer's class, and its variables in Keras's order."""
    import h5py

    with zipfile.ZipFile(path) as archive:
        compiled = json.loads(archive.read("config.json")).get("compile_config") or {}
        with h5py.File(io.BytesIO(archive.read("model.weights.h5"))) as store:
            variables = store.get("optimizer/vars", {})
            values = [np.asarray(variables[str(i)]) for i in range(len(variables))]
    return compiled.get("optimizer", {}).get("class_name"), values


def read_step(path: Path) -> int:
    """The training steps behind a `.keras` file."""
    import h5py

    with zipfile.ZipFile(path) as archive, archive.open("model.weights.h5") as member:
        try:
            with h5py.File(member) as weights:
                found = [weights.get(f"{name}/vars/0") for name in ("progress", "layers/progress")]
                return int(next(entry for entry in found if entry is not None)[()])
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
