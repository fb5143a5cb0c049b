"""Programs that were written against a release keep working.

`released/vN.json` is what `released/interface.py` printed for that release. Neither it nor the
release's program is ever written again.
"""

import importlib
import json
import pkgutil

import pytest
from helpers import EXAMPLE, FIXTURES, ROOT, python
from released.interface import describe, interface

RELEASED = ROOT / "tests" / "released"
pytestmark = pytest.mark.parametrize("release", ["v1", "v2"])


def promised(release, part):
    return json.loads((RELEASED / f"{release}.json").read_text())[part]


@pytest.mark.slow
def test_its_program_runs(release, tmp_path):
    result = python(RELEASED / f"program_{release}.py", EXAMPLE, FIXTURES / release, cwd=tmp_path)
    assert result.returncode == 0 and (tmp_path / "done.txt").exists(), result.stderr[-3000:]


def test_its_modules_import(release):
    assert all(map(importlib.import_module, promised(release, "modules")))


def test_its_calls_still_bind(release):
    for name, old in promised(release, "names").items():
        value = pkgutil.resolve_name(name)
        if old is None:
            continue
        new = describe(value)
        by_place = [name for name, kind, _ in old if kind == "POSITIONAL_OR_KEYWORD"]
        assert [p[0] for p in new if p[1] == "POSITIONAL_OR_KEYWORD"][: len(by_place)] == by_place
        defaults = {name: default for name, _, default in new}
        for parameter, _, default in old:
            # A default of None may stand for the old one, where it has to be told from a choice.
            assert defaults.pop(parameter) in (default, "None") or default is None, name
        required = [p for p, kind, default in new if default is None and kind[:3] != "VAR"]
        assert not set(required) - {p for p, _, default in old if default is None}, name


def test_its_flags_take_the_same_values(release):
    flags = interface()["flags"]
    for flag, old in promised(release, "flags").items():
        new = dict(flags[flag])
        assert set(old.pop("enum_values", [])) <= set(new.pop("enum_values", [])), flag
        assert new == old, flag
