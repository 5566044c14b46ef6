"""Checks of what every family must define: its declaration, `support` and `logpmf`."""

import pickle

import numpy as np

from lpstat.core.arrays import Array
from lpstat.nulls.masses import columns, guarded_logpmf, log_pmf, support_range
from lpstat.nulls.parameter import closed_ends
from lpstat.testing._subject import Subject, Trial

_MASS_TOLERANCE = 1e-7
_STEPS = np.concatenate([np.arange(20.0), [50, 200, 1e3, 1e4, 1e6, 1e9, 1e12]])


def declaration(subject: Subject) -> None:
    for trial in subject.trials:
        remark = subject.family.remark(trial.values)
        if remark is not None and not isinstance(remark, str):
            raise AssertionError(f"remark() gave {remark!r}{trial}. Return a sentence or None.")


def broadcasting(subject: Subject) -> None:
    family, batch, rows = subject.family, columns(subject.batch), len(subject.trials)
    ends = np.array([np.broadcast_to(end, (rows, 1)) for end in family.support(batch)], float)
    if not np.array_equal(ends[:, :, 0].T, [t.ends for t in subject.trials], equal_nan=True):
        raise AssertionError(
            "support() answers differently for a batch than for each of its rows. Work element "
            "by element, as np.maximum does."
        )
    x = np.minimum(ends[0] + np.arange(7.0), ends[1])
    for values in (x, x[:1]):
        given, shaped = values.copy(), {name: column.copy() for name, column in batch.items()}
        together = guarded_logpmf(family, given, shaped)
        if not all(map(np.array_equal, (given, *shaped.values()), (values, *batch.values()))):
            raise AssertionError("logpmf() changes its arguments. Write x = x - 1, not x -= 1.")
        if together.shape != x.shape:
            raise AssertionError(
                f"logpmf() gave shape {together.shape} for x of shape {values.shape} and "
                f"parameters of shape {(rows, 1)}. Return their broadcast shape, {x.shape}."
            )
        for (row, column), value in np.ndenumerate(np.broadcast_to(values, x.shape)):
            trial = subject.trials[row]
            alone = trial.log_mass(value, value)[0]
            if not np.isclose(together[row, column], alone, rtol=1e-9, equal_nan=True):
                raise AssertionError(
                    f"logpmf({value:g}){trial} is {alone:.6g} by itself, but "
                    f"{together[row, column]:.6g} in a batch. Work element by element: do not sum "
                    "over x, or use only a parameter's first value."
                )


def support(subject: Subject) -> None:
    for trial in subject.trials:
        low, high = trial.ends
        if not (0 <= low <= high and low.is_integer() and (high.is_integer() or high == np.inf)):
            raise AssertionError(
                f"support() is ({low:g}, {high:g}){trial}. Return whole numbers with "
                "0 <= smallest <= largest; the largest may be math.inf."
            )
        x, logs = _spread_out(trial)
        for value, log in zip(x, logs, strict=True):
            if not log < np.inf:
                raise AssertionError(
                    f"logpmf({value:g}) is {log}{trial}. Narrow support() or the parameter's "
                    "range if they should exclude this; otherwise work in logs, with gammaln and "
                    "xlogy, so that nothing overflows."
                )
    # A table may well have an empty cell at its end.
    for side in range(0 if subject.family.tabular else 2):
        ends = [(trial, trial.ends[side]) for trial in subject.trials]
        if all(end < np.inf and trial.log_mass(end, end)[0] == -np.inf for trial, end in ends):
            raise AssertionError(
                f"support() includes {ends[0][1]:g}{ends[0][0]}, but logpmf() says that it is "
                "impossible. Return the smallest and the largest possible value, both inclusive."
            )


def _spread_out(trial: Trial) -> tuple[Array, Array]:
    low, high = trial.ends
    x = np.unique(np.minimum(np.append(low + _STEPS, high if high < np.inf else low), high))
    return x, trial.log_mass(x, x)


def total_mass(subject: Subject) -> None:
    for trial in subject.trials:
        total = float(np.exp(trial.log_mass(*trial.ends)[0]))
        if abs(total - 1) <= _MASS_TOLERANCE:
            continue
        advice = "Mend the normalising constant in logpmf(), or the range of the parameters."
        beside = np.array([[trial.ends[0] - 1, trial.ends[1] + 1]])
        missed = np.exp(subject.family.logpmf(beside, columns(trial.params)))
        for value in beside[np.abs(total + missed - 1) <= _MASS_TOLERANCE]:
            advice = f"The rest is at {value:g}: widen support() to include it."
        raise AssertionError(f"The probabilities add up to {total:.9g}{trial}, not 1. {advice}")


def edges(subject: Subject) -> None:
    first = subject.trials[0]
    for parameter in subject.null(first).free:
        for end in closed_ends(parameter):
            trial = Trial(subject.family, {**first.params, parameter.name: np.array([end], float)})
            total = float(np.exp(trial.log_mass(*trial.ends)[0]))
            x, logs = _spread_out(trial)
            if np.isnan(logs).any():
                fault = f"logpmf({x[np.isnan(logs)][0]:g}) is NaN"
            elif not abs(total - 1) <= _MASS_TOLERANCE:
                fault = f"the probabilities add up to {total:.9g}"
            else:
                continue
            raise AssertionError(
                f"The range of {parameter.name} includes {end:g}, but {fault}{trial}. Handle the "
                "limit in logpmf(), or make that end not inclusive."
            )


def pickling(subject: Subject) -> None:
    family = subject.family
    try:
        copy = pickle.loads(pickle.dumps(family))
    except Exception as error:
        raise AssertionError(
            f"The family cannot be pickled ({error}), so its results cannot be saved. Define the "
            "class at the top level of a module, and keep lambdas and open files off its instances."
        ) from error
    x = subject.trials[0].points
    same = (
        copy.fixed == family.fixed
        and support_range(copy, subject.batch) == support_range(family, subject.batch)
        and np.array_equal(log_pmf(copy, x, subject.batch), log_pmf(family, x, subject.batch))
    )
    if not same:
        raise AssertionError(
            "The family is not the same after pickling. Have __getstate__ or __reduce__ keep every "
            "attribute, or remove them."
        )
