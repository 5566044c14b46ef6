"""A labelled variable that a formula takes from the caller is never paired by position."""

import numpy as np
import pandas as pd
import pytest

from lpstat import DataError, fit

rng = np.random.default_rng(0)
DATA = pd.DataFrame({"x": rng.normal(size=60), "t": rng.uniform(1, 4, 60)}, rng.permutation(60))
DATA = DATA.assign(y=rng.poisson(DATA.t), g=list("abc") * 20)


@pytest.mark.parametrize("term", ["offset(log(own))", "I(x * own)", "log(frame.t)"])
def test_another_order_is_refused(term):
    frame = DATA
    own = frame.t
    plain = term.replace("own", "t").replace("frame.", "")
    res = fit(f"y ~ x + {term}", data=DATA)
    assert res.llf == pytest.approx(fit(f"y ~ x + {plain}", data=DATA).llf)
    with pytest.raises(DataError, match="in another order"):
        res.predict(DATA[::-1], "mean")
    frame, own = frame.sort_index(), own.sort_index()
    with pytest.raises(DataError, match="in another order"):
        fit(f"y ~ x + {term}", data=DATA)


def test_a_look_up_table_is_not_a_column():
    rates = pd.Series({"c": 3.0, "a": 1.0, "b": 2.0})
    res = fit("y ~ I(g.astype(object).map(rates))", data=DATA)
    same = fit("y ~ rate", data=(data := DATA.assign(rate=DATA.g.map(rates))))
    assert np.allclose(res.predict(DATA.head(3), "mean"), same.predict(data.head(3), "mean"))
