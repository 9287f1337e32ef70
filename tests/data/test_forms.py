"""The same few numbers, written in the ways people write them."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from mcstudy.data import read_series
from mcstudy.errors import InputError

VALUES = [1234.5, 1240.25, 1199.0, 1302.75, 1288.5, 1310.0]


@pytest.fixture
def read(tmp_path):
    def read(text, written_as="utf-8", **keywords):
        path = tmp_path / "series.csv"
        path.write_bytes(text.encode(written_as))
        return read_series(path, **keywords)

    return read


def table(dates, values=VALUES, header="date,x", separator=","):
    return "\n".join([header, *(f"{d}{separator}{v}" for d, v in zip(dates, values, strict=False))]) + "\n"


QUARTERS = pd.period_range("1999Q3", periods=6, freq="Q")
MONTHS = pd.period_range("1999-10", periods=6, freq="M")
YEARS = pd.period_range("1999", periods=6, freq="Y")
PLAIN = table(QUARTERS)
SPELLINGS = [
    *((QUARTERS, f) for f in ("%YQ%q", "%Y Q%q", "%Y-q%q", "Q%q %Y", "%qQ%y", "%Y:%q", "%Y.%q", "%YT%q")),
    *((QUARTERS, f) for f in ("%Y-%m-%d", "%d/%m/%Y", "%b-%y", "%YQ%q (p)")),
    *((MONTHS, f) for f in ("%Y-%m", "%YM%m", "%Y%m", "%Y.%m", "%b %Y", "%B %Y", "%Y %b", "%m/%Y", "%Y:%m")),
    *((MONTHS, f) for f in ("%Y%m%d", "%m/%d/%y", "%d.%m.%Y", "%d-%b-%Y", '"%B %d, %Y"', "%Y-%m-%dT00:00:00Z")),
    *((YEARS, f) for f in ("%Y", "%Y-01-01", "%d/%m/%Y")),
]


@pytest.mark.parametrize(("periods", "spelling"), SPELLINGS)
def test_date_spellings_in_either_order(read, periods, spelling):
    step = -1 if len(spelling) % 2 else 1
    frame = read(table(periods.strftime(spelling)[::step], VALUES[::step]))
    assert frame.index.equals(periods)
    assert frame["x"].tolist() == VALUES


@pytest.mark.parametrize(
    "text",
    [
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", "   "),
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", " ").replace(".", ","),
        "sep=|\n" + PLAIN.replace(",", "|"),
        "My title, 2024\nUpdated,2024-01-31\n\n" + PLAIN + "\nTotal,7575\nSource: made up in 2024\n",
        PLAIN.replace("date,x", "date,x\n,(dollars)\nTransform:,5"),
        table(QUARTERS, [f'"{v:,}"' for v in VALUES]),
        table(QUARTERS, [f"{v:,}".replace(",", "\u202f").replace(".", ",") for v in VALUES], "date;x", ";"),
        table(QUARTERS, [f"${v} p" for v in VALUES]),
        table([1999.5 + i / 4 for i in range(6)]),
        table([(p.start_time - pd.Timestamp("1899-12-30")).days for p in QUARTERS]),
        table(QUARTERS.strftime("%Y,%q"), header="year,quarter,x"),
        table(["1999,III", ",IV", "2000,I", ",II", ",III", ",IV"], header="year,,x"),
        table([f"{i + 1},{q}" for i, q in enumerate(QUARTERS)], header=",date,x"),
        f"name,{','.join(map(str, QUARTERS))}\nx,{','.join(map(str, VALUES))}\n",
        f",1999,,2000,,,\n,Q3,Q4,Q1,Q2,Q3,Q4\nx,{','.join(map(str, VALUES))}\n",
        "Year,Q1,Q2,Q3,Q4\n1999,,,{},{}\n2000,{},{},{},{}\n".format(*VALUES),
    ],
)
def test_layouts(read, text):
    frame = read(text)
    assert frame.index.equals(QUARTERS)
    assert frame.to_numpy().T.tolist() == [VALUES]
    assert frame.columns[0] in ("x", "value")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(read, encoding):
    assert read(PLAIN.replace("x", "Índice"), encoding)["Índice"].tolist() == VALUES


def test_a_code_page_is_reported_and_can_be_named(read, capsys):
    read(PLAIN.replace("x", "ВВП"), "cp1251")
    assert "encoding" in capsys.readouterr().err
    assert list(read(PLAIN.replace("x", "ВВП"), "cp1251", encoding="cp1251")) == ["ВВП"]


def test_numbers_that_look_like_years_are_data(read):
    frame = read("1120\n1160\n1963\n1210\n1160\n")
    assert isinstance(frame.index, pd.RangeIndex)
    assert frame.iloc[:, 0].tolist() == [1120, 1160, 1963, 1210, 1160]
    assert read("flow\n1,5\n2,25\n−3,5\n(4,5)\n", start=2)["flow"].tolist() == [2.25, -3.5, -4.5]


def test_absent_periods_and_marks_are_missing_and_reported(read, capsys):
    frame = read(table(QUARTERS.delete(2), [1.5, "n/a", 2.5, ".", 4.5]))
    np.testing.assert_array_equal(frame["x"], [1.5, np.nan, np.nan, 2.5, np.nan, 4.5])
    out, said = capsys.readouterr()
    assert not out
    assert "Read x: quarterly, 1999Q3 to 2000Q4, 6 periods." in said
    assert "x 3 (first: 1999Q4)" in said


def test_business_days_keep_holidays_and_drop_weekends(read):
    days = pd.bdate_range("2024-12-20", periods=7)
    frame = read(table(days.delete(3).date))
    assert list(frame.index.astype(str)) == list(days.strftime("%Y-%m-%d"))
    assert np.isnan(frame.loc["2024-12-25", "x"])
    assert len(read(table(pd.date_range("2024-12-20", periods=6).date))) == 6
    assert read(table(pd.date_range("2024-01-05", periods=6, freq="7D").date)).index.freqstr == "W-FRI"


def test_month_first_is_inferred_only_from_the_calendar(read):
    months = pd.period_range("1999-01", periods=30, freq="M")
    for spelling in ("%m/01/%Y", "01/%m/%Y"):
        assert read(table(months.strftime(spelling), range(1, 31))).index.equals(months)


def test_long_form(read):
    rows = [
        f"{name},{q},{k * v},A" for k, name in ((1, "us"), (2, "uk")) for q, v in zip(QUARTERS, VALUES, strict=True)
    ]
    text = "\n".join(["area,date,value,status", *rows])
    assert read(text).to_dict("list") == {"us": VALUES, "uk": [2 * v for v in VALUES]}
    assert list(read(text.replace("us,", "1,").replace("uk,", "2,"), by="area")) == ["1", "2"]


def test_files_are_joined_cut_and_transformed(tmp_path):
    (tmp_path / "a.csv").write_text(PLAIN)
    (tmp_path / "b.csv").write_text(table(QUARTERS.shift(1).end_time.date, header="DATE,Real GDI"))
    files = [tmp_path / "a.csv", tmp_path / "b.csv"]
    frame = read_series(files, columns="real_gdi,x", start=2000, end="2000-09", transform="log100")
    assert frame.index.equals(QUARTERS[2:5])
    np.testing.assert_allclose(frame, 100 * np.log([VALUES[1:4], VALUES[2:5]]).T)
    (tmp_path / "b.csv").write_text(table(pd.period_range("1999-07", periods=9, freq="M"), range(1, 10)))
    with pytest.raises(InputError, match="a.csv is quarterly.*b.csv is monthly.*frequency"):
        read_series(files)
    assert read_series(files, frequency="quarterly", repeated="mean")["x (b)"].tolist()[:3] == [2, 5, 8]


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the data"])
    for title in ("first", "second"):
        sheet = book.create_sheet(title)
        sheet.append(["date", 3, 120])
        for month, value in enumerate(VALUES, 1):
            sheet.append([datetime.datetime(2020, month, 28), value, 7.125 + month])
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(InputError, match="first, second.*sheet"):
        read_series(tmp_path / "book.xlsx")
    frame = read_series(tmp_path / "book.xlsx", sheet="second")
    assert frame["3"].tolist() == VALUES
    assert frame.loc["2020-02", "120"] == 9.125


@pytest.mark.parametrize(
    ("text", "flag", "keywords", "expected"),
    [
        (table(["1/2/2020", "1/3/2020", "1/4/2020"]), "date_order", {"date_order": "dmy"}, VALUES[:3]),
        (table([1999, 2000, 2001, *QUARTERS[:3]]), "frequency", {"frequency": "quarterly"}, VALUES[3:]),
        (table([1999, 2000, 2000, 2001]), "repeated", {"repeated": "last"}, [1234.5, 1199, 1302.75]),
        (table(YEARS, ["1,234", "1,250", "1,500"], "date;x", ";"), "decimal",
         {"decimal": "comma"}, [1.234, 1.25, 1.5]),
        (table(YEARS, [*VALUES[:5], 0]), "missing='0'", {"missing": 0}, VALUES[:5]),
        (table(YEARS, [*VALUES[:5], 0]), "missing='none'", {"missing": "none"}, [*VALUES[:5], 0]),
        (table(YEARS, [-999, *VALUES[1:]]), "missing='-999'", {"missing": "-999"}, VALUES[1:]),
        (table(f"2020 term {i}" for i in range(6)), "date_column", {"date_column": "none"}, VALUES),
        ("1,5\n2,5\n3,5\n", "separator", {"separator": "none"}, [1.5, 2.5, 3.5]),
    ],
)  # fmt: skip
def test_each_ambiguity_names_the_keyword_that_settles_it(read, text, flag, keywords, expected):
    with pytest.raises(InputError, match=flag):
        read(text)
    assert read(text, **keywords).iloc[:, 0].tolist() == expected


@pytest.mark.parametrize(
    ("text", "keywords", "message"),
    [
        (table(YEARS, [2] * 6), {}, "'x' is constant"),
        (table(YEARS[:2]), {}, "too few observations .2."),
        (PLAIN.replace("1199.0", "about 1199"), {}, "Line 4, series 'x': 'about 1199' is not a number"),
        (PLAIN.replace("1234.5", "inf"), {}, "Line 2.*'inf' is not a number"),
        ("x\nabout 3\n1.5\n2.5\n4\n", {}, "Line 2.*'about 3' is not a number"),
        ("x\n3\n1.5\n2.5\n4\n5..5\n", {}, "Line 6.*'5..5' is not a number"),
        (PLAIN.replace("1199", "-1199"), {"transform": "log100"}, "-1199 in 2000Q1"),
        (PLAIN.replace("x", "real_gdp"), {"columns": ["real_gpd"]}, "Did you mean 'real_gdp'"),
        (PLAIN.replace("2000Q4", "2000Q5"), {}, "Line 7: '2000Q5' is not a date"),
        (PLAIN.replace("2000Q1", ""), {}, "Line 4: '' is not a date"),
        (PLAIN.replace("2000Q1", "2900Q1"), {}, "mistyped date"),
        (PLAIN.replace("1199.0", "1,199.0"), {}, "Line 4 has 3 cells instead of 2"),
        (PLAIN.replace("1199.0", '"1199.0'), {}, "quote that is not closed"),
        ("date a b\n2000 1 2\n2001 3\n2002 4 5\n", {}, "Line 3 has 2 cells"),
        (PLAIN, {"start": "2010"}, "runs from 1999Q3 to 2000Q4"),
        (PLAIN, {"end": "soon"}, "end='soon'` is not a date"),
        (PLAIN, {"transform": "logs"}, "Did you mean 'log'"),
        ("", {}, "no numbers"),
        ("\x00\x01\x02 binary", {}, "neither text"),
        ("PK\x03\x04 cut short", {}, "not a readable .xlsx"),
    ],
)
def test_mistakes_get_a_plain_message(read, text, keywords, message):
    with pytest.raises(InputError, match=message):
        read(text, **keywords)


def test_real_zeros_are_left_alone(read):
    assert read(table(YEARS, [0, 1, 1, 0, 0, 1]))["x"].sum() == 3
    assert read(table(YEARS, [1.5, 1.0, 0.75, 0.5, 0.25, 0]))["x"].iloc[-1] == 0


def test_absent_and_oversized_files(tmp_path):
    with pytest.raises(InputError, match="cannot be opened"):
        read_series(tmp_path / "large.csv")
    with open(tmp_path / "large.csv", "wb") as file:
        file.truncate(40_000_000)
    with pytest.raises(InputError, match="larger than 32 MB"):
        read_series(tmp_path / "large.csv")
