"""Lets `keras.saving.load_model` open our files, without importing Keras for it."""

import importlib
import importlib.util
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_NAME = "wavegrad_tf>WaveGrad"


def register_with_keras() -> None:
    """Now if Keras is loaded, and else as soon as it is."""
    if hasattr(keras := sys.modules.get("keras"), "saving"):
        _register(keras)
    else:
        sys.meta_path.insert(0, _AfterKeras())


def _register(keras: Any) -> None:
    keras.saving.get_custom_objects().setdefault(_NAME, _WaveGradToBe)


class _WaveGradToBe:
    """Holds the name until `WaveGrad` is imported, and takes it over."""

    @staticmethod
    def from_config(config: Any) -> Any:
        return importlib.import_module("wavegrad_tf.model.wavegrad").WaveGrad.from_config(config)


class _AfterKeras:
    """Finds Keras by way of the other finders, and adds one step to its loading."""

    _is_searching = False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != "keras" or self._is_searching:
            return None
        self._is_searching = True
        try:
            spec: Any = importlib.util.find_spec(name)
        finally:
            self._is_searching = False
        if spec and spec.loader:
            load = spec.loader.exec_module

            def load_and_register(module: ModuleType) -> None:
                load(module)
                if module.__name__ == name:
                    _register(module)

            spec.loader.exec_module = load_and_register
        return spec
