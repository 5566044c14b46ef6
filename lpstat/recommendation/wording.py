"""A recommendation in words."""

import pandas as pd

from lpstat.audience import ask, worded
from lpstat.core.terms import Indicator, LPTerm, Multiples, RoundNumbers, Term
from lpstat.data.axis import Axis
from lpstat.data.counts import Counts, table_of
from lpstat.nulls.base import title_of
from lpstat.recommendation import tables
from lpstat.recommendation.search import Recipe
from lpstat.report.answers import side_by_side
from lpstat.report.numbers import fixed, gain, listing, number, percent, plural
from lpstat.report.summary import Block, Grid, Lines, Summary, Verdict

# With fewer observations, a plain family survives for want of evidence.
_FEW = 30
GUIDES = {
    "gain": "The log score of a model is the sum of the log probabilities that it gives to new "
    "observations. The gain is how much higher it should be than the null's, over 100 of them, "
    "estimated by leaving each observation out in turn. Under 1 is slight, and over 10 is large.",
    "beside": "A good model has about the data's mean and percentiles. The highest percentiles "
    "of the data rest on a few values, so they differ most.",
    "terms": "A term multiplies the probabilities of the start, which are then rescaled to add up "
    "to 1. LP terms (T1, T2, ...) bend its shape smoothly, and are shrunk towards 0 so that noise "
    "is not copied. The other terms lift or lower particular values.",
    "starts": "Each start is a family that was fitted and then sharpened. Their tails differ, and "
    "the data seldom say which is right, so they are averaged unless a plain family is enough.",
}


def title(found: Recipe) -> str:
    family = title_of(tables.family_of(found))
    return f"Recommended: the {'plain' if found.is_plain else 'sharpened'} {family} model"


def _start_in_words(found: Recipe, noun: str = "") -> str:
    values = (
        tables.parameters(found) if found.start.n_params or not found.start.family.tabular else {}
    )
    shown = ", ".join(f"{name} = {number(value, 4)}" for name, value in values.items())
    return f"{title_of(tables.family_of(found))}{noun}" + f" ({shown})" * bool(shown)


def description(found: Recipe, counts: Counts) -> str:
    if found.is_plain:
        return f"the plain {_start_in_words(found, ' model')}"
    terms, axis = tables.coefficients(found), table_of(counts).axis
    features = [tables.outliers(found)] if found.outliers.any() else []
    if tables.has_hurdle(found):
        features.append("a hurdle at zero")
    elif found.start.moved is not None:
        features.append(f"a floor at {found.start.moved[1]:.0f}")
    family = title_of(tables.family_of(found))
    return f"a sharpened {family} model{with_features(features, terms, axis)}"


def with_features(first: list[str], terms: dict[Term, float], axis: Axis) -> str:
    """Write " with ...", naming the features in `first` and then those of the named terms."""
    features = [*dict.fromkeys([*first, *_features(terms, axis)])]
    if len(features) > 3:
        features[2:] = [f"{len(features) - 2} more such terms"]
    features += _heaping(terms)
    return f" with {listing(features)}" if features else ""


def _heaping(terms: dict[Term, float]) -> list[str]:
    """Name the steps whose terms are at least a third as strong as the strongest."""
    heaps = {t: theta for t, theta in terms.items() if t.meaning == "heaping" and theta > 0}
    strong = [term for term, theta in heaps.items() if 3 * theta >= max(heaps.values())]
    steps = sorted({term.step for term in strong if isinstance(term, Multiples)})
    if not steps:
        return ["heaping at round numbers"] * bool(strong)
    rounded = any(isinstance(term, RoundNumbers) for term in strong) and 5 not in steps
    return [f"heaping at {'round numbers and ' * rounded}multiples of {listing(steps)}"]


def _features(terms: dict[Term, float], axis: Axis) -> list[str]:
    """Name the ends, the zeros, and the other single values, the like ones together."""
    marks = {t: theta for t, theta in terms.items() if isinstance(t, Indicator)}
    single = {t.first: theta for t, theta in marks.items() if t.first == t.last}
    features = []
    for term in (t for t in marks if t.first < t.last):
        name, end = ("floor", term.last + 1) if term.first < 0 else ("ceiling", term.first - 1)
        piled = single.get(end, 0) > 0 and single.pop(end)
        features.append(f"{'a pile on ' if piled else ''}a {name} at {end:.0f}")
    if type(axis) is Axis and 0 in single:
        features.append("extra zeros" if single.pop(0) > 0 else "fewer zeros")
    for noun, sign in (("spike", 1), ("dip", -1)):
        places = [axis.label(v, v) for v in sorted(single) if sign * single[v] > 0]
        if places:
            features.append(f"{f'{noun}s' if places[1:] else f'a {noun}'} at {listing(places)}")
    return features


def summary(found: Recipe, counts: Counts, beside: pd.DataFrame, explain: bool) -> Summary:
    def guide(part: str) -> str:
        return GUIDES[part] if explain else ""

    data = f"{counts.name}, " if counts.name else ""
    dropped = f"; {counts.dropped} missing left out" if counts.dropped else ""
    blocks: list[Block] = [
        f"Data: {data}{plural(counts.nobs, 'observation')}{dropped}",
        Verdict([f"Use {description(found, counts)}. {_verdict(found)}"]),
        guide("gain"),
    ]
    if len(beside):
        blocks += [*side_by_side(beside), guide("beside")]
    if not found.is_plain:
        blocks += [_making(found, counts), guide("terms")]
    digits = 2 if found.gain < 10 else 1 if found.gain < 1000 else 0
    rows = [
        [
            str(row.Index),
            fixed(row.weight, 2),
            *(fixed(g, digits) for g in (row.plain_gain, row.gain)),
        ]
        for row in tables.candidates(found).itertuples()
    ]
    header = ["Start", "weight", "gain as it is", "gain sharpened"]
    blocks += [Grid(header, rows, "lrrr"), guide("starts")]
    if max(found.plain_gains.max(), found.sharpened_gains.max()) > 1.02 * found.gain + 0.1:
        blocks.append("The best of these gains is partly luck, so it is not simply chosen.")
    use = "The distribution is .model: it has pmf, cdf, sf, ppf, rvs and save."
    blocks.append(worded(use, shell=f"{ask('save')} writes the model to a file.", page=""))
    return Summary("What to use", blocks)


def _verdict(found: Recipe) -> str:
    sentences = []
    if found.is_plain:
        few = found.grid.nobs < _FEW
        sentences.append(
            "So few observations can support nothing more elaborate."
            if few
            else "It is enough: nothing more elaborate is clearly better."
        )
    if found.gain:
        null = f"the {title_of(found.null.family)} null"
        sentences.append(
            f"Its estimated gain in log score over {null} is {gain(found.gain)} per 100 new "
            "observations."
        )
    if found.reserve:
        sentences.append(
            f"Its range is only an estimate, so {percent(found.reserve)} of the probability is "
            "kept for values beyond it."
        )
    return " ".join(sentences)


def _making(found: Recipe, counts: Counts) -> Lines:
    terms = tables.terms(found, counts)
    lines = additions(terms, tables.coefficients(found))
    return Lines([f"The leading start is the {_start_in_words(found)}. Then:", *lines])


def additions(terms: pd.DataFrame, coefficients: dict[Term, float]) -> list[str]:
    """List a line for each row of `terms`, but one for all the LP terms."""
    smooth = {t.name: v for t, v in coefficients.items() if isinstance(t, LPTerm)}
    lines = [f"- {row.detail}" for row in terms.itertuples() if row.term not in smooth]
    if smooth:
        largest = sorted(smooth, key=lambda name: -abs(smooth[name]))[:3]
        shown = listing(f"{fixed(smooth[name], 2)} {name}" for name in largest)
        lines.insert(0, f"- LP terms change its shape, chiefly {shown}")
    return lines
