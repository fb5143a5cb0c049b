"""Imports run one way, speaking needs no training code, and released paths still lead home."""

import ast
import graphlib
import importlib
import pickle

import pytest
from helpers import EXAMPLE, ROOT, python

from wavegrad_tf import WaveGrad, compat

PACKAGE = ROOT / "wavegrad_tf"
ORDER = """registration compat errors forks progress files seeds config pretrained dsp restoration
mels identifying diffusion models synthesis archive trainable model runtimes vocoder data training
evaluation listening exporting importing cli __main__""".split()


def name_of(path):
    return ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__")


MODULES = {name_of(path): path for path in PACKAGE.rglob("*.py") if path != PACKAGE / "__init__.py"}


def imports(module):
    """Each module of the package that this one imports, and whether only inside a function."""
    tree = ast.parse(MODULES[module].read_text())
    functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
    deferred = {node for function in functions for node in ast.walk(function)}
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{module} has a relative import"
            for alias in node.names:
                top, _, name = f"{getattr(node, 'module', '')}.{alias.name}".partition(".")
                if top == "wavegrad_tf" and name != "__version__":
                    yield name if name in MODULES else name.rpartition(".")[0], node in deferred


def part(module):
    return module.partition(".")[0]


def test_only_the_model_reaches_up_and_only_once_it_trains():
    upward = {
        (part(module), part(other), deferred)
        for module in MODULES
        for other, deferred in imports(module)
        if ORDER.index(part(other)) > ORDER.index(part(module))
    }
    assert upward == {("trainable", "training", True), ("model", "training", True)}


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: {other for other, _ in imports(module)} for module in MODULES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


def test_a_family_is_known_only_to_those_built_on_it():
    """The harmonic one borrows two helpers for convs from the paper's, and nothing else."""
    known = {
        other
        for module in MODULES
        for other, _ in imports(module)
        if module.startswith(("models.paper.", "models.harmonic.", "diffusion", "dsp", "synthesis"))
        and other.startswith(("models.paper.", "models.harmonic.", "models.refiner."))
        and other.split(".")[:2] != module.split(".")[:2]
    }
    assert known == {"models.paper.layers"}


def test_no_package_but_the_commands_has_more_than_14_modules():
    folders = {path.parent for path in MODULES.values()} - {PACKAGE / "cli"}
    assert max(len(list(folder.glob("*.py"))) for folder in folders) <= 14


@pytest.mark.parametrize("old", compat.MOVED)
def test_a_released_path_gives_the_very_objects_of_its_new_home(old):
    module = importlib.import_module(f"wavegrad_tf.{old}")
    for home in compat.MOVED[old].split()[:1]:
        names = vars(importlib.import_module(f"wavegrad_tf.{home}"))
        own = {n for n in names if n[:2] != "__" and compat.RENAMED.get(n) not in names}
        assert own and all(getattr(module, name) is names[name] for name in own)
    with pytest.raises(AttributeError, match="no_such_name"):
        _ = module.no_such_name


def test_what_a_pickle_names_by_a_released_path_is_found():
    assert pickle.loads(b"cwavegrad_tf.training.model\nWaveGrad\n.") is WaveGrad


def test_speaking_loads_no_training_code():
    code = f"""
import sys
import wavegrad_tf.exporting
from wavegrad_tf import Vocoder
vocoder = Vocoder.load()
assert len(vocoder(vocoder.mel({str(EXAMPLE)!r})[:9])) == 2700
assert not [name for name in sys.modules if name.startswith("wavegrad_tf.training")]
"""
    result = python("-c", code)
    assert result.returncode == 0, result.stderr
