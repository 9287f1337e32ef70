import pytest

from mcstudy.errors import naming_flags, option


@pytest.mark.parametrize(
    ("arguments", "python", "command"),
    [
        (["date_order"], "`date_order`", "--date-order"),
        (["on_change", "keep"], "`on_change='keep'`", "--on-change keep"),
        (["columns", ["a b", "c"]], "`columns=['a b', 'c']`", "--columns 'a b,c'"),
        (["null", {"shift": 0, "n": [2, 3]}], "`null={'shift': 0, 'n': [2, 3]}`", "--null shift=0 --null n=2,3"),
        (["retry_failed", True], "`retry_failed=True`", "--retry-failed"),
        (["seed", 0], "`seed=0`", "--seed 0"),
    ],
)
def test_an_argument_is_worded_for_its_reader(arguments, python, command):
    with naming_flags():
        assert option(*arguments) == command
    assert option(*arguments) == python
    with naming_flags({"other": "--other"}):
        assert option(*arguments) == python
