"""A regression's tilt as plain data, and back. docs/model-format.md defines each kind of term."""

import math
from typing import Any, get_args

import numpy as np

from lpstat.core.sharpening import Form
from lpstat.core.terms import Indicator, LPTerm, Multiples, RoundNumbers, Term
from lpstat.limits import MAX_ORDER, MAX_TILT_TERMS, MAX_TILT_VALUES
from lpstat.model.formula.stored import fields_of
from lpstat.model.rows.tilt import UNSHARPENED, Tilt
from lpstat.model.saved.families import Record, finite, number, stored
from lpstat.model.saved.size import check_limit


def describe(tilt: Tilt) -> Record | None:
    if not tilt.terms:
        return None
    terms = [
        _term_record(term, limit) | {"weight": stored(weight)}
        for term, weight, limit in zip(tilt.terms, tilt.weights, tilt.limits, strict=True)
    ]
    return {"form": tilt.form, "terms": terms}


def _term_record(term: Term, limit: float) -> Record:
    match term:
        case LPTerm():
            return {"kind": "lp", "order": int(term.order), "max_kurtosis": stored(limit)}
        case Indicator():
            return {"kind": "range", "first": stored(term.first), "last": stored(term.last)}
        case Multiples():
            shape = {"step": int(term.step), "growing": bool(term.growing)}
            return {"kind": "multiples", **shape, "last": stored(term.last)}
        case RoundNumbers():
            return {"kind": "round", "halves": bool(term.halves), "last": stored(term.last)}
    raise ValueError(f"The term {term.name} cannot be saved, as the format has no such kind.")


def build(record: Record | None) -> Tilt:
    if record is None:
        return UNSHARPENED
    form, terms = fields_of(record, "a tilt", form=str, terms=list)
    if form not in get_args(Form):
        raise ValueError(f"{form!r:.40} is no form of a tilt")
    check_limit(len(terms), MAX_TILT_TERMS, "terms in a tilt")
    limits = [number(term["max_kurtosis"]) if term["kind"] == "lp" else math.inf for term in terms]
    weights = finite([term["weight"] for term in terms])
    return Tilt(form, tuple(map(_term, terms)), weights, np.array(limits))


def _term(record: Record) -> Term:
    def own(**kinds: Any) -> list[Any]:
        return fields_of(record, "a term", kind=str, weight=object, **kinds)[2:]

    match record["kind"]:
        case "lp":
            order = own(order=int, max_kurtosis=object)[0]
            check_limit(order, MAX_ORDER, "as the order of an LP term")
            if order > 0:
                return LPTerm(order)
        case "range":
            first, last = map(number, own(first=object, last=object))
            if np.floor(first) == first <= last == np.floor(last):
                return Indicator(first, last)
        case "multiples":
            step, growing, last = own(step=int, growing=bool, last=object)
            if step > 0 and number(last) >= 0:
                check_limit(number(last) / step, MAX_TILT_VALUES, "multiples in a term")
                return Multiples(step, growing, number(last))
        case "round":
            halves, last = own(halves=bool, last=object)
            return RoundNumbers(halves, number(last))
    raise ValueError(f"{record!r:.100} is no term of a tilt")
