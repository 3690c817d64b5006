import doctest
import inspect

import numpy as np
import pytest

import burstmend
from burstmend.operators import paper

PUBLIC = {name: getattr(paper, name) for name in paper.__all__} | {"analyze": burstmend.analyze}


@pytest.mark.parametrize("name", PUBLIC)
def test_every_parameter_is_described_and_the_example_runs(name):
    docstring = inspect.getdoc(PUBLIC[name])
    if inspect.isfunction(PUBLIC[name]):
        assert all(
            f"\n{parameter} : " in docstring for parameter in inspect.signature(PUBLIC[name]).parameters
        )
    example = doctest.DocTestParser().get_doctest(
        docstring, {"burstmend": burstmend, "np": np}, name, None, None
    )
    result = doctest.DocTestRunner(verbose=False).run(example)
    assert result.attempted and not result.failed
