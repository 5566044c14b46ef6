"""A recommendation in words."""

import numpy as np

from lpstat.core.terms import Indicator, LPTerm, Multiples, RoundNumbers, Term
from lpstat.data.axis import Axis
from lpstat.nulls.base import title_of
from lpstat.nulls.masses import support_range
from lpstat.recommendation import tables
from lpstat.report.numbers import fixed, gain, listing, percent
from lpstat.report.summary import Block, Grid, Lines
from lpstat.search.advice.candidates import Candidate
from lpstat.search.advice.choice import Choice

# With this much of the weight, a family is all but the whole of an average.
_ALONE = 0.9
# With fewer observations, a plain family survives for want of evidence.
_FEW = 30
_MOST_LINES, _LARGE_GAIN = 8, 10
GUIDES = {
    "gain": "The log score of a model is the sum of the log probabilities that it gives to new "
    "observations. The gain is how much higher it should be than the null's, over 100 of them, "
    "estimated by leaving each observation out in turn. Under 1 is slight, and over 10 is large.",
    "beside": "A good model has about the data's mean and percentiles. The highest percentiles "
    "of the data rest on a few values, so they differ most.",
    "terms": "A term multiplies the probabilities of the average, which are then rescaled to add "
    "up to 1. LP terms (T1, T2, ...) bend its shape smoothly, and are shrunk towards 0 so that "
    "noise is not copied. Each other term stands for a cause, and lifts or lowers its values.",
    "candidates": "Each candidate was fitted. Their tails differ, and the data seldom say which "
    "is right, so they are averaged unless a plain family is enough. The weights are those that "
    "predict best together.",
    "shrunk": 'A further formula has the same terms as the main one. "As it is" has free '
    'coefficients, as in a plain fit; "shrunk" has them drawn towards 0 as far as the data ask.',
}


def average(choice: Choice, noun: str, plural: str) -> str:
    """Say what a model that is not plain is made of."""
    top = int(np.argmax(choice.weights))
    weight, title = choice.weights[top], title_of(choice.candidates[top].family)
    observed = choice.sample.observed_share if choice.sample else 0.0
    if choice.scale is not None and choice.candidates[top].shrunk is None:
        text = (
            "the adjusted predictions"
            if weight >= _ALONE
            else f"an average of the predictions ({_share(weight)}) and other models"
        )
    elif weight >= _ALONE:
        text = f"an adjusted {title} {noun}"
    else:
        text = f"an average of {plural} led by the {title}"
        text += f" ({_share(weight)})" * (observed < 0.5)
    if observed < 0.5:
        return text
    return f"a blend of the observed frequencies ({_share(observed)}) and {text}"


def _has_guessed_trials(candidate: Candidate, choice: Choice) -> bool:
    high = support_range(candidate.family, candidate.values)[1]
    return bool(candidate.is_limited and candidate.option and high < choice.bounds[1])


def _share(share: float) -> str:
    return percent(min(round(20 * share), 19) / 20)


def with_features(first: list[str], choice: Choice, axis: Axis) -> str:
    """Write " with ...", naming the features in `first` and then those of the causes."""
    terms = [*dict.fromkeys([*choice.terms, *choice.limits])]
    features = [*dict.fromkeys([*first, *_features(terms, choice, axis), *_heaping(choice.heaps)])]
    low, high = choice.bounds
    is_scale = type(axis) is Axis and choice.is_scale
    scale = f", as on a bounded scale from {low:.0f} to {high:.0f}" * is_scale
    return f"{',' * (not choice.is_plain)} with {listing(features)}{scale}" if features else ""


def _heaping(terms: tuple[Term, ...]) -> list[str]:
    steps = sorted({term.step for term in terms if isinstance(term, Multiples)})
    places = ["round numbers"] * any(isinstance(term, RoundNumbers) for term in terms)
    places += [f"multiples of {listing(steps)}"] if steps else []
    return [f"heaping at {' and '.join(places)}"] * bool(places)


def _features(terms: list[Term], choice: Choice, axis: Axis) -> list[str]:
    """Name the limits, the zeros, and the other single values, the like ones together."""
    features, places = dict[str, str](), {"spike": list[str](), "dip": list[str]()}
    for term in sorted(
        (t for t in terms if isinstance(t, Indicator) and t.meaning != "heaping"),
        key=lambda t: (t.first == t.last, t.first),
    ):
        meaning, single = tables.meaning(term, choice, axis), term.first == term.last
        value = term.first if single else term.last + 1 if term.first < 0 else term.first - 1
        at = axis.label(value, value)
        if meaning in ("floor", "ceiling"):
            features[meaning] = (
                f"{'a pile on ' * (single and not choice.is_plain)}a {meaning} at {at}"
            )
        elif meaning == "zeros":
            features[meaning] = "no zeros" if choice.bounds[0] == 1 else "a term for the zeros"
        else:
            places["dip" if term in choice.dips else "spike"].append(at)
    named = [
        f"{f'{noun}s' if own[1:] else f'a {noun}'} at {listing(own)}"
        for noun, own in places.items()
        if own
    ]
    return [*features.values(), *named]


def verdict(choice: Choice, nobs: int, null: str) -> list[str]:
    sentences = []
    if choice.is_plain:
        sentences.append(
            "So few observations can support nothing more elaborate."
            if nobs < _FEW
            else "It is enough: nothing more elaborate is clearly better."
        )
    if choice.gain > 0:
        sentences.append(
            f"Its estimated gain in log score over {null} is {gain(choice.gain)} per 100 new "
            "observations."
        )
    elif not choice.is_null:
        sentences.append(f"It should predict no better than {null} on the whole. {no_gain(choice)}")
    return sentences


def no_gain(choice: Choice) -> str:
    """Say why a model with no gain replaces the null."""
    if choice.null_is_degenerate:
        return (
            "But the null's estimates are not finite, so that in some rows it all but rules out "
            "counts that are possible."
        )
    return "But it allows for what the null does not."


def call_lead(choice: Choice) -> str:
    """Bring in the call of the model to report."""
    family, kept = choice.leader.family, choice.gain - choice.loss
    note = " (its number of trials is estimated)" * _has_guessed_trials(choice.leader, choice)
    if choice.is_plain:
        return f"To fit it{note}:"
    lead = f"The best model to report is the {title_of(family)}{note}"
    if choice.sample and kept > 0 and choice.loss > max(kept, _LARGE_GAIN / 2):
        return f"No single family comes near it. {lead}, which gains only {gain(kept)}:"
    cost = f"gains {gain(choice.loss)} less" if choice.loss >= 0.05 else "gains as much"
    return f"{lead}, which {cost}:"


def making(choice: Choice, axis: Axis) -> Lines:
    """List a line for each row of the terms, but one for all the LP terms."""
    smooth = {t.name: v for t, v in choice.terms.items() if isinstance(t, LPTerm)}
    rows = tables.terms(choice, axis).itertuples()
    lines = [f"- {row.detail}" for row in rows if row.term not in smooth]
    if smooth:
        largest = sorted(smooth, key=lambda name: -abs(smooth[name]))[:3]
        shown = listing(f"{fixed(smooth[name], 2)} {name}" for name in largest)
        lines.append(f"- LP terms change its shape, chiefly {shown}")
    return Lines(["In the recommended model:", *lines])


def candidates(choice: Choice, shrunk: bool, explain: bool, more: str) -> list[Block]:
    """Show the leading candidates. `more` says where the others are."""
    table, largest = tables.candidates(choice), abs(choice.gain)
    digits = 2 if largest < 10 else 1 if largest < 1000 else 0
    shown = (np.arange(len(table)) < _MOST_LINES) | (table.index == choice.candidates[0].label)
    rows = [
        [
            str(row.Index),
            fixed(row.weight, 2),
            *(fixed(g, digits) for g in (row.plain_gain, row.gain)),
        ]
        for row in table[shown].itertuples()
    ]
    header = ["Candidate", "weight", *(["gain as it is", "gain shrunk"] if shrunk else ["gain"])]
    notes = [GUIDES["candidates"] * explain, GUIDES["shrunk"] * (explain and shrunk)]
    if not shown.all():
        notes.append(f"{len(table)} candidates were tried in all{more}.")
    if table["plain_gain"].max() > 1.02 * choice.gain + 0.1:
        notes.append("The best of these gains is partly luck, so it is not simply chosen.")
    if choice.used is not None:
        notes.append(f"The candidates were compared on {choice.used} observations, evenly spread.")
    grid = Grid(header, [row[: len(header)] for row in rows], "lrrr"[: len(header)])
    return [grid, " ".join(filter(None, notes))]
