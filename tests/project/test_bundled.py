"""Every bundled experiment runs from its name, and its tables go through LaTeX."""

import pytest
from support.rendering import typeset

import mcstudy
from mcstudy.study.loading import registered

SMALL = {
    "gh-power": ["kurtosis=1,2", "beta=0"],
    "nonstationary-factors": ["n=75", "n1=0", "nb=0"],
    "score-driven": ["T=250", "law=sine"],
    "term-structure": ["bonds=5,10", "noise=10"],
    "markov-switching": ["N=2,3"],
}


@pytest.mark.parametrize("name", registered())
def test_it_runs_and_its_tables_compile(name, cli, in_tmp):
    sets = [word for assignment in SMALL.get(name.removesuffix("-inferred"), ()) for word in ("--set", assignment)]
    cli("run", name, "--out=out", "--replications=4", "--workers=1", *sets)
    for table in mcstudy.load(name).tables:
        assert "replications" in typeset(mcstudy.table("out", table.id).render("latex-document"), in_tmp)
