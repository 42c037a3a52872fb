"""Every public callable has a numpydoc docstring with its parameters and its result."""

import importlib
import inspect

import pytest
from numpydoc.docscrape import NumpyDocString

from .released.record import PACKAGES


def public_callables():
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            thing = getattr(package, name)
            if inspect.isclass(thing) and issubclass(thing, Exception):
                continue
            yield pytest.param(thing, id=name)
            for member in dir(thing) if inspect.isclass(thing) else ():
                method = getattr(thing, member)
                is_ours = str(getattr(method, "__module__", "")).startswith(PACKAGES)
                if inspect.isroutine(method) and is_ours and not member.startswith("_"):
                    yield pytest.param(method, id=f"{name}.{member}")


def omissions(thing):
    sections, signature = NumpyDocString(inspect.getdoc(thing) or ""), inspect.signature(thing)
    entries = sections["Parameters"] + sections["Other Parameters"]
    if inspect.isclass(thing) and not entries:  # A record, which users read and do not build.
        entries = sections["Attributes"]
    listed = {name.strip(" *\\") for entry in entries for name in entry.name.split(",")}
    missing = [name for name in signature.parameters if name not in {*listed, "self"} and not name.startswith("_")]
    if not inspect.isclass(thing) and signature.return_annotation not in (None, "None") and not sections["Returns"]:
        missing.append("Returns")
    return missing + ["Summary"] * (not any(sections["Summary"]))


@pytest.mark.parametrize("thing", list(public_callables()))
def test_a_public_callable_lists_its_parameters_and_its_result(thing):
    assert not omissions(thing)


def test_an_omission_is_seen():
    def speed(distance: float, time: float) -> float:
        """How fast.

        Parameters
        ----------
        distance : float
        """

    assert omissions(speed) == ["time", "Returns"]
