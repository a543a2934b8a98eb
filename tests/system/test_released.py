"""Every name, parameter and default of a release's Python package is still there."""

import importlib.util
import json
import sys

import pytest
from problems import drawn
from support import ROOT
from surface import breaks, surface

import bgmp

# The first release had no Python package.
RELEASES = ["2"]


def recorded(release):
    return json.loads((ROOT / "tests/released" / release / "python.json").read_text())


@pytest.mark.parametrize("release", RELEASES)
def test_the_released_surface_is_kept(release):
    assert breaks(recorded(release), surface()) == []


@pytest.mark.filterwarnings("ignore::bgmp.RecoveryWarning")
@pytest.mark.parametrize("release", RELEASES)
def test_a_result_is_built_from_the_released_keywords(release):
    h, _, y = drawn(24, 40)
    found = bgmp.recover(h, y)
    _, *keywords = recorded(release)["bgmp.Result.__init__"]["parameters"]
    required = [name for name, _, default in keywords if default is None]
    for names in [required, [name for name, *_ in keywords]]:
        built = bgmp.Result(**{name: getattr(found, name) for name in names})
        assert all(getattr(built, name) is getattr(found, name) for name in names)
        assert repr(built).startswith("<Result") and "<svg" in built._repr_svg_()


SAMPLE = """
from dataclasses import dataclass, field
from typing import Required, TypedDict

__all__ = ["Invalid", "Result", "recover"]

class Fields(TypedDict, total=False):
    seed: int
    k: int

class Error(Exception):
    def explain(self, briefly=True): ...

class Invalid(Error, ValueError): ...

@dataclass(kw_only=True)
class Result:
    x_hat: list
    mse: list
    ser: float = None

    @property
    def shape(self): ...

    def _draw(self): ...

def recover(h, y=None, *, callback=None, timeout=60, **fields): ...
"""

BREAKS = [
    (', "recover"]', "]", "sample.recover: is gone"),
    ("def explain", "def tell", "sample.Invalid.explain: is gone"),
    ("def shape", "def sides", "sample.Result.shape: is gone"),
    ("@property", "", "sample.Result.shape: is now a function"),
    ("Error, ValueError", "Error", "builtins.ValueError is gone from the bases"),
    ("Error, ValueError", "ValueError, Error", "the bases are reordered"),
    ("mse: list", "", "mse is gone from the fields"),
    ("x_hat: list\n    mse: list", "mse: list\n    x_hat: list", "the fields are reordered"),
    ("mse: list", "mse: list; llr: list", "sample.Result.__init__: llr is newly required"),
    ("float = None", "float", "ser is newly required"),
    ("float = None", "float = 0.0", "ser now defaults to 0.0"),
    ("callback=None, ", "", "callback is gone from the parameters"),
    (", **fields", "", "** is gone from the parameters"),
    ("(h, y=None", "(H, y=None", "h is gone from the parameters"),
    ("(h, y=None", "(y=None, h=None", "the parameters are reordered"),
    ("callback=None, timeout=60", "timeout=60, callback=None", "the parameters are reordered"),
    ("(h, y=None", "(h, x=None, y=None", "y has moved"),
    ("y=None, *", "*, y=None", "y is now keyword-only"),
    ("y=None, *", "y=None, /, *", "y is now positional-only"),
    ("y=None", "y", "y is newly required"),
    ("timeout=60", "timeout=60, key", "key is newly required"),
    ("timeout=60", "timeout=30", "timeout now defaults to 30"),
    ("briefly=True", "briefly=1", "briefly now defaults to 1"),
    ("seed: int", "", "request: seed is gone from the parameters"),
    ("seed: int", "seed: Required[int]", "request: seed is newly required"),
    ("seed: int", "seed: int; m: Required[int]", "request: m is newly required"),
]

ADDITIONS = [
    ('["Invalid"', '["Error", "Invalid"'),
    ("def _draw", "def draw"),
    ("Error, ValueError", "Error, KeyError, ValueError"),
    ("Error, ValueError", "Error, UnicodeError"),
    ("mse: list", "mse: list; llr: list = None"),
    ("mse: list", "mse: list; llr: list = field(default_factory=list)"),
    ("mse: list", "mse: list = None"),
    ("y=None", "y=None, x=None"),
    ("callback=None", "key=None, callback=None"),
    ("*, callback=None", "callback=None, *"),
    ("briefly=True", "briefly=True, **options"),
    ("**fields", "**settings"),
    ("seed: int", "seed: int; m: int"),
]


@pytest.fixture
def breaks_of(monkeypatch, tmp_path):
    """What a change to the sample's source breaks."""

    def surface_of(source, file):
        file.write_text(source)
        spec = importlib.util.spec_from_file_location("sample", file)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "sample", module)
        spec.loader.exec_module(module)
        return surface([module], module.Fields)

    def change(old, new):
        assert SAMPLE.count(old) == 1
        before = surface_of(SAMPLE, tmp_path / "before.py")
        return breaks(before, surface_of(SAMPLE.replace(old, new), tmp_path / "after.py"))

    return change


@pytest.mark.parametrize(("old", "new", "fault"), BREAKS, ids=[fault for *_, fault in BREAKS])
def test_each_kind_of_break_is_noticed(breaks_of, old, new, fault):
    assert fault in "\n".join(breaks_of(old, new))


@pytest.mark.parametrize(("old", "new"), ADDITIONS)
def test_an_addition_is_no_break(breaks_of, old, new):
    assert breaks_of(old, new) == []
