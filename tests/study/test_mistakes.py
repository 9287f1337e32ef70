import numpy as np
import pytest
from support.studies import run, study

from mcstudy import InputError

OUTSIDE = np.random.default_rng(0)

MISTAKES = {
    "near miss": ({"grid": {"shift": [0]}, "dgp": lambda rng, shfit: 0.0}, "shfit.*shift"),
    "near miss with a default": ({"grid": {"shift": [0]}, "dgp": lambda rng, shfit=1: 0.0}, "shfit.*shift"),
    "repeated value": ({"grid": {"n": [5, 9, 5]}}, "5"),
    "factor named as a dimension": ({"grid": {"n": [5], "method": ["a"]}}, "method"),
    "result named as a factor": ({"methods": {"m": lambda x: {"n": 1.0}}}, "'n'"),
    "keys vary": ({"methods": {"m": lambda x: {"a" if x[0] > 0 else "b": 1.0}}}, "'a'|'b'"),
    "shapes vary": ({"methods": {"m": lambda x: {"a": np.ones(2 + (x[0] > 0))}}}, "shape"),
    "text result": ({"methods": {"m": lambda x: {"a": "yes"}}}, "real numbers"),
    "no return": ({"dgp": lambda rng: None}, "returns None"),
    "a method with no return": ({"methods": {"m": lambda x: None}}, "Method 'm' returns None"),
    "only for no method": ({"only": {"maen": lambda n: n < 9}}, "mean"),
    "only for no cell": ({"only": {"mean": {"n": 7}}}, "no cell"),
    "nothing to share": ({"share_setup": True}, "no `setup`"),
    "a generator made outside": ({"dgp": lambda n: OUTSIDE.normal(size=n)}, "made outside"),
    "too many cells": ({"grid": {"n": range(1, 1001), "m": range(1000)}}, "1,000,000"),
    "too many bytes": ({"replications": 10**12}, "7,451 GiB"),
    "no replications": ({"replications": 0}, "replications"),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_a_mistake_is_named(name, tmp_path):
    changes, words = MISTAKES[name]
    with pytest.raises(InputError, match=words):
        run(study(**changes), tmp_path)
    assert not (tmp_path / "cube.nc").exists()
