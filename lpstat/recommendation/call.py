"""`Call`: a call of `lpstat.fit` that gives the model to report, as Python or as a command."""

import json
import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from lpstat.audience import ask_fit, worded
from lpstat.nulls.base import Family
from lpstat.nulls.starts import as_code, continuous_name
from lpstat.nulls.wrappers.truncated import Truncated
from lpstat.report.numbers import listing
from lpstat.report.summary import WIDTH, Block, Lines, packed


class Code(str):
    """Python that is written as it is, where any other text is quoted."""


class Call(NamedTuple):
    #: For one sample, the name of the variable that holds it.
    formula: str
    #: The other arguments, but for the data.
    options: dict[str, object]
    #: Arrays that are no column of the data, which the call takes from variables of these names.
    variables: list[str]
    #: The name of the null, which `options` may have as code.
    family: str
    #: The table, as code. It is empty for one sample.
    data: str = "data"
    #: How many rows the model leaves out as outliers.
    outliers: int = 0

    def __str__(self) -> str:
        options = (f"{name}={written_as(value)}" for name, value in self.options.items())
        return f"lpstat.fit({', '.join([written_as(self.formula), *self._data, *options])})"

    @property
    def _data(self) -> list[str]:
        return [f"data={self.data}"] * bool(self.data)

    def lines(self, width: int) -> list[str]:
        """Break it where Python allows, so that it can be copied from a narrow page."""
        if len(whole := str(self)) <= width:
            return [whole]
        room = width - 4
        pieces = ["lpstat.fit(", *_in_pieces(self.formula, room), *(f"{d}," for d in self._data)]
        for name, value in self.options.items():
            if len(text := f"{name}={written_as(value)},") <= room:
                pieces.append(text)
            elif isinstance(value, Mapping):
                pairs = ([f"{written_as(k)}:", *_in_pieces(v, room)] for k, v in value.items())
                pieces += [f"{name}={{", *(piece for pair in pairs for piece in pair), "},"]
            else:
                pieces += [f"{name}=", *_in_pieces(value, room)]
        pieces[-1] = pieces[-1].removesuffix(",") + ")"
        return packed(pieces, width, "    ")


def written_as(value: object) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{written_as(k)}: {written_as(v)}" for k, v in value.items()) + "}"
    if isinstance(value, str):
        return value if isinstance(value, Code) else json.dumps(value, ensure_ascii=False)
    if isinstance(value, float):
        return f'float("{value}")' if math.isinf(value) else repr(value).removesuffix(".0")
    return repr(value)


def _in_pieces(value: object, width: int) -> list[str]:
    """Write a value and its comma. Long text becomes several strings, which Python joins."""
    if type(value) is not str:
        return [f"{written_as(value)},"]
    pieces = [""]
    for word in re.findall(r"(?:\S|(?<=,) ){1,30}\s?|\s", value):
        pieces += [""] * (len(written_as(pieces[-1] + word)) >= width)
        pieces[-1] += word
    return [*map(written_as, pieces[:-1]), f"{written_as(pieces[-1])},"]


def family_options(family: Family, params: Mapping[str, object]) -> dict[str, object]:
    """Write null=, params= and truncate=. A family that has no name is the variable `null`."""
    bare = family.base if isinstance(family, Truncated) else family
    held: dict[str, object] = {
        p.name: bare.fixed.get(p.name)
        for p in bare.parameters
        if bare.fixed.get(p.name) != p.default
    }
    code = as_code(bare)
    if dist := continuous_name(bare):
        code, held = json.dumps(bare.name), {"dist": dist} | held
    null = json.loads(code) if code and code[0] == '"' else Code(code or "null")
    options: dict[str, object] = {"null": null}
    if own := (held if code else {}) | dict(params):
        options["params"] = own
    if isinstance(family, Truncated):
        high = None if math.isinf(family.high) else int(family.high)
        options["truncate"] = (int(max(family.low, 0)), high)
    return options


def sample_call(family: Family, whole: Mapping[str, float], outliers: int) -> Call:
    """`whole` are the whole-number parameters, which the call holds at their estimates."""
    options = family_options(family, whole)
    variables = ["x", *["null"] * (options["null"] == "null")]
    return Call(Code("x"), options, variables, family.name, "", outliers)


def shown(call: Call, explained: bool = True) -> list[Block]:
    """Show the call as Python, as a command or in words."""
    options: dict[str, object] = {"formula": call.formula} if call.data else {}
    options |= {**call.options, "null": call.family}
    blocks: list[Block] = [Lines(ask_fit(call.lines(WIDTH - 2), **options), fixed=True)]
    if not call.data and explained:
        blocks.append(worded("There, x is your sample; .counts holds it too."))
    if call.outliers:
        first = f"That fit is for the data without the outlier{'s' * (call.outliers > 1)}."
        blocks.append(worded(first * (".drop(" not in call.data), shell=first, page=first))
    variables = call.variables[not call.data :]
    if variables and (note := worded("There, {} must hold the values that you gave.")):
        blocks.append(note.format(listing(variables)))
    return blocks
