"""Conformance checks for the authors of families."""

from collections.abc import Callable, Mapping, Sequence

from lpstat.nulls import registry
from lpstat.nulls.base import Family
from lpstat.testing import _definition, _fast_paths, _fitting, _regression
from lpstat.testing._subject import Subject

__all__ = ["check_family", "family_checks"]

_FamilyLike = str | Family | type[Family]
_Trials = Mapping[str, float] | Sequence[Mapping[str, float]] | None

# A fault in one stage would only echo through the later ones.
_STAGES: tuple[tuple[Callable[[Subject], None], ...], ...] = (
    (_definition.declaration,),
    (_definition.broadcasting,),
    (_definition.support,),
    (_definition.total_mass,),
    (
        _definition.edges,
        _definition.pickling,
        _fast_paths.tails,
        _fast_paths.score,
        _fast_paths.mean_and_variance,
        _fast_paths.start,
        _fast_paths.estimate,
    ),
    (_fitting.recovery,),
    (_fitting.level, _regression.regression),
)


class _Case:
    """One check of one family. Calling it raises AssertionError if the family fails."""

    def __init__(self, check: Callable[[Subject], None], subject: Subject) -> None:
        self._check, self._subject = check, subject
        self.name = check.__name__
        # pytest takes a case's id from here.
        self.__name__ = f"{subject.label}-{self.name}"

    def __call__(self) -> None:
        try:
            self._subject.run(self._check)
        except AssertionError as error:
            raise AssertionError(f"{self.name}: {error}") from error.__cause__

    def __repr__(self) -> str:
        return self.__name__


def check_family(family: _FamilyLike, params: _Trials = None) -> None:
    """Check that a family keeps its side of the interface. It is silent if all is well.

    The checks cover the declaration, broadcasting, the support, the total mass, the inclusive
    ends of parameters, pickling, the agreement of each optional method with `logpmf`, the
    recovery of parameters, the level of the test, and a regression. They are seeded.

    Parameters
    ----------
    family : str, Family or a subclass of it
        What it holds fixed stays fixed.
    params : mapping or list of mappings, optional
        Parameter values to try. For any that are left out, values are taken from their ranges.

    Raises
    ------
    AssertionError
        Saying which checks failed, at which values, and what to mend.

    See Also
    --------
    family_checks : The same checks, one by one.

    Examples
    --------
    >>> from lpstat.testing import check_family
    >>> check_family("poisson")
    >>> check_family("nb", params={"mu": 40, "size": 0.5})
    """
    subject = _subject(family, params)
    for stage in _STAGES:
        errors = []
        for check in stage:
            try:
                _Case(check, subject)()
            except AssertionError as error:
                errors.append(error)
        if errors:
            listed = "".join(f"\n- {error}" for error in errors)
            raise AssertionError(f"{subject.label} fails:{listed}") from errors[0].__cause__


def family_checks(*families: _FamilyLike, params: _Trials = None) -> list[Callable[[], None]]:
    """Return the checks of `check_family` as named functions, for parametrised tests.

    Nothing is computed until one is called. With pytest::

        @pytest.mark.parametrize("check", family_checks(Borel))
        def test_borel(check):
            check()

    Examples
    --------
    >>> from lpstat.testing import family_checks
    >>> family_checks("poisson")[:3]
    [poisson-declaration, poisson-broadcasting, poisson-support]
    """
    if not families:
        raise ValueError("No family was given, so nothing would be checked. Give one or more.")
    subjects = [_subject(family, params) for family in families]
    return [_Case(check, each) for each in subjects for stage in _STAGES for check in stage]


def _subject(family: object, params: object) -> Subject:
    trials = [params] if hasattr(params, "items") else params
    if trials is not None and not (
        isinstance(trials, Sequence) and trials and all(hasattr(t, "items") for t in trials)
    ):
        raise ValueError(f'params={params!r} must be like {{"mu": 2}}, or a list of such.')
    return Subject(registry.family(family) if isinstance(family, str) else family, trials)
