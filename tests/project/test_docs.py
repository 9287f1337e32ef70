"""The manual's examples run and show what they give, its links lead somewhere, and its reference is current."""

import doctest
import re
import subprocess
import sys
import tempfile

import numpy as np
import pytest
from PIL import Image

from tools import public
from tools.pages import BLOCK, PAGES, ROOT, run_page

NUMBER = re.compile(r"(-?\d+\.?\d*(?:e[-+]\d+)?)")


def differences(kept, fresh):
    """The lines that differ by more than another processor's rounding could explain."""

    def alike(a, b):
        first, second = (NUMBER.split(re.sub(r"\s+|(?<=─)─+", "", line)) for line in (a, b))
        if first[::2] != second[::2]:
            return False
        last_digits = [10.0 ** -len(x.partition(".")[2]) if "." in x and "e" not in x else 0 for x in first[1::2]]
        return np.allclose(
            np.array(first[1::2], float), np.array(second[1::2], float), 1e-3, 1.01 * np.array(last_digits)
        )

    assert kept.count("\n") == fresh.count("\n"), "run `make pages`"
    return [(a, b) for a, b in zip(kept.splitlines(), fresh.splitlines(), strict=True) if a != b and not alike(a, b)]


def test_drift_is_told_from_rounding():
    assert not differences("rate  0.052 (0.007)\n", "rate 0.053  (0.007)\n")
    assert differences("rate 0.052\n", "rate 0.055\n") and differences("3 failed\n", "4 failed\n")


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name)
def test_the_examples_give_what_the_page_shows(page, tmp_path):
    fresh, pictures = run_page(page, tmp_path)
    assert not differences(page.read_text(), fresh), "run `make pages`"
    for files in pictures.items():
        kept, drawn = (np.asarray(Image.open(file).convert("L").resize((60, 45), Image.BOX), float) for file in files)
        assert np.abs(kept - drawn).mean() < 2.5, f"run `make pages` for {files[0].name}"


@pytest.mark.parametrize("module", public.modules(), ids=lambda module: module.__name__)
def test_the_docstrings_examples_run(module, tmp_path, monkeypatch):
    runner, finder = (
        doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE),
        doctest.DocTestFinder(),
    )
    for name in module.__all__:
        item = getattr(module, name)
        monkeypatch.chdir(tempfile.mkdtemp(dir=tmp_path))
        home = vars(sys.modules.get(getattr(item, "__module__", ""), module))
        for test in (
            finder.find(item, name, globs={"np": np} | home | {n: getattr(module, n) for n in module.__all__})
            if callable(item)
            else ()
        ):
            runner.run(test)
    assert runner.failures == 0


@pytest.mark.parametrize("page", [*PAGES, ROOT / "results/README.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([\w./-]+)(?:#([\w-]+))?\)", page.read_text()):
        assert (page.parent / target).exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", (page.parent / target).read_text())
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_nothing_in_the_reference_is_blank():
    text = (ROOT / "docs/reference.md").read_text()
    assert not re.findall(r"(?m)^- `[^`]*`:? *$", text) and not re.findall(r"(?m)^### (.*)\n\n(?:#|- )", text)


def test_the_reference_is_current():
    fresh = subprocess.check_output([sys.executable, "-m", "tools.reference"], cwd=ROOT, text=True)
    assert (ROOT / "docs/reference.md").read_text() == fresh, "run `make reference`"
