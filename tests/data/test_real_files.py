"""Publishers' files, each checked against values read off its text."""

import pytest

from mcstudy.data import read_series
from mcstudy.errors import InputError

INE = "12 Otros bienes y servicios / Variación en lo que va de año"
CASES = [
    ("us-gdp-gdi-2015.csv", {}, 266, "real_gdi", {"1949Q1": 2001.493, "2015Q2": 16434.575}),
    ("fama-bliss-yields.txt", {}, 372, "120", {"1970-02": 7.020, "2000-12": 5.097}),
    ("fred-md-2019-10.csv", {}, 729, "INDPRO", {"1959-01": 22.625, "2019-09": 109.5174}),
    ("fred-qd-2025-01.csv", {}, 264, "GDPC1", {"1959Q1": 3352.129, "2024Q4": 23530.909}),
    ("us-recessions.csv", {}, 1977, "USREC", {"1854-12": 1, "2019-08": 0}),
    ("shiller-monthly.csv", {"missing": 0}, 1866, "Dividend", {"1871-01": 0.26}),
    ("exports/fred_old_DGS10.csv", {}, 15224, "DGS10", {"1962-01-08": 4.03, "2020-05-08": 0.69}),
    ("exports/fred_old_GDI.csv", {}, 302, "GDI", {"1947Q1": 240.092, "2022Q2": 25571.553}),
    ("exports/fred_new_GDI.csv", {}, 315, "GDI", {"1948Q1": 265.070, "2025Q3": 30707.164}),
    ("exports/fred_new_GDP.csv", {}, 315, "GDP", {"1947Q1": 243.164, "2025Q3": 31098.027}),
    ("exports/fred_CPIAUCSL.xlsx", {}, 936, "CPIAUCSL", {"1947-01": 21.48, "1948-01": 23.68}),
    ("exports/bea_table_8.1.5_quarterly.csv", {}, 67, "State and local", {"2002Q2": 343.3, "2018Q3": 553.8}),
    ("exports/ons_ABMI.csv", {"frequency": "quarterly"}, 279, "ABMI", {"1955Q1": 134886, "2024Q3": 639452}),
    ("exports/ons_ABMI.csv", {"frequency": "annual"}, 76, "ABMI", {"1948": 422621, "2023": 2536090}),
    ("exports/ine_50902.csv", {}, 288, "Índice general / Índice", {"2025-12": 119.942, "2025-03": 117.26}),
    ("exports/ine_50902.csv", {"columns": INE}, 288, INE, {"2002-01": 2.0, "2002-05": 2.9}),
]


@pytest.mark.parametrize(("file", "keywords", "length", "column", "values"), CASES)
def test_values(real_data, file, keywords, length, column, values):
    frame = read_series(real_data / file, **keywords)
    assert len(frame) == length
    assert {date: frame.loc[date, column] for date in values} == values


def test_shillers_zeros_are_neither_kept_nor_dropped_unasked(real_data):
    path = real_data / "shiller-monthly.csv"
    for column in ("Dividend", "Earnings", "Consumer Price Index", "Long Interest Rate", "PE10"):
        with pytest.raises(InputError, match="missing='0'"):
            read_series(path, columns=column)
    assert str(read_series(path, columns="Dividend", missing=0).index[-1]) == "2023-06"
    assert read_series(path, columns="Dividend", end=2022)["Dividend"].min() > 0
