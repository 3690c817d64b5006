"""Public functions, classes and nodes spell out and describe their options, and have examples that run."""

import dataclasses
import doctest
import importlib.metadata
import inspect
import re

import numpy as np
import pytest
import soundfile
from streamz import Stream

import burstmend
from burstmend.operators._engine import Settings

NODES = {
    entry.name: entry.load()
    for entry in importlib.metadata.distribution("burstmend").entry_points
    if entry.group.startswith("streamz.")
}
EXPORTED = {name: getattr(burstmend, name) for name in burstmend.__all__}
CALLABLES = {
    **NODES,
    **{name: value for name, value in EXPORTED.items() if inspect.isfunction(value)},
    "Concealer": burstmend.Concealer,
}


def described_parameters(docstring):
    section = re.search(r"^Parameters\n-+\n(.*?)(?=^\w[\w ]*\n-+$|\Z)", docstring, re.MULTILINE | re.DOTALL)
    assert section, "no Parameters section"
    headings = re.findall(r"^(\S[^:\n]*)", section[1], re.MULTILINE)
    return {name.strip("* ") for heading in headings for name in heading.split(",")}


@pytest.mark.parametrize("name", CALLABLES)
def test_options_are_spelled_out_and_described(name):
    parameters = inspect.signature(CALLABLES[name]).parameters
    assert all(parameter.kind != parameter.VAR_KEYWORD for parameter in parameters.values())
    assert described_parameters(inspect.getdoc(CALLABLES[name])) == set(parameters)


@pytest.mark.parametrize("name", CALLABLES)
def test_an_unknown_keyword_gets_our_own_error(name):
    with pytest.raises(burstmend.ParameterError, match=f"^{name} has no option 'colour'") as caught:
        CALLABLES[name](colour="red")
    assert isinstance(caught.value, TypeError)


@pytest.mark.parametrize("name", ["repair", "Concealer", "repair_gaps", "detect_gaps"])
def test_shared_options_have_one_default(name):
    parameters = inspect.signature(CALLABLES[name]).parameters
    shared = [
        field for field in dataclasses.fields(Settings) if field.name in parameters.keys() - {"latency_ms"}
    ]
    assert {field.name: parameters[field.name].default for field in shared} == {
        field.name: field.default for field in shared
    }


@pytest.mark.parametrize("name", sorted(CALLABLES | EXPORTED))
def test_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"burstmend": burstmend, "np": np, "soundfile": soundfile, "Stream": Stream, **EXPORTED}
    docstring = inspect.getdoc((CALLABLES | EXPORTED)[name])
    example = doctest.DocTestParser().get_doctest(docstring, names, name, None, None)
    result = doctest.DocTestRunner(verbose=False).run(example)
    assert not result.failed
    assert result.attempted or name not in CALLABLES
