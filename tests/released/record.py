"""Write down what a release offers and stores, so that later versions can be held to it.

In a checkout of the release, with this folder in its tests: python -m tests.released.record FOLDER
"""

import argparse
import importlib
import inspect
import json
import pickle
import sys
import zipfile
from pathlib import Path

import numpy as np

from fpt._cli.main import _parser

from . import programs

PACKAGES = ("fpt", "fpt.decision", "fpt.finance", "fpt.neuro", "boundaries")


def parameters_of(function):
    """The name, kind and default of each public parameter, or None for what has no signature."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in parameters
        if not each.name.startswith("_")
    ]


def public_interface():
    """The parameters of every public name, and of every public member of a class."""
    interface = {}
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            thing = getattr(package, name)
            interface[f"{package.__name__}:{name}"] = parameters_of(thing)
            if inspect.isclass(thing) and not issubclass(thing, Exception):
                for member in dir(thing):
                    if not member.startswith("_") and not hasattr(tuple if issubclass(thing, tuple) else 0, member):
                        interface[f"{package.__name__}:{name}.{member}"] = parameters_of(getattr(thing, member))
    return interface


def command_flags(parser=None, command="fpt"):
    """Each flag of each command, with the command."""
    flags = []
    for action in (parser or _parser())._actions:
        flags += [f"{command} {flag}" for flag in action.option_strings]
        if isinstance(action, argparse._SubParsersAction):
            for name, subparser in action.choices.items():
                flags += command_flags(subparser, f"{command} {name}")
    return flags


def plain(value):
    """A public value in the terms of JSON. An object that is not data stands by the name of its class."""
    if hasattr(value, "stderr"):
        return [plain(value.value), plain(value.stderr)]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, tuple | list):
        return [plain(entry) for entry in value]
    return value if isinstance(value, bool | int | float | str | None) else type(value).__name__


def attributes_of(thing):
    """Every public attribute that is not a method."""
    values = {name: getattr(thing, name) for name in dir(thing) if not name.startswith("_")}
    attributes = {name: plain(value) for name, value in values.items() if not inspect.isroutine(value)}
    if hasattr(thing, "stderr"):
        attributes["interval()"] = plain(thing.interval())
    return attributes


def record(folder):
    folder.mkdir(parents=True)
    builders = {f"model/{name}": build for kind, _ in programs.MODELS for name, build in kind.items()}
    builders |= {f"result/{name}": build for name, build in programs.RESULTS.items()}
    builders |= {f"estimate/{name}": build for name, build in programs.ESTIMATES.items()}
    uses = {f"model/{name}": use for kind, use in programs.MODELS for name in kind}
    with zipfile.ZipFile(folder / "pickles.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, build in builders.items():
            thing = build()
            if name in uses:  # An object that has been used may have cached more than a new one.
                uses[name](thing)
            archive.writestr(f"{name}.json", json.dumps(attributes_of(thing)))
            archive.writestr(f"{name}.pickle", pickle.dumps(thing))
    for name in programs.RUNS:
        programs.run(name, rng=1, checkpoint=folder / f"{name}.npz")
    entries = public_interface() | {"flags": command_flags()}
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(value)}" for name, value in entries.items())
    (folder / "interface.json").write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
