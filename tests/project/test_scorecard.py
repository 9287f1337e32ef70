"""The scorecard counts what `compare` finds."""

import mcstudy
from tools import results, scorecard


def test_a_page_gives_back_its_comparisons_counts(in_tmp):
    folder, chosen = "results/runs/score-driven", {"dgp": "loading", "law": ["sine", "ramp"], "T": 250}
    mcstudy.run("score-driven", folder, replications=5, factors=chosen, workers=1).close()
    (in_tmp / "results/figures").mkdir()
    results.write_page("score-driven")
    verdicts, page = (
        mcstudy.compare(folder).to_pandas().verdict,
        scorecard.read_page(in_tmp / "results/score-driven.md"),
    )
    agreeing = int(verdicts.isin(["agrees", "borderline"]).sum())
    assert (verdicts != "missing").sum() == 10  # The two counts of pile-ups need 300 replications.
    assert page == (5, True, {"C1": (agreeing, 10)}) and agreeing > 0
    row = f"| C1 | [{agreeing} of 10](score-driven.md) at 5 replications | not run |"
    assert any(row in line for line in scorecard.scorecard({"score-driven": page}))
