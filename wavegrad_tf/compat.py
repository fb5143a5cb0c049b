"""Module paths of earlier releases, which programs and stored models still name."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PACKAGE = "wavegrad_tf."


def _each(old: str, new: str, names: str) -> dict[str, str]:
    return {f"{old}.{name}": f"{new}.{name}" for name in names.split()}


# Each old module, and the modules that now hold its names.
MOVED = {
    **_each("audio", "dsp", "bands clocks dft limiter mel pitch stft griffin_lim"),
    **_each("audio", "mels", "analysis conversion padding plausibility windows"),
    **_each("audio", "restoration", "restorer sharpening"),
    **_each("network", "models.paper", "blocks layers winograd"),
    **_each("network", "models.refiner", "adoption equaliser patches steadier"),
    **_each("diffusion", "models.refiner", "bridge prior"),
    **_each(
        "training", "data", "cropping dataset pairing preparing reading records scratch shards"
    ),
    "audio": "",
    "audio.corpus": "data.corpus",
    "audio.fitting": "dsp.refit",
    "audio.mel_arrays": "mels.arrays mels.reading mels.analysis mels.chunks",
    "audio.mel_files": "mels.reading",
    "audio.recordings": "files.recordings",
    "audio.restoration": "restoration.restoring",
    "diffusion.pipeline": "models.family models.refiner.family synthesis",
    "diffusion.reach": "models.reach",
    "diffusion.streaming": "synthesis",
    "files.recipes": "files.pickle_stubs",
    "network": "models.refiner.network",
    "network.denoiser": "models.refiner.network",
    "network.inputs": "models.inputs",
    "network.state": "models.counters",
    "pickles": "files.pickles",
    "runtimes.blocks": "runtimes.speaker",
    "tensors": "dsp.tensors",
    "training.losses": "models.refiner.loss",
    "training.model": "model",
}
RENAMED = {
    "Recipe": "Stub",
    "fit": "exactly",
    "mended": "restored",
    "settle": "make_consistent",
    "unblur": "restore",
}


class _Moved(ModuleType):
    def __getattr__(self, name: str) -> Any:
        old = self.__name__.removeprefix(_PACKAGE)
        if f"{old}.{name}" in MOVED:
            return importlib.import_module(f"{self.__name__}.{name}")
        for home in MOVED[old].split() if not name.startswith("__") else ():
            names = vars(importlib.import_module(_PACKAGE + home))
            for known in (RENAMED.get(name), name):
                if known in names:
                    return names[known]
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")


class _Finder:
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name.startswith(_PACKAGE) and name.removeprefix(_PACKAGE) in MOVED:
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _Moved(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        """A name is looked up, and its module loaded, only when it is asked for."""


def serve_old_paths() -> None:
    sys.meta_path.insert(0, _Finder())
