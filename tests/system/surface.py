"""The Python package's public surface. Run as a program, it prints a release's `python.json`.

A parameter is its name, its kind and the `repr` of its default, or `None` if it has no default.
"""

import dataclasses
import functools
import inspect
import json
import re
from inspect import Parameter

import bgmp
import bgmp.sklearn

# Other ways to print or to pickle would serve as well.
INCIDENTAL = {"__repr__", "__getstate__", "__setstate__"}
STARS = {Parameter.VAR_POSITIONAL: "*", Parameter.VAR_KEYWORD: "**"}
EITHER = "positional or keyword"


def surface(modules=(bgmp, bgmp.sklearn), keywords=bgmp._fields.Fields):
    """Each public item, by its dotted name."""
    items = {}
    for module in modules:
        for name in module.__all__:
            items |= described(f"{module.__name__}.{name}", getattr(module, name))
    request = [
        [name, "keyword-only", None if name in keywords.__required_keys__ else "None"]
        for name in keywords.__annotations__
    ]
    return items | {"request": {"kind": "keywords", "parameters": request}}


def described(path, value):
    if inspect.isclass(value):
        return described_class(path, value)
    if isinstance(value, property | functools.cached_property):
        return {path: {"kind": "property"}}
    if not callable(value):
        return {path: {"kind": type(value).__name__}}
    parameters = [
        [
            STARS.get(one.kind, one.name),
            one.kind.description,
            None if one.default is one.empty else repr(one.default),
        ]
        for one in inspect.signature(value).parameters.values()
    ]
    return {path: {"kind": "function", "parameters": parameters}}


def described_class(path, cls):
    def package(base):
        return base.__module__.partition(".")[0]

    # What another package hides, or adds to a class, may change with its version.
    own = [base for base in cls.__mro__ if package(base) == package(cls)]
    bases = [
        f"{package(base)}.{base.__name__}"
        for base in cls.__mro__[1:-1]
        if not base.__name__.startswith("_") and (base in own or "._" not in base.__module__)
    ]
    items = {path: {"kind": "class", "bases": bases}}
    if dataclasses.is_dataclass(cls):
        items[path]["fields"] = [field.name for field in dataclasses.fields(cls)]
    members = {name: member for base in reversed(own) for name, member in vars(base).items()}
    for name, member in members.items():
        is_public = name not in INCIDENTAL and (name.endswith("_") or not name.startswith("_"))
        is_property = isinstance(member, property | functools.cached_property)
        is_method = inspect.isfunction(member) or isinstance(member, classmethod | staticmethod)
        if is_public and (is_property or is_method):
            items |= described(f"{path}.{name}", getattr(cls, name))
    return items


def breaks(old, new):
    """Each way in which a program written for `old` could be let down by `new`."""
    return [f"{path}: {fault}" for path, was in old.items() for fault in faults(was, new.get(path))]


def faults(was, now):
    if now is None:
        yield "is gone"
    elif now["kind"] != was["kind"]:
        yield f"is now a {now['kind']}"
    else:
        for key in ["bases", "fields"]:
            yield from lost(key, was.get(key, []), now.get(key, []))
        yield from parameter_faults(was.get("parameters", []), now.get("parameters", []))


def lost(what, was, now):
    yield from (f"{name} is gone from the {what}" for name in was if name not in now)
    if [name for name in was if name in now] != [name for name in now if name in was]:
        yield f"the {what} are reordered"


def parameter_faults(was, now):
    before = {name: (place, kind, default) for place, (name, kind, default) in enumerate(was)}
    yield from lost("parameters", list(before), [name for name, *_ in now])
    for place, (name, kind, default) in enumerate(now):
        if name not in before:
            if default is None and name not in STARS.values():
                yield f"{name} is newly required"
            continue
        old_place, old_kind, old_default = before[name]
        if kind not in (old_kind, EITHER):
            yield f"{name} is now {kind}"
        elif place != old_place and old_kind.startswith("positional"):
            yield f"{name} has moved"
        if old_default not in (None, default):
            yield f"{name} " + (f"now defaults to {default}" if default else "is newly required")


if __name__ == "__main__":
    text = json.dumps(surface(), indent=2)
    # A line for each parameter.
    print(
        re.sub(r"(?m)^( +)(\[\n[^]]*\n +\])", lambda m: m[1] + json.dumps(json.loads(m[2])), text)
    )
