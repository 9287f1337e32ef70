"""Made-up files in the shapes that publishers and statistical programs write."""

import ast
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from mcstudy.data import read_series
from mcstudy.errors import InputError, naming_flags

X, Y = [1.5, 2.25, 1.75, 3.5], [10.5, 11.25, 9.5, 12.75]
QUARTERS = pd.period_range("2001Q1", periods=4, freq="Q")


@pytest.fixture
def read(tmp_path):
    def read(text, **keywords):
        (tmp_path / "series.csv").write_text(text, encoding="utf-8")
        return read_series(tmp_path / "series.csv", **keywords)

    return read


def lines(pattern):
    """A line for each quarter. `later` is two quarters on, and `k` a number that skips."""
    fields = (
        {"q": q, "x": x, "y": y, "later": q + 2, "k": 2**q.quarter} for q, x, y in zip(QUARTERS, X, Y, strict=True)
    )
    return "".join(pattern.format(**row, day=row["q"].start_time.date()) + "\n" for row in fields)


def wide(values):
    return ",".join(map(str, values))


BOTH = lines("{q},{x},{y}")
FORMS = {
    "the same dates twice": "date,x,date,y\n" + lines("{q},{x},{day},{y}"),
    "a date of release": "date,x,release date,y\n" + lines("{q},{x},{later},{y}"),
    "row names after a subset": '"","date","x","y"\n' + lines('"{k}",{day},{x},{y}'),
    "row names read back": "X,date,x,y\n" + lines("1{q.quarter},{day},{x},{y}"),
    "row names without a header": '"date","x","y"\n' + lines('"{k}",{day},{x},{y}'),
    "R's tabs": '"x"\t"y"\n' + lines('"{q}"\t{x}\t{y}'),
    "R's semicolons": "Title\nx;y\n" + lines("{day};{x};{y}").replace(".", ","),
    "a second table": f"Title\n\n,x,y\n{BOTH}\n Annual\n,x,y\n2001,1,2\n2002,3,4\n\nCopyright 2020\n",
    "a second table of the same dates": f"date,x,y\n{BOTH}date,x,y\n" + lines("{q},{y},{x}"),
    "a second table without a header": f"date,x,y\n{BOTH}Percent changes\n" + lines("{q},{y},{x}"),
    "a second and wider table": "x y\n"
    + lines("{q} {x} {y}")
    + "\nOther things here\na b c\n"
    + lines("{q} {y} {x} 1"),
    "a header on each page": "date,x,y\n" + BOTH.replace("2001Q4", "date,x,y\n2001Q4"),
    "dates that describe": "Name,x,y,z\nStart,1990-01-01,1991-01-01,1992-01-01\n" + lines("{q},{x},{y},"),
    "a timestamp": ",x,y\nunit,Percent,Euro\nlast update,2021-07-05 09:15:00,2021-07-06 09:15:00\n" + BOTH,
    "units": ";x;y\nPeriod type;2020=100;in %\n" + lines("{q};{x};{y}"),
    "long with a base": "area,TIME,Base,Code,Value\n" + lines("x,{q},2010,0,{x}") + lines("y,{q},2015,0,{y}"),
    "long with other names": "area,date,unit_id,level\n" + lines("x,{q},7,{x}") + lines("y,{q},8,{y}"),
    "constant codes": "date,GEO,UOM_ID,x,y\n" + lines("{q},North,7,{x},{y}"),
    "flags": f"geo\\time,{wide(QUARTERS)},2002Q1\nx,1.5 bd,2.25 u,1.75p,3.5 ,: c\ny,{wide(Y)},:\n",
    "a title above spaces": "4 2 // two series, in logs\n\ndate x y\n"
    + lines("{q} {x} {y}")
    + "Source: made up 2020\n",
    "years by named quarters": f"area,year,Quarter 1,Quarter 2,Quarter 3,Quarter 4,Year total\nx,2001,{wide(X)},9\n"
    f"y,2001,{wide(Y)},44\nx,2002,,,,,\ny,2002,,,,,\n",
    "years as floats": "year,quarter,x,y\n" + lines("{q.year}.0,{q.quarter},{x},{y}"),
    "run-on quarters": "t,x,y\n20004,NA,NA\n" + lines("{q.year}{q.quarter},{x},{y}"),
    "run-on quarters across": f",20004,20011,20012,20013,20014\nx,,{wide(X)}\ny,,{wide(Y)}\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(read, form):
    frame = read(FORMS[form])
    assert frame.index.equals(QUARTERS) and frame.to_dict("list") == {"x": X, "y": Y}


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("date,x,date,y\n" + lines("{q},{x},{later},{y}"), ["x", "y"]),
        ("x,when,y,when\n" + lines("{x},{day},{y},{later}"), ["x", "y"]),
        ("A,,,B,\nDate,Last,,Date,Last\n" + lines("{q},{x},,{later},{y}"), ["A / Last", "B / Last"]),
    ],
)
def test_series_side_by_side_keep_their_own_dates(read, text, names):
    frame = read(text)
    assert list(frame) == names and frame.index[0] == QUARTERS[0]
    np.testing.assert_array_equal(frame.T, [[*X, np.nan, np.nan], [np.nan, np.nan, *Y]])


def test_years_side_by_side_are_not_a_series(read):
    frame = read("year,x,year,y\n2001,1.5,2003,7\n2002,2.5,2004,9\n2003,2,2005,8\n,,2006,6\n")
    assert list(frame) == ["x", "y"] and frame["y"].dropna().index[0].year == 2003 and len(frame) == 6


def test_r_prints_a_series_that_starts_within_a_year(read):
    frame = read(
        "      Qtr1  Qtr2  Qtr3  Qtr4\n2001              10.9  12.2\n2002  12.0  13.3  12.6  14.1\n2003  13.8\n"
    )
    assert str(frame.index[0]) == "2001Q3" and list(frame["value"]) == [10.9, 12.2, 12, 13.3, 12.6, 14.1, 13.8]


@pytest.mark.parametrize("header", ["Price,Close,Close\nTicker,A,B\nDate,,\n", ",Close,\ndate,A,B\n"])
def test_a_header_of_two_rows_keeps_the_ticker(read, header):
    assert [name[-1] for name in read(header + BOTH)] == ["A", "B"]


@pytest.mark.parametrize(
    ("text", "column", "expected"),
    [
        ("date,x\n" + lines("{q},{x}").replace("2.25", "-"), "x", [1.5, 0, 1.75, 3.5]),
        ("firm,date,value,y\n" + lines("A,{q},{x},{y}") + lines("B,{q},{y},{x}"), "A / y", Y),
        (f"date,x,y\n{BOTH}\nAgain\ndate,x,y\n" + lines("{q},{y},{x}"), "x", Y),
    ],
)
def test_what_is_set_aside_is_named_with_the_keyword_that_reads_it(read, capsys, text, column, expected):
    read(text)
    (keywords,) = offered(capsys.readouterr().err)
    assert list(read(text, **keywords)[column]) == expected


def offered(message):
    """Each remedy of a message, as keywords."""
    remedies = re.findall(r"`\w+=[^`]+`(?: with `\w+=[^`]+`)*", message)
    return [{k: ast.literal_eval(x) for k, x in re.findall(r"`(\w+)=([^`]+)`", remedy)} for remedy in remedies]


@pytest.mark.parametrize(
    "text",
    [
        "date,x,date,y\n"
        + lines("{q},{x},2001-0{q.quarter},{y}")
        + "".join(f",,2001-0{m},{m}\n" for m in range(5, 10)),
        "date,country,x\n" + lines("{q},840,{x}") + lines("{q},826,{y}"),
        "date,x,y\n" + BOTH + "2001Q4,4,4\n",
        "date,x,y\n" + lines("{q},{x},5"),
        "date,x,y\n" + BOTH.replace("9.5", "x").replace("1.75", "n.v."),
        "date,x,y\n" + BOTH.replace("2001Q3", "2001Q7"),
        "date,x\n2001-01-05,1\n2001-03-09,3\n2001-03-10,2\n2001-03-11,7\n2001-06-01,5\n",
        "date,x\n2001,1\n2002,2\n" + lines("{q},{x}"),
    ],
)
def test_every_remedy_offered_works_on_the_file(read, text):
    def settles(keywords, depth=0):
        try:
            return len(read(text, **keywords)) > 2
        except InputError as error:
            remedies = offered(str(error))
            return depth < 2 and remedies and all(settles(keywords | more, depth + 1) for more in remedies)

    with pytest.raises(InputError):
        read(text)
    assert settles({})


def test_the_command_line_gets_flags(read):
    with naming_flags(), pytest.raises(InputError, match="--date-order dmy or --date-order mdy"):
        read("date,x\n1/2/2020,1\n1/3/2020,3\n1/4/2020,2\n")


@pytest.mark.parametrize("version", [114, 118])
def test_stata(tmp_path, version):
    frame = pd.DataFrame({"qdate": QUARTERS.to_timestamp(), "x": np.float32([0.1, 0.7, np.nan, 0.3]), "y": Y})
    frame.to_stata(tmp_path / "a.dta", convert_dates={"qdate": "tq"}, version=version)
    found = read_series(tmp_path / "a.dta")
    assert found.index.equals(QUARTERS)
    np.testing.assert_array_equal(found.T, [[0.1, 0.7, np.nan, 0.3], Y])


def test_an_old_workbook():
    frame = read_series(Path(__file__).with_name("quarters.xls"))
    assert frame.index.equals(QUARTERS) and frame.to_dict("list") == {"x": X}


def workbook(path, rows="", strings="", created="2020-01-01T09:15:00Z"):
    """A small workbook, with more XML after its rows and in its shared strings."""
    book = openpyxl.Workbook()
    for row in [("date", "x"), *zip(map(str, QUARTERS), X, strict=True)]:
        book.active.append(row)
    book.save(plain := path.with_name("plain.xlsx"))
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as target:
        for name in set(source.namelist()) - {"xl/sharedStrings.xml"}:
            xml = source.read(name).decode().replace("</sheetData>", f"{rows}</sheetData>")
            target.writestr(name, re.sub(r"(?<=W3CDTF\">)[^<]+", created, xml))
        shared = (
            source.read("xl/sharedStrings.xml").decode()
            if "xl/sharedStrings.xml" in source.namelist()
            else "<sst></sst>"
        )
        target.writestr("xl/sharedStrings.xml", re.sub("(<sst[^>]*>)", lambda tag: tag[0] + strings, shared))
    return path


def test_a_styled_last_cell_and_a_malformed_time_do_no_harm(tmp_path):
    path = workbook(tmp_path / "a.xlsx", '<row r="1048576"><c r="XFD1048576" s="0"/></row>', created="2020-01-01T 9:15")
    assert read_series(path).to_dict("list") == {"x": X}


@pytest.mark.parametrize(
    "parts",
    [
        {"rows": '<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>'},
        {"rows": "<row>" + "<c/>" * 20_000 + '</row><row r="900000"><c><v>1</v></c></row>'},
        {"rows": '<row><c t="s"><v>0</v></c></row>' * 5000, "strings": f"<si><t>{'word ' * 20_000}</t></si>"},
    ],
    ids=["a far value", "a long row", "one text many times"],
)
def test_a_small_workbook_that_would_fill_the_memory_is_refused(tmp_path, parts):
    with pytest.raises(InputError, match="Save"):
        read_series(workbook(tmp_path / "a.xlsx", **parts))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lambda: "1.5," * 1_100_000, "Line 1 has over"),
        (
            lambda: "date,id,value\n" + "".join(f"{2001 + k % 2},s{k // 2},{k}\n" for k in range(20_004)),
            "10,002 series",
        ),
        (lambda: "x\n1.5" + "\n" * 2_100_000, "over 2,000,000 lines"),
        (lambda: "date,x,y\n" + BOTH + "2002Q1,1," + "1 00" * 30_000 + "x\n", "is not a number"),
        (
            lambda: "".join(
                f"{d},{wide(range(k, k + 40))}\n" for k, d in enumerate(["1021-03-01", "2021-03-02", "2021-03-06"])
            ),
            "mistyped",
        ),
    ],
)
def test_oversize_text_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text(), frequency="daily" if message == "mistyped" else None)
