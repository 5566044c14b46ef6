"""The functions that a formula knows by name.

`ROWWISE` is closed: a stored formula can call nothing else. Each of its functions works on each row
by itself, touches no file, and looks nothing up by a name that it is given.
"""

import operator
import re
from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray
from scipy.special import expit, logit, ndtr, ndtri

from lpstat.errors import DataError
from lpstat.model.formula import bases, contrasts, factors, functions, summaries
from lpstat.model.formula.functions import of_numbers, of_truths
from lpstat.model.formula.values import counted, gaps_in, is_logical, numbers

#: A learner and a summary are given the rows' frequencies first. They return a `Step` and a value.
Role = Literal["rowwise", "learner", "summary", "other"]


class Function(NamedTuple):
    name: str
    run: Callable[..., Any]
    role: Role = "other"
    #: Whether it treats a missing value as R does. Any other is shown only complete rows.
    takes_gaps: bool = False


def _table(role: Role, takes_gaps: bool, runs: Mapping[str, Any]) -> dict[str, Function]:
    return {name: Function(name, run, role, takes_gaps) for name, run in runs.items()}


def _ufunc(function: np.ufunc, *values: Any) -> Any:
    """Keep text from numpy, which would repeat it as often as a number says."""
    return function(*(x if is_logical(x) and not gaps_in(x).any() else counted(x) for x in values))


def _map(x: Any, table: Any) -> Any:
    return x.map(table if isinstance(table, Mapping | pd.Series) else dict(table))


#: What astype may convert to in a stored formula.
TYPES = {kind.__name__: kind for kind in (bool, int, float, str, object, np.int64, np.float64)}


def _as_type(x: Any, name: str) -> Any:
    return x.astype("category" if name == "category" else TYPES[name])


def _call_method(name: str, owner: Any, /, *given: Any, **options: Any) -> Any:
    return getattr(owner, name)(*given, **options)


def _column_method(name: str, owner: Any, /, *given: Any, **options: Any) -> Any:
    if not isinstance(owner, pd.Series | pd.DataFrame | np.ndarray | ExtensionArray):
        raise DataError(f"only a column has the method {name}")
    return _call_method(name, owner, *given, **options)


def _text_method(name: str, owner: Any, /, *given: Any, **options: Any) -> Any:
    return _call_method(name, owner.str, *given, **options)


#: Python's comparison for each of R's. It is false where R's is missing.
COMPARISONS = {"==": "eq", "!=": "ne", "<": "lt", "<=": "le", ">": "gt", ">=": "ge"}
_UNARY = "exp expm1 log1p log2 log10 sqrt sin cos tan sinh cosh tanh sign floor trunc"
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "/": operator.truediv,
    "**": functions.power,
    "^": np.float_power,
    "%%": operator.mod,
    "%/%": operator.floordiv,
    "negative": operator.neg,
}
_R_ROWWISE = {
    **{name: partial(of_numbers, getattr(np, name)) for name in _UNARY.split()},
    **{name: partial(of_numbers, getattr(np, f"arc{name[1:]}")) for name in ("asin", "acos")},
    **dict.fromkeys(("as.numeric", "as.double"), numbers),
    "I": functions.identity,
    "abs": partial(of_truths, np.abs),
    "as.Date": functions.as_date,
    "as.integer": functions.as_integer,
    "as.logical": functions.as_logical,
    "asinh": partial(of_numbers, np.arcsinh),
    "atan": partial(of_numbers, np.arctan),
    "ceiling": partial(of_numbers, np.ceil),
    "ifelse": functions.ifelse,
    "interaction": factors.interaction,
    "is.na": gaps_in,
    "log": functions.log,
    "plogis": partial(of_numbers, expit),
    "pmax": partial(of_truths, partial(functions.parallel, np.maximum)),
    "pmin": partial(of_truths, partial(functions.parallel, np.minimum)),
    "pnorm": partial(of_numbers, ndtr),
    "qlogis": partial(of_numbers, logit),
    "qnorm": partial(of_numbers, ndtri),
    "round": functions.rounded,
    "xor": functions.xor,
}
_R_OPERATORS = {
    **{sign: partial(of_numbers, run) for sign, run in _ARITHMETIC.items()},
    **{
        sign: partial(functions.compare, getattr(operator, own))
        for sign, own in COMPARISONS.items()
    },
    "+": functions.add,
    "-": functions.subtract,
    "*": partial(of_truths, operator.mul),
    "&": functions.both,
    "|": functions.either,
    "!": functions.negation,
    "%in%": functions.among,
}
#: What the learners leave behind, and what the compiler puts in.
_STEPS = {
    "B-spline": bases.b_spline,
    "as written": functions.as_written,
    "cubic spline": bases.cubic_spline,
    "interval": factors.interval,
    "levelled": factors.levelled,
    "orthogonal": bases.orthogonal,
    "powers": bases.powers,
    "scaled": bases.scaled,
    "tensor": bases.tensor,
}
_UFUNCS = """
    absolute add arccos arcsin arcsinh arctan arctan2 arctanh cbrt ceil cos cosh deg2rad divide
    exp exp2 expm1 fabs float_power floor floor_divide fmax fmin greater greater_equal hypot
    isfinite isnan less less_equal log log10 log1p log2 logical_and logical_not logical_or
    logical_xor maximum minimum multiply negative power radians reciprocal remainder
    rint sign sin sinh sqrt square subtract tan tanh trunc
"""
_NUMPY = "around clip digitize equal isin nan_to_num not_equal round where"
_METHODS = "abs between clip eq fillna ge gt isin isna le lt ne notna round"
_TEXT_METHODS = "endswith len lower startswith strip upper"
_DATE_PARTS = """
    day day_of_week day_of_year dayofweek dayofyear days days_in_month hour minute month quarter
    weekday year
"""
#: pandas is giving up these spellings, which a saved model may hold.
_RENAMED = {"dayofweek": "day_of_week", "weekday": "day_of_week", "dayofyear": "day_of_year"}
_PYTHON_OPERATORS = "and_ or_ xor invert sub neg truediv"
PYTHON_ROWWISE = {
    **{f"np.{name}": partial(_ufunc, getattr(np, name)) for name in _UFUNCS.split()},
    **{f"np.{name}": getattr(np, name) for name in _NUMPY.split()},
    **{f".{name}()": partial(_column_method, name) for name in _METHODS.split()},
    **{f".str.{name}()": partial(_text_method, name) for name in _TEXT_METHODS.split()},
    **{f".dt.{n}": operator.attrgetter(f"dt.{_RENAMED.get(n, n)}") for n in _DATE_PARTS.split()},
    **{
        f"operator.{n}": getattr(operator, n)
        for n in (*_PYTHON_OPERATORS.split(), *COMPARISONS.values())
    },
    ".astype()": _as_type,
    ".cat.codes": operator.attrgetter("cat.codes"),
    ".map()": _map,
    ".to_numpy()": np.asarray,
    ".values": operator.attrgetter("values"),
    "operator.add": lambda *values: reduce(operator.add, values),
}
#: Those that are there to find or fill a gap.
FOR_GAPS = {"is.na", ".fillna()", ".isna()", ".notna()", "np.isnan", "np.nan_to_num"}
#: Those that take a missing value for false, or for a number.
_BLIND = re.compile(r"np\.(greater|less|(not_)?equal|logical|is|digitize|where)|\.|operator\.")
ROWWISE = _table("rowwise", True, _R_ROWWISE | _R_OPERATORS | _STEPS) | {
    name: Function(name, run, "rowwise", name in FOR_GAPS or not _BLIND.match(name))
    for name, run in PYTHON_ROWWISE.items()
}
#: Those that take a list or a table. The rest pair the entries of their arguments.
TAKE_TABLES = {*_STEPS, "%in%", ".isin()", ".map()", "np.digitize", "np.isin"}
#: The keywords that numpy's and pandas' functions among them may be given.
KEYWORDS = {"a_max", "a_min", "bins", "decimals", "inclusive", "lower", "nan", "right", "upper"}

#: Those that make a factor of their first argument as it stands.
_FACTORS = {
    **dict.fromkeys(("factor", "as.factor"), factors.factor),
    **dict.fromkeys(("ordered", "as.ordered"), partial(factors.factor, ordered=True)),
    "as.character": factors.as_character,
}
FACTOR_MAKERS = {*_FACTORS, "C", "interaction"}
_LEARNERS = {"poly": bases.poly, "ns": bases.ns, "cut": factors.cut, "relevel": factors.relevel}
_SUMMARIES = {
    "max": partial(summaries.extreme, np.max),
    "mean": summaries.mean,
    "median": summaries.median,
    "min": partial(summaries.extreme, np.min),
    "quantile": summaries.quantile,
    "sd": summaries.deviation,
    "sum": summaries.total,
    "var": summaries.variance,
}
#: R's functions. One of the caller's own takes the place of any of them.
R_FUNCTIONS = {
    **{name: ROWWISE[name] for name in _R_ROWWISE},
    **_table("learner", True, _FACTORS | _LEARNERS),
    **_table("summary", True, _SUMMARIES),
    **_table("other", True, {"c": functions.combine, "seq": functions.seq}),
}
R_SCALE = Function("scale", bases.scale, "learner", True)
_CONTRASTS = ("ContrastMatrix", "Diff", "Helmert", "Poly", "Sum", "Treatment")
_SMOOTHS = {"cr": partial(bases.cardinal, False), "cc": partial(bases.cardinal, True)}
#: The names that patsy reserves, which mean the same whatever the caller has defined.
RESERVED = {
    **_table("other", True, {name: getattr(contrasts, name) for name in _CONTRASTS}),
    **_table("learner", True, {"bs": bases.bs, "scale": bases.standardize}),
    **_table("learner", False, {"center": bases.center, "standardize": bases.standardize}),
    **_table("learner", False, {"te": bases.te, **_SMOOTHS}),
    "C": Function("C", factors.marked, "other", True),
    "I": ROWWISE["I"],
}
#: The last part of the name of a function or method in Python that sums up a whole column.
PYTHON_SUMMARIES = {*_SUMMARIES, "std", "percentile", "ptp"}
PYTHON_SUMMARIES |= {f"nan{name}" for name in PYTHON_SUMMARIES}
CONSTANTS = {
    **dict.fromkeys(("TRUE", "T"), True),
    **dict.fromkeys(("FALSE", "F"), False),
    "NULL": None,
    "NA": np.nan,
    "Inf": np.inf,
    "pi": np.pi,
    "np": np,
}
_ORIGINALS = {
    **{id(getattr(np, name)): f"np.{name}" for name in (*_UFUNCS.split(), *_NUMPY.split())},
    **{id(run): name for name, run in {"plogis": expit, "qlogis": logit}.items()},
}


def method(name: str) -> Function:
    return Function(f".{name}()", partial(_call_method, name))


def in_general(function: Function) -> Function:
    """Return a function of numpy or pandas itself, for arguments that the table does not take."""
    *owner, name = function.name.removesuffix("()").split(".")
    if owner == ["np"]:
        return Function(function.name, getattr(np, name))
    return function._replace(role="other") if "str" in owner else method(name)


def known(function: object) -> Function | None:
    """Find a function of numpy or scipy, under whatever name the caller has imported it."""
    return ROWWISE.get(_ORIGINALS.get(id(function), ""))
