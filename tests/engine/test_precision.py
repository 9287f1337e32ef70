from support.studies import LOCATION, assert_same, run, study, write

import mcstudy

EXPERIMENT = study(grid={"n": [4, 64]}, tables=[mcstudy.Table("mean", ["mean"])])


def test_each_cell_stops_below_the_target_wherever_it_runs(tmp_path):
    cube = run(EXPERIMENT, tmp_path / "one", target_mcse=0.01)
    table = mcstudy.table(cube).to_pandas()
    assert (table.mcse < 0.01).all()
    assert 0.7 < table["n.1"][0] / (0.25 / 0.01**2) < 1.4 and table["n.1"][1] < 400
    assert_same(run(EXPERIMENT, tmp_path / "two", target_mcse=0.01, workers=2), cube)
    assert_same(run(EXPERIMENT, tmp_path / "one", target_mcse=0.01), cube)


def test_the_cap_holds_and_is_reported(tmp_path, capsys):
    assert run(EXPERIMENT, tmp_path, target_mcse=1e-4, max_replications=300).sizes["replication"] == 300
    assert "reached the cap" in capsys.readouterr().err


def test_a_rate_of_zero_so_far_is_not_taken_for_precision(tmp_path):
    rare = study(dgp=lambda rng: rng.random(), methods={"test": lambda u: {"pvalue": u}}, replications=5)
    table = mcstudy.table(run(rare, tmp_path, target_mcse=0.01)).to_pandas()
    assert (table["n.1"] > 100).all() and (table.mcse < 0.01).all()


def test_a_pilot_estimates_and_stores_nothing(cli, tmp_path):
    printed = cli("run", write(tmp_path / "location.py", LOCATION), "--dry-run", "--replications", 50)
    assert [line.split()[0] for line in printed.splitlines()[1:]] == ["cells", "time", "memory", "disk"]
    assert not (tmp_path / "results").exists()
