"""Checks of the family at work: its parameters are recovered, and its test holds its level."""

import numpy as np
from scipy.special import bdtrc

from lpstat.engine.calibration import calibrate
from lpstat.engine.methods.lp_test import LPTest
from lpstat.engine.resampling import make_plan
from lpstat.engine.tables.design import Design
from lpstat.engine.tables.fits import Bootstrap
from lpstat.model.uncertainty import standard_errors
from lpstat.nulls.estimation import Samples, estimate
from lpstat.testing._subject import Subject, Trial

_IDEAL_NOBS = 1e6
_NOBS, _SAMPLES, _ALPHA = 1000, 400, 0.05
# Each sample that needs a bootstrap of its own is costly, so only this many get one.
_SIMULATED = 30
# A sound family fails by chance with less than this probability, and the seed is fixed.
_FALSE_ALARM = 1e-5


def recovery(subject: Subject) -> None:
    """Fit the expected frequencies, for which the estimates must be the truth itself."""
    for trial in subject.trials:
        null, cells, seen = subject.null(trial), trial.cells, trial.p > 1e-12
        if not null.free or not null.interior(trial.params).all():
            continue
        grouped = trial.p[cells.wide].sum() > 1e-11
        freq = _IDEAL_NOBS * trial.p[None, seen]
        sample = Samples(cells.low[None, seen], freq, cells.high[seen] if grouped else None)
        errors = standard_errors(null, sample, trial.params)
        hidden = [name for name, error in errors.items() if not np.isfinite(error)]
        if hidden:
            raise AssertionError(
                f"No amount of data could pin down {' and '.join(hidden)}{trial}: other values "
                "give the same probabilities. Drop a parameter, or give one a default."
            )
        found = estimate(null, sample).params
        if not all(
            abs(found[p.name][0] - trial.values[p.name]) <= errors[p.name] for p in null.free
        ):
            raise AssertionError(
                f"Data that follow the family exactly{trial} are fitted"
                f"{Trial(subject.family, found)}. If both give the same probabilities, narrow the "
                "ranges; otherwise define start(), or mend estimate()."
            )


def level(subject: Subject) -> None:
    """Test samples from the family itself, as `fit` would."""
    trial, method, plan = subject.trials[0], LPTest(), make_plan()
    source = Bootstrap.at(Design(subject.null(trial)), trial.params, _NOBS, limit=256)
    fits, copies = source.draw(_SAMPLES, plan.generator())
    fits = fits.rows(copies)
    if (failed := np.count_nonzero(fits.failed)) > _ALPHA * _SAMPLES:
        raise AssertionError(
            f"The fit failed for {failed} of {_SAMPLES} samples drawn{trial}. Define start(), make "
            "logpmf() smooth in the parameters, and keep estimated ones out of support()."
        )
    fits = fits.rows(np.flatnonzero(~fits.failed))
    pvalues = np.where(method.testable(fits), method.asymptotic(fits), 1.0)
    simulated = np.flatnonzero(np.isnan(pvalues))[:_SIMULATED]
    if simulated.size:
        plan = make_plan(round(1 / _ALPHA) - 1, plan.generator(1), n_jobs=1, progress=False)
        pvalues[simulated] = calibrate(method, fits.rows(simulated), plan).pvalue
    tested, rejected = np.count_nonzero(~np.isnan(pvalues)), np.count_nonzero(pvalues <= _ALPHA)
    if bdtrc(rejected - 1, tested, _ALPHA) < _FALSE_ALARM:
        raise AssertionError(
            f"At the {_ALPHA:.0%} level, the test rejects {rejected} of {tested} samples drawn "
            f"from the family itself{trial}. It relies on maximum likelihood: mend or remove "
            "estimate() and score()."
        )
