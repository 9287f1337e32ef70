import subprocess
import sys
from pathlib import Path


def test_no_public_name_argument_or_flag_goes_missing_or_unrecorded():
    printed = subprocess.check_output([sys.executable, "-m", "tools.public"], cwd=Path(__file__).parents[2], text=True)
    now, recorded = set(printed.splitlines()), set(Path(__file__).with_name("public_api.txt").read_text().splitlines())
    assert not recorded - now, "programs written against a release would break"
    assert not now - recorded, "if these are meant to be public for good, add them to public_api.txt"
