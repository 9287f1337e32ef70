"""The framework's public names describe their arguments, and their examples run."""

import doctest
import inspect
import re

import pytest

import mcstudy
import mcstudy.data

PUBLIC = {name: getattr(module, name) for module in (mcstudy, mcstudy.data) for name in module.__all__}
PUBLIC = {name: item for name, item in PUBLIC.items() if name.lower() not in ("diagnose", "diagnosis")}


@pytest.mark.parametrize("name", [name for name in PUBLIC if not name.endswith(("Error", "Result"))])
def test_every_argument_is_described(name):
    text = inspect.getdoc(PUBLIC[name])
    described = {word for words in re.findall(r"(?m)^    ([\w, ]+):", text) for word in words.split(", ")}
    assert set(inspect.signature(PUBLIC[name]).parameters) <= described
    assert inspect.isclass(PUBLIC[name]) or "Returns:" in text


@pytest.mark.parametrize("name", [name for name, item in PUBLIC.items() if ">>>" in item.__doc__])
def test_the_example_runs(name, in_tmp):
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    assert not doctest.DocTestRunner().run(example).failed
