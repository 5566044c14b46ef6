"""A table's own totals are not taken for data in silence."""

import pandas as pd
import pytest
from scipy import stats

from lpstat import DataError, LPStatWarning, classical, fit, separate_sources

TABLE = pd.DataFrame([[12, 7, 9], [5, 11, 8]], ["north", "south"], ["a", "b", "c"])


@pytest.mark.parametrize(
    "call", [classical.chi2_contingency, lambda table: separate_sources(table, "uniform")]
)
def test_one_margin_is_refused(call):
    wide = TABLE.assign(Total=TABLE.sum(axis=1))
    with pytest.raises(DataError, match=r"column 'Total' .* holds totals"):
        call(wide)
    with pytest.raises(DataError, match=r"row 'Total' .* holds totals"):
        call(wide.T)


def test_a_category_called_all_is_data():
    found = classical.chi2_contingency(TABLE.rename(columns={"c": "All"}))
    assert found.pvalue == pytest.approx(stats.chi2_contingency(TABLE).pvalue)


@pytest.mark.parametrize("call", [classical.chisquare, lambda t: fit(freq=t, null="uniform")])
def test_a_one_way_total_gets_a_warning(call):
    with pytest.warns(LPStatWarning, match="'All' is the sum of the others"):
        call(pd.Series({"a": 17, "b": 18, "c": 17, "All": 52}))
