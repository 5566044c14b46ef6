"""The algebra of terms, such as (a + b)^2 - a:b, and which of their factors need every level."""

from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from itertools import combinations
from typing import Generic, NoReturn, TypeVar

from lpstat.errors import DataError
from lpstat.model.formula import syntax
from lpstat.model.formula.syntax import Bracket, Items

V = TypeVar("V", bound=Hashable)

#: The operators between terms, from those that bind least.
_RANKS = (("+", "-"), ("*", "/"), ("%in%",), (":",), ("^", "**"))
OPERATORS = {sign for rank in _RANKS for sign in rank}
_MOST_TERMS, _MOST_FACTORS = 100_000, 10


def _distinct(terms: Iterable[Iterable[V]]) -> list[tuple[V, ...]]:
    """a:b and b:a are one term, which keeps its first spelling."""
    found: dict[frozenset[V], tuple[V, ...]] = {}
    for term in terms:
        found.setdefault(frozenset(term := tuple(dict.fromkeys(term))), term)
    return list(found.values())


def _crossed(left: Sequence[tuple[V, ...]], right: Sequence[tuple[V, ...]]) -> list[tuple[V, ...]]:
    if len(left) * len(right) > 10 * _MOST_TERMS:
        raise DataError(f"The formula has more than {_MOST_TERMS} terms. Cross fewer variables.")
    return _distinct(one + other for one in left for other in right)


def _joined(terms: Sequence[tuple[V, ...]]) -> list[tuple[V, ...]]:
    return [tuple(variable for term in terms for variable in term)]


class TermReader(Generic[V]):
    """Reads one side of a formula. `variables` gives those that a piece between operators names.

    As in R, the last 0 or 1 decides whether there is an intercept, wherever it stands.
    """

    def __init__(self, variables: Callable[[Items], Sequence[V]]) -> None:
        self._variables, self._intercept = variables, True

    def read(self, items: Items) -> list[tuple[V, ...]]:
        """Return the terms, each as its variables. The intercept has none."""
        terms = self._terms(items, True)
        return [(), *terms] if self._intercept else terms

    def _terms(self, items: Items, added: bool, rank: int = 0) -> list[tuple[V, ...]]:
        """`added` is false within what is taken away, where 0 and 1 change places."""
        if rank == len(_RANKS) - 1:
            return self._power(items, added)
        first, *rest = pieces = _operands(items, _RANKS[rank])
        if rank and rest and any(_is_one(piece) for _, piece in pieces):
            self._refuse(items, "the intercept cannot be crossed with a term")
        terms = self._terms(first[1], added, rank + 1)
        for sign, piece in rest:
            right = self._terms(piece, added != (sign == "-"), rank + 1)
            if sign == "+":
                terms += right
            elif sign == "-":
                gone = {frozenset(term) for term in right}
                terms = [term for term in terms if frozenset(term) not in gone]
            elif sign == "*":
                terms = _distinct([*terms, *right, *_crossed(terms, right)])
            elif sign == "/":
                terms = _distinct([*terms, *_crossed(_joined(terms), right)])
            else:
                terms = _crossed(terms, right if sign == ":" else _joined(right))
        return _distinct(terms)

    def _power(self, items: Items, added: bool) -> list[tuple[V, ...]]:
        if items and items[0] in _RANKS[0]:
            if items[0] == "+":
                return self._power(items[1:], added)
            self._power(items[1:], not added)
            return []
        (_, base), *powers = _operands(items, _RANKS[-1])
        terms = self._piece(base, added)
        for _, power in powers:
            written = "".join(syntax.tokens_of(power)).strip("()").removesuffix("L")
            if not (written.isdecimal() and int(written)):
                self._refuse(
                    items, "the power must be a whole number from 1. For arithmetic, use I(...)"
                )
            single = highest = terms
            for _ in range(1, min(int(written), len(single))):
                highest = _crossed(single, highest)
                terms = _distinct([*terms, *highest])
        return terms

    def _piece(self, items: Items, added: bool) -> list[tuple[V, ...]]:
        match items:
            case []:
                raise SyntaxError("an operator has no term beside it")
            case [Bracket("(", inner)]:
                if any(bar in inner for bar in syntax.BARS):
                    refusal = syntax.no_random_effects(syntax.label_of(items))
                    raise DataError(f'{refusal} For "or", write I(a | b).')
                return self._terms(inner, added)
            case [str(number)] if syntax.is_number(number):
                if number.removesuffix("L") not in ("0", "1", "0.0", "1.0"):
                    self._refuse(items, "a number is no term. For arithmetic, use I(...)")
                self._intercept = number.startswith("1") == added
                return []
        return [(variable,) for variable in self._variables(items)]

    @staticmethod
    def _refuse(items: Items, reason: str) -> NoReturn:
        raise SyntaxError(f"in {syntax.label_of(items):.200}, {reason}")


def _operands(items: Items, signs: Collection[str]) -> list[tuple[str, Items]]:
    """Cut at those `signs` that follow an operand, and pair each piece with the sign before it."""
    cuts = [
        k
        for k, item in enumerate(items)
        if isinstance(item, str)
        and item in signs
        and (item not in _RANKS[0] or (k and not _is_operator(items[k - 1])))
    ]
    ends = zip([-1, *cuts], [*cuts, None], strict=True)
    return [(str(items[a]) if a >= 0 else "", items[a + 1 : b]) for a, b in ends]


def _is_one(items: Items) -> bool:
    return [item for item in items if item not in _RANKS[0]] == ["1"]


def _is_operator(item: object) -> bool:
    return isinstance(item, str) and item in OPERATORS


def codings(
    terms: Sequence[tuple[V, ...]], factors: Collection[V]
) -> dict[tuple[V, ...], list[dict[V, bool]]]:
    """Order the terms, and give each the blocks of columns that those before it do not span.

    A block maps its factors to whether they have a column for every level, or only contrasts. Terms
    with the same numeric variables stand together, with the shortest first, which is patsy's order.
    """
    groups: dict[frozenset[V], list[tuple[V, ...]]] = {frozenset(): []}
    for term in terms:
        groups.setdefault(frozenset(v for v in term if v not in factors), []).append(term)
    found = {}
    for group in groups.values():
        spanned: set[frozenset[V]] = set()
        for term in sorted(group, key=len):
            own = [variable for variable in term if variable in factors]
            if len(own) > _MOST_FACTORS:
                raise DataError(
                    f"A term crosses {len(own)} factors, beyond the limit of {_MOST_FACTORS}. For "
                    "a level for each combination, write interaction(a, b, ...)."
                )
            subsets = (subset for k in range(len(own) + 1) for subset in combinations(own, k))
            new = [subset for subset in subsets if frozenset(subset) not in spanned]
            spanned |= {frozenset(subset) for subset in new}
            found[term] = _merged([dict.fromkeys(subset, False) for subset in new])
    return found


def _merged(blocks: list[dict[V, bool]]) -> list[dict[V, bool]]:
    """A block, with the same times the contrasts of g, spans that block times all levels of g."""
    place = 0
    while place < len(blocks):
        short = blocks[place]
        for long in blocks[place + 1 :]:
            if len(long) == len(short) + 1 and short.items() <= long.items():
                long.update(dict.fromkeys(long.keys() - short.keys(), True))
                del blocks[place]
                place = 0
                break
        else:
            place += 1
    return blocks
