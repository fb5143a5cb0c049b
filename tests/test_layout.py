"""Imports run one way, and speaking needs no training code."""

import ast

from helpers import EXAMPLE, ROOT, python

ORDER = """registration errors forks progress files pickles seeds tensors config pretrained
audio network diffusion archive trainable model runtimes vocoder training evaluation
listening exporting importing cli __main__""".split()


def imports(path):
    """Each part of the package that a file imports, and whether only inside a function."""
    tree = ast.parse(path.read_text())
    functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
    deferred = {node for function in functions for node in ast.walk(function)}
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            for alias in node.names:
                name = f"{getattr(node, 'module', '')}.{alias.name}".strip(".").split(".")
                if name[0] == "wavegrad_tf" and name[1] != "__version__":
                    yield name[1], node in deferred


def test_only_the_model_reaches_up_and_only_once_it_trains():
    package, upward = ROOT / "wavegrad_tf", set()
    for path in set(package.rglob("*.py")) - {package / "__init__.py"}:
        own = path.relative_to(package).parts[0].removesuffix(".py")
        upward |= {
            (own, other, deferred)
            for other, deferred in imports(path)
            if ORDER.index(other) > ORDER.index(own)
        }
    assert upward == {("trainable", "training", True), ("model", "training", True)}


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
