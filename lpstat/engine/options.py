"""The choices that every fit takes, checked once."""

from typing import Literal, NamedTuple, get_args

from lpstat.audience import ask, echo
from lpstat.core.selection import Rule, Selection, checked_rule
from lpstat.core.sharpening import FORMS, Form
from lpstat.errors import check_choice, check_level, check_whole, warn
from lpstat.limits import MAX_ORDER
from lpstat.model.sandwich import CovType

Support = Literal["full", "observed"]
# statsmodels takes these names in any case.
_COV_TYPES: dict[str, CovType] = {name.lower(): name for name in get_args(CovType)}


class Options(NamedTuple):
    m: int | None = None
    select: Rule = "auto"
    form: Form = "maxent"
    support: Support = "full"
    alpha: float = 0.05
    #: None leaves the choice to the other arguments.
    cov_type: CovType | None = None
    maxlags: int | None = None

    @property
    def highest_listed(self) -> int:
        return 0 if isinstance(self.select, str) else max(self.select, default=0)


def checked_options(
    m: int | None = None,
    select: Selection = "auto",
    form: Form = "maxent",
    support: Support = "full",
    alpha: float = 0.05,
    cov_type: CovType | None = None,
    maxlags: int | None = None,
) -> Options:
    check_choice("form", form, FORMS)
    check_choice("support", support, get_args(Support))
    m = None if m is None else check_whole("m", m)
    rule, alpha = checked_rule(select), check_level("alpha", alpha)
    if cov_type is not None:
        cov_type = _COV_TYPES.get(str(cov_type).lower(), cov_type)
        check_choice("cov_type", cov_type, _COV_TYPES.values())
    maxlags = None if maxlags is None else check_whole("maxlags", maxlags, 0)
    options = Options(m, rule, form, support, alpha, cov_type, maxlags)
    highest = max(m or 0, options.highest_listed)
    if highest > MAX_ORDER:
        raise ValueError(f"Order {highest} is beyond the limit of {MAX_ORDER}. Lower m or select.")
    if m is not None and highest > m:
        raise ValueError(
            f"select names order {highest}, but {echo('m', m)}. Raise m, or leave it out."
        )
    return options


def check_rank(options: Options, rank: int) -> None:
    """Refuse to select an order that does not exist, and warn when `m` cannot be honoured."""
    if options.highest_listed > rank:
        raise ValueError(
            f"select names order {options.highest_listed}, but this null supports only {rank}. "
            "Leave the higher orders out."
        )
    if options.m is not None and options.m > rank:
        warn(
            f"{echo('m', options.m)} is beyond the numerical rank of this null, so "
            f"{ask(m=int(rank))} is used."
        )
