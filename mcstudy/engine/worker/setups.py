"""A cell's set-up, kept from the functions that write to it.

All replications share one object until it is seen to have changed. What they computed is then thrown away, and from
there on each replication gets a copy of the set-up as it was made. Large arrays that nothing writes to stay shared.
"""

import contextlib
import pickle
import types
from collections.abc import Callable
from typing import Any, NamedTuple

from mcstudy.base.generators import GENERATORS, is_global
from mcstudy.engine.worker.copies import Image
from mcstudy.engine.worker.failures import Log

_UNPICKLABLE = (pickle.PickleError, RecursionError, TypeError, ValueError, AttributeError)


class Made(NamedTuple):
    """What one call of `setup` gave."""

    value: Any
    log: Log
    drew: bool = False
    took_entropy: bool = False
    """Whether it made an unseeded generator."""


class Setup:
    def __init__(self, make: Callable[[], Made]) -> None:
        self.make = make
        self.copying = False
        """Whether each replication gets its own copy."""
        self.tried = False
        """Whether a first replication has been computed with it."""
        self._written: set[int] = set()
        self._start()

    def _start(self) -> None:
        self.made = self.make()
        self._image = self._image_of(self.made.value)
        self._checksums = self._image.checksums() if self._image else []

    def _image_of(self, value: Any) -> Image | None:
        with contextlib.suppress(*_UNPICKLABLE):
            return None if value is None else Image(value, copied=self._written)
        return None

    def generators(self) -> list[Any]:
        """Those that it holds."""
        shared = self._image.shared if self._image else []
        return [item for item in shared if isinstance(item, GENERATORS) and not is_global(item)]

    def for_replication(self) -> Any:
        if not (self.copying and self._image):
            return self.made.value
        try:
            return self._image.copy()
        except Exception:
            return self.make().value

    def for_method(self, drawn: Any) -> Any:
        """The replication's set-up as its DGP left it."""
        if self.copying:
            with contextlib.suppress(Exception):
                return Image(drawn, large=None, also_shared=self._image.shared if self._image else ()).copy()
        return drawn

    def spoilt(self) -> bool:
        """Whether a replication may have seen what another wrote. If so it will not happen again."""
        if self._image is None:
            return False
        sums = zip(self._checksums, self._image.checksums(), strict=True)
        written = {number for number, (before, now) in enumerate(sums) if before != now} - self._written
        if written:
            self._written |= written
            self._start()
        elif self.copying or self._unchanged(self._image):
            return False
        self.copying = True
        return True

    def _unchanged(self, image: Image) -> bool:
        now = self._image_of(self.made.value)
        if now is None or now.pickled != image.pickled:
            return False
        replaced = [item for item, before in zip(now.shared, image.shared, strict=True) if item is not before]
        if any(isinstance(item, types.FunctionType | type) for item in replaced):
            return False
        return not replaced or now.checksums() == self._checksums  # pandas makes new arrays as it is pickled.
