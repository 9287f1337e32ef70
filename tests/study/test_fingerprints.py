"""Edits that no recomputed replication need show, since they may lie in a rare branch."""

import importlib
import sys

import pytest
from support.studies import write

import mcstudy
from mcstudy.store.marks import differences
from mcstudy.study.fingerprint import survey

HEAD = "import dataclasses, functools, importlib, os, pathlib, numpy as np, mcstudy\nfrom scipy import stats\n"
TAIL = "\nexperiment = mcstudy.Experiment('s', {'n': [20]}, dgp, {'m': np.mean}, 50)\n"
FILES = {
    "helper.py": "MU = 1.0\ndef mu(): return 1.0\n",
    "pkg/__init__.py": "",
    "pkg/inner.py": "def mu(): return 1.0\n",
}
FILES["pkg/outer.py"] = "def dgp():\n    from .inner import mu\n    return mu()\n"
EDITS = {
    "classmethod": "class K:\n    @classmethod\n    def mu(cls): return 1.0\ndgp = lambda: K.mu()",
    "slots": "@dataclasses.dataclass(slots=True)\nclass P:\n    mu: float = 1.0\ndgp = lambda: P().mu",
    "factory": "@dataclasses.dataclass\nclass P:\n    mu: float = dataclasses.field(default_factory=lambda: 1.0)\n"
    "dgp = lambda: P().mu",
    "getattr": "import helper\nNAME = 'mu'\ndgp = lambda: getattr(helper, NAME)()",
    "globals": "def mu(): return 1.0\ndgp = lambda: globals()['m' + 'u']()",
    "import by name": "dgp = lambda: importlib.import_module('helper').mu()",
    "module as argument": "import helper\ndef get(config): return config.MU\ndgp = lambda: get(helper)",
    "submodule": "def dgp():\n    from pkg import inner\n    return inner.mu()",
    "relative import": "from pkg.outer import dgp",
    "attribute": "def dgp(): return dgp.mu\ndgp.mu = 1.0",
    "wrapper": "class W:\n    def __init__(s, f, m): s.m = m; functools.update_wrapper(s, f)\n"
    "    def __call__(s): return s.m\ndgp = W(lambda: 0, 1.0)",
    "dispatch": "@functools.singledispatch\ndef mu(n): return 0\nmu.register(int, lambda n: 1.0)\ndgp = lambda: mu(1)",
    "frozen law": "law = stats.rv_discrete(values=([0, 1.0], [0.5, 0.5]))()\ndgp = lambda: law.rvs()",
    "setting": "SETTINGS = {'mu': 1.0}\ndgp = lambda: SETTINGS['mu']",
}
HARMLESS = {
    "names": ("def zz(): return 1\ndef dgp():\n    zzz = zz()\n    return zzz", "zz", "shift"),
    "unused setting": ("SETTINGS = {'mu': 1, 'title': 'zz'}\ndgp = lambda: SETTINGS['mu']", "zz", "other"),
    "size": ("def mu(): return 1\ndgp = lambda: globals()['mu']()", "}, 50)", "}, 500)"),
    "paths": ("HERE = pathlib.Path(__file__).parent\nDATA = str(HERE / 'a.csv')\ndgp = lambda: (HERE, DATA)", "", ""),
}


@pytest.fixture
def changed(tmp_path):
    """What differs between a study and its edited copy in another folder."""

    def marks(folder, files):
        for name, text in files.items():
            write(tmp_path / folder / name, text)
        importlib.invalidate_caches()
        try:
            return survey(mcstudy.load(tmp_path / folder / "study.py")).marks
        finally:
            sys.path.remove(str(tmp_path / folder))
            for name in ("helper", "pkg", "pkg.inner", "pkg.outer"):
                sys.modules.pop(name, None)

    def compare(source, old, new):
        files = FILES | {"study.py": HEAD + source + TAIL}
        return differences(
            marks("a", files), marks("b", {name: text.replace(old, new) for name, text in files.items()})
        )

    return compare


@pytest.mark.parametrize("name", EDITS)
def test_an_edit_is_seen_and_a_move_is_not(name, changed):
    assert not changed(EDITS[name], "", "")
    assert changed(EDITS[name], "1.0", "5.0")


def test_a_wider_try_is_seen(changed):
    source = "def dgp(n):\n    abs(n)\n    try:\n        return 1 / n\n    except Exception:\n        return 0"
    assert changed(source, "    abs(n)\n    try:\n", "    try:\n        abs(n)\n")


@pytest.mark.parametrize("name", HARMLESS)
def test_a_harmless_edit_is_no_change(name, changed):
    assert not changed(*HARMLESS[name])


def test_libraries_count_with_those_underneath(tmp_path):
    source = HEAD + "import dateutil\nfrom sklearn.linear_model import Lasso\ndgp = lambda: (Lasso, dateutil)" + TAIL
    marks = survey(mcstudy.load(write(tmp_path / "s.py", source))).marks
    assert {f"the version of {name}" for name in ("sklearn", "scipy", "dateutil", "joblib")} <= marks.keys()
