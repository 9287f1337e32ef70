"""The examples in the docstrings of the papers' models run, and print what they show."""

import doctest
import importlib
import pkgutil

import pytest


@pytest.mark.parametrize("name", ["markov_switching", "nonstationary_factors", "score_driven", "term_structure"])
def test_the_examples_hold(name):
    package = importlib.import_module(f"mcstudy.models.{name}")
    modules = pkgutil.iter_modules(package.__path__, f"{package.__name__}.")
    outcomes = [doctest.testmod(importlib.import_module(module.name)) for module in modules]
    assert sum(outcome.attempted for outcome in outcomes) and not any(outcome.failed for outcome in outcomes)
