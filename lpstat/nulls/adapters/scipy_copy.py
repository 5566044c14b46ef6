"""Pickles scipy's distributions faithfully, which plain pickle does not."""

import io
import pickle
from typing import Any


class ScipyHolder:
    """Holds a scipy distribution as `dist`, and is pickled and copied without changing it.

    Left to pickle, ``Normal(mu=1, sigma=2)`` comes back as a standard normal, and a transformed
    or a custom distribution fails for holding local functions.
    """

    def __init__(self, dist: Any) -> None:
        self.dist = dist

    def __reduce__(self) -> tuple[Any, ...]:
        return _loaded, (_dumped(self.dist),)

    def __deepcopy__(self, memo: object) -> "ScipyHolder":
        return self


def _dumped(dist: Any) -> bytes:
    import cloudpickle
    from scipy import stats

    normal = getattr(stats, "Normal", None)

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, obj: Any) -> Any:
            if type(obj) is normal:  # its __new__, given no arguments, makes another class
                return object.__new__, (normal,), vars(obj)
            if normal and obj is unset:
                return _unset_tolerance, ()
            return super().reducer_override(obj)

    unset = normal and _unset_tolerance()
    stream = io.BytesIO()
    Pickler(stream).dump(dist)
    return stream.getvalue()


def _unset_tolerance() -> object:
    """Return the marker for "no tolerance was given", which scipy tests by identity."""
    from scipy import stats

    return stats.Normal().tol


def _loaded(data: bytes) -> ScipyHolder:
    return ScipyHolder(pickle.loads(data))
