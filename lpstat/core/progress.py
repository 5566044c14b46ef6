"""A progress bar that appears only for a long run, and only where somebody is watching."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_DELAY = 1.0


@contextmanager
def progress_bar(
    total: int | None, unit: str, wanted: bool | None = None
) -> Iterator[Callable[[int], object]]:
    """Yield a function that takes the number of steps just done. `wanted` forces or forbids it."""
    if not (_watched() if wanted is None else wanted):
        yield lambda steps: None
        return
    # The text bar works in every notebook; tqdm.auto warns where ipywidgets is missing.
    from tqdm import tqdm

    delay = 0 if wanted else _DELAY
    with tqdm(total=total, desc="lpstat", unit=f" {unit}", delay=delay, leave=bool(wanted)) as bar:
        yield bar.update


def _watched() -> bool:
    """Whether standard error is a terminal or a notebook's cell."""
    stream = sys.stderr
    return type(stream).__module__.startswith("ipykernel") or bool(stream and stream.isatty())
