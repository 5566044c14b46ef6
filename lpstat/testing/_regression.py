"""Checks of the family in a formula, where every row has parameter values of its own."""

import numpy as np

from lpstat.engine.methods.lp_test import LPTest
from lpstat.engine.resampling import make_plan
from lpstat.model.building import build, main_parameter
from lpstat.model.design import DesignMatrix
from lpstat.model.newton import log_likelihood
from lpstat.model.rows.strata import EXACT, Strata, draw_rows
from lpstat.model.starting import fitted
from lpstat.nulls.masses import log_pmf
from lpstat.regression.scoring.fits import RowFits
from lpstat.regression.scoring.row_nulls import RowDesign
from lpstat.testing._subject import Subject

_ROWS, _LEVELS, _SLOPE = 600, 5, 0.2
_FALSE_ALARM = 1e-5


def regression(subject: Subject) -> None:
    """Draw counts whose main parameter follows a covariate, then fit and test them."""
    trial = subject.trials[0]
    null = subject.null(trial)
    try:
        main = main_parameter(subject.family)
    except ValueError:  # there is nothing for a formula to set
        return
    if main not in null.free or not null.interior(trial.params).all():
        return
    x = np.resize(np.linspace(-1, 1, _LEVELS), _ROWS)
    design = DesignMatrix(np.column_stack([np.ones(_ROWS), x]), ["Intercept", "x"])
    model = build(subject.family.configure(**null.fixed), trial.points, {main.name: design})
    truth = np.concatenate([p.link.eta(trial.params[p.name]) for p in model.predictors])
    beta = model.predictors[0].coordinates @ [truth[0], _SLOPE]
    truth = np.append(beta, truth[1:])[None]
    strata = Strata(model, model.etas(truth), model.known, 1, EXACT)
    y = draw_rows(strata, 1, make_plan().generator())
    values = {k: np.broadcast_to(v, y.shape)[0] for k, v in model.values(model.etas(truth)).items()}
    one_by_one, together = log_pmf(trial.plain, y.T, values).sum(), log_likelihood(model, y, truth)
    if not np.isclose(together[0], one_by_one):
        raise AssertionError(
            f"With a value of {main.name} for each count, near that{trial}, the log-likelihood is "
            f"{together[0]:.8g}, but {one_by_one:.8g} in a batch. Let logpmf() broadcast "
            "parameters of any shape."
        )
    top = fitted(model, y[0])
    if not top.llf[0] >= one_by_one - 1e-6:
        raise AssertionError(
            f"A regression on counts drawn{trial} stops at a "
            f"log-likelihood of {top.llf[0]:.8g}, below the truth's {one_by_one:.8g}. Make "
            "logpmf() smooth in the parameters, and mend or remove score()."
        )
    fits, method = RowFits(RowDesign(model), y, top), LPTest()
    if not fits.nulls.usable[0] or method.asymptotic(fits)[0] < _FALSE_ALARM:
        raise AssertionError(
            f"A regression rejects counts drawn from the family itself{trial}. It needs "
            "probabilities that add up to 1 for every value of the parameters."
        )
