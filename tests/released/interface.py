"""Prints what the installed release offers to programs: python interface.py > vN.json"""

import dataclasses
import importlib
import inspect
import json
import pkgutil

import wavegrad_tf
from wavegrad_tf.cli.main import COMMANDS


def parameters(function):
    """The name, kind and default of each."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def members(cls):
    """Those that we define, and not Keras."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("wavegrad_tf")]
    names = {name for base in ours for name in vars(base) if name == "__call__" or name[0] != "_"}
    fields = {f.name for f in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    return sorted(names - fields)


def describe(value):
    is_function = inspect.isfunction(value) or inspect.ismethod(value)
    return parameters(value) if is_function else None


def interface():
    found = pkgutil.walk_packages(wavegrad_tf.__path__, "wavegrad_tf.")
    modules = ["wavegrad_tf", *(m.name for m in found if not m.name.endswith("__main__"))]
    names = {}
    for module in map(importlib.import_module, modules):
        for name in getattr(module, "__all__", []):
            value, key = getattr(module, name), f"{module.__name__}:{name}"
            names[key] = describe(value)
            if inspect.isclass(value):
                names[f"{key}.__init__"] = describe(value.__init__)
                names |= {f"{key}.{m}": describe(getattr(value, m)) for m in members(value)}
    flags = {}
    for command in COMMANDS:
        module = importlib.import_module(f"wavegrad_tf.cli.{command.replace('import', 'import_')}")
        for flag, (*_, more) in module.OPTIONS._flags.items():
            flags[f"{command} --{flag}"] = more
    return {"modules": modules, "names": names, "flags": flags}


if __name__ == "__main__":
    print(json.dumps(interface(), indent=0).replace("\n", " ").replace('], "', '],\n"'))
