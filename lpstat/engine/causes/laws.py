"""The smooth law that an explanation gives the cells, as a function of unbounded coordinates."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import expit, log_expit, logit

from lpstat.core.arrays import Array, log_sum_exp
from lpstat.engine.causes.departures import MIXTURES, STAND_INS, Explanation, of_kind, steps_of
from lpstat.engine.causes.grid import LOG_NOTHING, CoarseTable
from lpstat.nulls import stand_ins
from lpstat.nulls.parameter import Parameter, from_line, line_limit, to_line

#: Coordinates by name, each a column with a row for every point of a batch.
Point = Mapping[str, Array]

# Where a search starts for an estimate at the end of its range: near it, but able to leave.
_NEAR_END = 5.0


class Law:
    def __init__(self, grid: CoarseTable, explanation: Explanation, kept: Array) -> None:
        self.grid, self.kinds = grid, {departure.kind for departure in explanation}
        self.body = next((d.kind for d in of_kind(explanation, *STAND_INS, *MIXTURES)), None)
        self.heaps = {f"heap {step}": grid.multiples(step) for step in steps_of(explanation)}
        self._weights = grid.freq * kept
        self._top = float(grid.cells.low[self._weights > 0][-1])
        self._free = [p for p in grid.analysis.null.free if not p.integer]
        self.tilts: dict[str, Array] = {}
        if self.kinds & {"shift", "spread"}:
            self.tilts["shift"] = grid.standard
        if "spread" in self.kinds:
            self.tilts["spread"] = grid.standard**2 / 2
        if "shape" in self.kinds:
            self.tilts |= {f"shape {j}": term for j, term in enumerate(grid.polynomials)}

    def logs(self, point: Point) -> Array:
        """Return each cell's log probability, up to a constant."""
        logs = np.logaddexp(*self.groups(point)) if self.body in MIXTURES else self._single(point)
        if "tail" in self.kinds:
            logs = self._lengthened(logs, np.exp(point["tail"]))
        for name, term in self.tilts.items():
            logs = logs + point[name] * term
        if self.heaps:
            heaped = sum(np.exp(point[name]) * share for name, share in self.heaps.items())
            logs = logs + np.log1p(heaped)
        return logs

    def groups(self, point: Point) -> tuple[Array, Array]:
        """Return the logs of a mixture's two parts."""
        grid, weight = self.grid, point[f"{self.body} weight"]
        if self.body == "second_group":
            distance = (grid.standard - point["centre"]) / np.exp(point["width"])
            sizes = np.log(np.maximum(np.gradient(grid.position), 1e-300))
            parts = [self._null(point), sizes - distance**2 / 2]
        else:
            parts = [self._counts(point, f"{self.body} {side}") for side in ("low", "high")]
        first, second = (logs - log_sum_exp(logs)[:, None] for logs in parts)
        return first + log_expit(-weight), second + log_expit(weight)

    def _single(self, point: Point) -> Array:
        grid = self.grid
        if self.body == "narrower":
            mean = np.exp(point["narrower"])
            trials = np.maximum(self._top - 1, mean) + np.exp(point["room"])
            return grid.integrated(stand_ins.limited(grid.nodes, mean, trials))
        return self._counts(point, "wider") if self.body else self._null(point)

    def _counts(self, point: Point, name: str) -> Array:
        grid, place = self.grid, point[name]
        mean = np.exp(place) if math.isinf(grid.last) else grid.last * expit(place)
        if self.body == "two_groups":
            return grid.integrated(stand_ins.steady(grid.nodes, mean, grid.last))
        spread = np.exp(point[f"{self.body} spread"])
        return grid.integrated(stand_ins.varying(grid.nodes, mean, spread, grid.last))

    def _null(self, point: Point) -> Array:
        free = {
            p.name: from_line(p, point[f"null {p.name}"][:, 0] * self._unit(p)) for p in self._free
        }
        return self.grid.null_logs({**self.grid.analysis.params, **free})

    def _unit(self, parameter: Parameter) -> float:
        return self.grid.scale if parameter.name == "loc" else 1.0

    def _lengthened(self, logs: Array, power: Array) -> Array:
        """Give the hazard a gamma frailty, which turns an exponential tail into a power.

        On a bounded range, do the same to the log density: a normal then becomes Student's t.
        """
        if math.isfinite(self.grid.last):
            sizes = np.log(self.grid.cells.high - self.grid.cells.low + 1)
            depth = (logs - sizes).max(axis=1, keepdims=True) - (logs - sizes)
            return sizes - np.log1p(power * depth) / power
        above = np.logaddexp.accumulate(logs[:, ::-1], axis=1)[:, ::-1]
        hazard = above[:, :1] - above
        rise = np.logaddexp(0.0, logs[:, :-1] - above[:, 1:])
        fall = np.log1p(power * rise / (1 + power * hazard[:, :-1])) / power
        result = -np.log1p(power * hazard) / power
        result[:, :-1] += np.log(-np.expm1(-fall))
        return np.fmax(result, LOG_NOTHING)

    def starts(self) -> list[dict[str, float]]:
        """Return rough values of the coordinates, from the cells that are kept."""
        shared = dict.fromkeys([*self.tilts, *self.heaps], 0.0)
        shared |= {"tail": -2.0} if "tail" in self.kinds else {}
        return [start | shared for start in self._body_starts()]

    def _body_starts(self) -> list[dict[str, float]]:
        grid, body, weights = self.grid, self.body, self._weights
        if body is None:
            return self._null_starts()
        if body in MIXTURES:
            return [start for upper in splits(grid, weights) for start in self._group_starts(upper)]
        mean, variance = moments(grid.position, weights)
        mean = self._inside(mean)
        if body == "narrower":
            trials = mean / max(1 - variance / mean, 0.05)
            return [{body: math.log(mean), "room": math.log(max(trials - self._top + 1, 1.0))}]
        spread = stand_ins.spread_for(mean, variance, grid.last)
        return [{body: self._place(mean), "wider spread": math.log(spread)}]

    def _null_starts(self) -> list[dict[str, float]]:
        grid, analysis = self.grid, self.grid.analysis
        held = {k: v for k, v in analysis.params.items() if k not in {p.name for p in self._free}}
        guesses: list[Point] = [analysis.params]
        # What is set aside may have thrown the estimates far off.
        if self._free and self._weights.sum() < grid.nobs:
            seen = self._weights > 0
            sample = grid.cells.low[None, seen], self._weights[None, seen], held
            guesses.append(grid.family.start(*sample) or grid.family.estimate(*sample) or {})
        return [
            {f"null {p.name}": self._coordinate(p, np.ravel(guess[p.name])[0]) for p in self._free}
            for guess in guesses
            if guess or not self._free
        ]

    def _coordinate(self, parameter: Parameter, value: float) -> float:
        position = float(to_line(parameter, np.array(value)))
        if not abs(position) < line_limit(parameter):
            far = _NEAR_END + math.log1p(self._top) * (value > 1)
            return math.copysign(far, position)
        return position / self._unit(parameter)

    def _group_starts(self, upper: Array) -> list[dict[str, float]]:
        grid, body, sides = self.grid, self.body, (self._weights * ~upper, self._weights * upper)
        odds = float(logit(sides[1].sum() / self._weights.sum()))
        if body == "second_group":
            starts = []
            for side, sign in zip(sides, (-1, 1), strict=True):
                centre, variance = moments(grid.standard, side)
                group = {"centre": centre, "width": math.log(variance + 0.02) / 2}
                starts.append(self._null_starts()[0] | group | {f"{body} weight": sign * odds})
            return starts
        (low, _), (high, variance) = (moments(grid.position, side) for side in sides)
        start = {f"{body} low": self._place(low), f"{body} high": self._place(high)}
        if body == "two_wide_groups":
            spread = stand_ins.spread_for(self._inside(high), 1.5 * variance, grid.last)
            start[f"{body} spread"] = math.log(spread)
        return [start | {f"{body} weight": odds}]

    def _inside(self, mean: float) -> float:
        return min(max(mean, 0.05), self.grid.last - 0.05, self.grid.last * (1 - 1e-12))

    def _place(self, mean: float) -> float:
        mean = self._inside(mean)
        return math.log(mean / (1 - mean / self.grid.last)) - (
            0.0 if math.isinf(self.grid.last) else math.log(self.grid.last)
        )


def splits(grid: CoarseTable, weights: Array) -> list[Array]:
    """Mark the upper cells, for the cuts that best separate the values and their logs."""
    seen = np.flatnonzero(weights)
    weights, position = weights[seen], grid.position[seen]
    below, cuts = np.cumsum(weights)[:-1] / weights.sum(), set()
    for x in (position, np.log1p(position - position[0])):
        lead = np.cumsum(weights * (x - moments(x, weights)[0]))[:-1]
        cuts.add(seen[np.argmax(lead**2 / (below * (1 - below)))])
    return [np.arange(len(grid)) > cut for cut in sorted(cuts)]


def moments(x: Array, weights: Array) -> tuple[float, float]:
    """Return the weighted mean and variance."""
    total = weights.sum()
    mean = weights @ x / total
    return float(mean), float(weights @ (x - mean) ** 2 / total)
