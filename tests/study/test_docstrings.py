"""The framework's public names describe their arguments."""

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
