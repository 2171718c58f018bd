"""Collects garbage in short steps, between a shell's turns.

A collection stalls a process for as long as it takes to walk its generation, and finds next to
nothing: what lives long here is freed by its reference count. Python's own collector is turned
off, because its thresholds mean different things in different versions: those that keep pauses
short on 3.13 make 3.14.0 to 3.14.4 walk the whole heap. `gc.collect(0)` means one thing on all.
"""

import gc
from typing import Self

_YOUNG_OBJECTS = 300
_OLD_OBJECTS = 12_000_000  # A busy provider's process passes on so many in an hour or more.


class Collector:
    def __init__(self, old_objects: int = _OLD_OBJECTS) -> None:
        """A full collection comes when young ones have been through `old_objects`."""
        self._old_objects = old_objects
        self._passed_on = 0

    def __enter__(self) -> Self:
        gc.disable()
        gc.freeze()  # A full collection over what start-up built would stall packets.
        return self

    def __exit__(self, *error: object) -> None:
        gc.unfreeze()
        gc.enable()

    def step(self) -> None:
        if (young := gc.get_count()[0]) < _YOUNG_OBJECTS:
            return
        self._passed_on += young
        if self._passed_on < self._old_objects:
            gc.collect(0)
        else:
            self._passed_on = 0
            gc.collect()
