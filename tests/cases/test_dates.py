"""Dates are read in the order that their column settles, and are not made levels in silence."""

import datetime
import json
import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st

import lpstat
from lpstat.cli import main
from lpstat.data.dates import are_days, day_numbers, read_dates

DAYS = pd.date_range("2024-02-20", periods=24).repeat(5)[np.random.default_rng(0).permutation(120)]
NUMBERS = (DAYS - pd.Timestamp("1970-01-01")).days.to_numpy()
Y = np.random.default_rng(1).poisson(np.exp(1 + 0.03 * (NUMBERS - NUMBERS.min())))
TREND = sm.GLM(Y, sm.add_constant(NUMBERS - NUMBERS.min()), sm.families.Poisson()).fit()
FORMS = [
    "%d/%m/%Y",
    "%d.%m.%Y",
    "%m/%d/%Y",
    "%d-%m-%Y",
    "%d. %m. %Y",
    "%Y/%m/%d",
    "%Y.%m.%d",
    "%d %b %Y",
    "%B %d, %Y",
    "%d%b%Y",
    "%A, %d %B %Y",
    "%d-%b-%y",
    "%d/%m/%Y %H:%M",
    "%m/%d/%Y %I:%M:%S %p",
    "%d.%m.%Y, %H:%M:%S",
    "%Y-%m-%dT%H:%M",
    "%d/%b/%Y:%H:%M:%S +0000",
]


def read(*texts):
    return read_dates(np.array(texts, dtype=object), "time").tz_localize(None)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.sampled_from(FORMS),
    st.lists(st.datetimes(datetime.datetime(1990, 1, 1), datetime.datetime(2035, 1, 1))),
    st.booleans(),
)
def test_a_column_that_settles_its_order_is_read_as_strptime_reads_it(form, moments, unpadded):
    texts = [moment.strftime(form) for moment in [*moments, datetime.datetime(2024, 3, 25)]]
    expected = [datetime.datetime.strptime(text, form).replace(tzinfo=None) for text in texts]
    if unpadded and "T" not in form:
        texts = [re.sub(r"(^|[/. ])0(?=\d\D)", r"\1", text) for text in texts]
    assert list(read(*texts)) == expected


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["25/03/24", "01/04/24"], ["2024-03-25", "2024-04-01"]),
        (["3/25/24", "4/1/24"], ["2024-03-25", "2024-04-01"]),
        (["01/01/2021", "01/01/2020"], ["2021-01-01", "2020-01-01"]),
        (["3rd Sept 2024", "Jan 4, 2024"], ["2024-09-03", "2024-01-04"]),
        (["Feb 2024", "Dec 2023"], ["2024-02-01", "2023-12-01"]),
        (["25/03/1900", "25/03/1990"], ["1900-03-25", "1990-03-25"]),
    ],
)
def test_other_forms(texts, expected):
    assert list(read(*texts)) == list(pd.to_datetime(expected))


@pytest.mark.parametrize(
    ("texts", "words"),
    [
        (["01/02/2024", "03/02/2024"], '1 February 2024 or 2 January 2024.*"%d/%m/%Y" or "%m/%d'),
        (["25/03/2024", "3/26/2024"], "both '25/03/2024' and '3/26/2024'"),
        (["25/03/2024", "2024-04-03"], "both"),
        (["25/03/2024", "31/02/2024"], "'31/02/2024', whose place"),
        (["2024-03-25", "now"], "'now', whose place"),
        (["24/03/30", "24/04/01"], "24 March 2030 or 30 March 2024"),
        (["25/03/68", "25/03/69"], "four digits"),
        (["25/03/2024 25:00", "25/03/2024 10:00"], "25:00', whose place"),
    ],
)
def test_an_unsettled_column_is_refused(texts, words):
    with pytest.raises(lpstat.DataError, match=words):
        read(*texts)


@pytest.mark.parametrize(
    ("form", "kind"), [("%d/%m/%Y", "U"), ("%m/%d/%Y", "O"), ("%d %b %Y", "O")]
)
def test_times_as_text_give_the_test_of_their_numbers(form, kind):
    data = {"y": Y, "text": DAYS.strftime(form).to_numpy(kind), "number": NUMBERS}
    text, number = (lpstat.fit("y ~ 1", data=data, time=time) for time in ("text", "number"))
    assert text.test("serial").statistic == number.test("serial").statistic


@pytest.mark.parametrize(
    "data",
    [
        pd.DataFrame({"y": Y, "day": DAYS.date}),
        pl.DataFrame({"y": Y, "day": list(DAYS.date)}),
        pa.table({"y": Y, "day": list(DAYS.date)}),
        pd.DataFrame({"y": Y, "day": DAYS.tz_localize("Asia/Tokyo")}),
        pd.DataFrame({"y": Y, "day": DAYS.strftime("%m/%d/%Y")}),
        pd.DataFrame({"y": Y, "day": DAYS.strftime("%d %B %Y")}),
    ],
)
def test_a_covariate_of_dates_gets_a_warning_whose_remedies_work(data):
    with pytest.warns(lpstat.LPStatWarning, match="each of the 24") as caught:
        by_day = lpstat.fit("y ~ day", data=data)
    trend, levels = re.findall(r"(?:as\.Date|C)\(.*?\)", str(caught[0].message))
    assert len(by_day.params) == len(lpstat.fit(f"y ~ {levels}", data=data).params) == 24
    result = lpstat.fit(f"y ~ {trend}", data=data)
    assert result.params.iloc[1] == pytest.approx(TREND.params[1])
    at = int(np.argmax(DAYS.day == 4))  # a date that does not settle its own order
    alone, among = (np.ravel(result.predict(rows, "mean")) for rows in (data[at : at + 1], data))
    assert alone[0] == pytest.approx(among[at])


def test_datetime64_is_refused_with_the_same_remedy():
    data = pd.DataFrame({"y": Y, "day": DAYS})
    with pytest.raises(lpstat.DataError, match=r"as\.Date\(day\)"):
        lpstat.fit("y ~ day", data=data)
    result = lpstat.fit('y ~ I(as.Date(day) - as.Date("2024-02-20"))', data=data)
    np.testing.assert_allclose(result.params, TREND.params, rtol=1e-6)


@pytest.mark.parametrize("days", [DAYS, DAYS.date, DAYS.strftime("%d/%m/%Y")])
def test_a_trend_is_carried_to_a_date_that_the_fit_never_saw(days):
    data = {"y": Y, "day": days, "number": NUMBERS}
    dated, numbered = (lpstat.fit(f"y ~ {x}", data=data) for x in ("as.Date(day)", "number"))
    later = {"day": ["2024-04-01"], "number": [19814]}
    np.testing.assert_allclose(dated.predict(later, "mean"), numbered.predict(later, "mean"))


def test_a_day_is_the_local_one():
    nights = pd.date_range("2024-03-30", periods=3, tz="Europe/London").to_numpy(object)
    assert list(day_numbers(nights, "x")) == [19812, 19813, 19814]


def test_levels_that_are_meant_get_no_warning():
    assert len(lpstat.fit("y ~ day", data={"y": Y, "day": pd.Categorical(DAYS.date)}).params) == 24
    for labels in (["2023", "2024"], ["2024-01", "2024-02"], ["1.2.10", "1.3.11"], ["May", "June"]):
        assert not are_days(pd.Index(labels))


def test_in_the_shell(tmp_path, capsys):
    pd.DataFrame({"y": Y, "day": DAYS.strftime("%d.%m.%Y")}).to_csv(path := tmp_path / "d.csv")
    assert main(["fit", str(path), "--json", "--formula", "y ~ day"]) == 0
    remedy = re.search(r"as\.Date\(.*?\)", capsys.readouterr().err)[0]
    assert main(["fit", str(path), "--json", "--formula", f"y ~ {remedy}", "--time", "day"]) == 0
    assert list(json.loads(capsys.readouterr().out)["params"].values())[1] == pytest.approx(
        TREND.params[1]
    )
