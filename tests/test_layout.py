"""Imports run one way, the core stands alone, and a mel's road to the network is short."""

import ast
import graphlib
import importlib.util
import inspect
from pathlib import Path

import numpy as np
import pytest
from helpers import BARE, FIXTURES, HARMONIC, ROOT, python

from wavegrad_tf import Vocoder, WaveGrad

PACKAGE = ROOT / "wavegrad_tf"
# The sampler reads the settings that every family has.
ORDER = """registration core forks pretrained dsp restoration identifying family.sections diffusion
family paper harmonic legacy model runtimes data training evaluation listening exporting importing
cli __main__""".split()


def name_of(path):
    return ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__")


MODULES = {name_of(path): path for path in PACKAGE.rglob("*.py") if path != PACKAGE / "__init__.py"}
TREES = {module: ast.parse(path.read_text()) for module, path in MODULES.items()}


def statements(module):
    """Each name that it imports, in full; whether relatively; and whether only in a function."""
    functions = [node for node in ast.walk(TREES[module]) if isinstance(node, ast.FunctionDef)]
    deferred = {node for function in functions for node in ast.walk(function)}
    package = ".".join(MODULES[module].parent.relative_to(ROOT).parts)
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from ((alias.name, False, node in deferred) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            home = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                yield f"{home}.{alias.name}", node.level > 0, node in deferred


def imports(module):
    """Each module of the package that this one imports, and whether only inside a function."""
    for full, _, deferred in statements(module):
        top, _, name = full.partition(".")
        if top == "wavegrad_tf" and name != "__version__":
            yield name if name in MODULES else name.rpartition(".")[0], deferred


def part(module):
    return module if module in ORDER else module.partition(".")[0]


GRAPH = {module: {other for other, _ in imports(module)} for module in MODULES}


def test_only_the_model_reaches_up_and_only_once_it_trains():
    upward = {
        (part(module), part(other), deferred)
        for module in MODULES
        for other, deferred in imports(module)
        if ORDER.index(part(other)) > ORDER.index(part(module))
    }
    assert upward == {("model", "training", True)}


def test_no_modules_import_each_other_in_a_circle():
    for_mypy = {"family.settings": "family.sampling", "core.for_torch": "core.vocoder"}
    graph = {module: others - {for_mypy.get(module)} for module, others in GRAPH.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


def test_the_core_alone_has_relative_imports_and_never_leaves_itself():
    for module in MODULES:
        for name, is_relative, _ in statements(module):
            if part(module) != "core":
                assert not is_relative, (module, name)
            elif is_relative:
                assert name.startswith("wavegrad_tf.core."), (module, name)
            else:
                banned = "wavegrad_tf", "wavegrad_lite", "tensorflow", "keras", "scipy"
                assert name.partition(".")[0] not in banned, (module, name)


def test_only_the_reader_of_stored_models_knows_the_refiner():
    knowing = {module for module in MODULES if "legacy" in map(part, GRAPH[module])}
    assert {module for module in knowing if part(module) != "legacy"} == {"model.stored"}


def test_a_family_is_known_only_to_those_built_on_it():
    """The harmonic one borrows two helpers for convs from the paper's, and nothing else."""
    known = {
        (module, other)
        for module in MODULES
        for other in GRAPH[module]
        if part(module) in ("family", "paper", "harmonic", "model")
        and part(other) in {"paper", "harmonic"} - {part(module)}
    }
    presets = {("model.presets", f"{own}.settings") for own in ("paper", "harmonic")}
    assert known == {("harmonic.layers", "paper.layers"), *presets}


def test_no_package_but_the_commands_and_the_core_has_more_than_14_modules():
    folders = {MODULES[own].parent for own in MODULES if part(own) not in ("cli", "core")}
    assert max(len(list(folder.glob("*.py"))) for folder in folders) <= 14


class Arrived(Exception):
    pass


@pytest.mark.parametrize(("config", "entry"), [(BARE, "call"), (HARMONIC, "encode")])
def test_a_mel_reaches_the_network_in_about_a_dozen_calls(config, entry, monkeypatch):
    """Of our named functions, on the stack from `Vocoder.__call__` to the network's own."""
    model, road = WaveGrad(config, averaged=False, initialise=False), []

    def arrive(*_, **__):
        for call in reversed(inspect.stack(0)):
            if Path(call.filename).is_relative_to(PACKAGE) and call.function.isidentifier():
                road.append(call.frame.f_code.co_qualname)
        raise Arrived

    monkeypatch.setattr(type(model.network), entry, arrive)
    with pytest.raises(Arrived):
        Vocoder(model)(np.full((9, 20), -8, np.float32))
    road = [name for name in road if name not in ("exactly", "resample")]  # These only pull audio.
    assert road[0] == "Vocoder.__call__" and len(road) <= 14, road
    assert len(set(road)) == len(road), road  # It never comes back to one.


def test_speaking_loads_no_training_code():
    code = f"""
import sys, numpy
import wavegrad_tf.exporting
from wavegrad_tf import Vocoder
vocoder = Vocoder.load({str(FIXTURES / "v3" / "model.keras")!r})
assert len(vocoder(vocoder.mel(numpy.random.rand(400) - 0.5, 8000)[:9])) == 72
assert not [name for name in sys.modules if name.startswith("wavegrad_tf.training")]
"""
    result = python("-c", code)
    assert result.returncode == 0, result.stderr
