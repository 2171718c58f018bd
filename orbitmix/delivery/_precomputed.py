"""Packets that are made ahead of their slots, but for their payloads.

Work done in a batch costs half as much as work done a packet at a time, because the processor's
caches are warm. And work that is not yet needed can wait while the machine is slow.

There are two steps. *Drawing* settles all that links will show. It happens when a slot takes a
packet, so neither load nor messages can change what is drawn. *Building* is the cryptography,
which draws nothing that shows. It is an idle task, and a slot that finds it undone does it itself.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from orbitmix.transport import Scheduler

Order = TypeVar("Order")
Drawn = TypeVar("Drawn")
Built = TypeVar("Built")

_MOST = 1024
_BATCH = 8


@dataclass(slots=True)
class _Item(Generic[Order, Drawn, Built]):
    order: Order
    drawn: Drawn | None
    built: Built | None = None


class Precomputed(Generic[Order, Drawn, Built]):
    def __init__(
        self,
        scheduler: Scheduler,
        order: Callable[[], Order],
        draw: Callable[[Order, float], Drawn | None],
        holds: Callable[[Drawn], bool],
        build: Callable[[Drawn], Built],
    ) -> None:
        """`order` says what the next packet is to be, and `draw` finds it a way for a slot that
        is so many seconds off. If that no longer `holds` at the slot, the order is drawn again."""
        self._scheduler = scheduler
        self._order = order
        self._draw = draw
        self._holds = holds
        self._build = build
        self._items: deque[_Item[Order, Drawn, Built]] = deque()
        self._seen_to = 0  # So many of the first items need no building.
        self._has_idle_task = False

    def take(self, rate: float) -> Built | None:
        """The next packet, of about `rate` a second. At a rate of 0 none is made ahead."""
        item = self._items.popleft() if self._items else _Item(self._order(), None)
        self._seen_to = max(self._seen_to - 1, 0)
        if item.drawn is None or not self._holds(item.drawn):
            item = _Item(item.order, self._draw(item.order, 0.0))
        if rate and item.drawn is not None and item.built is None:
            self._scheduler.counters["stock_misses"] += 1
        self._refill(rate)
        return self._finish(item)

    def clear(self) -> None:
        self._items.clear()
        self._seen_to = 0

    def _refill(self, rate: float) -> None:
        items, wanted = self._items, min(int(rate * self._scheduler.timing.precompute_s), _MOST)
        batch = min((wanted + 1) // 2, _BATCH)
        if not batch or len(items) + batch > wanted:
            return
        for _ in range(batch):
            order = self._order()
            items.append(_Item(order, self._draw(order, (len(items) + 1) / rate)))
        self._plan_idle_task()

    def _plan_idle_task(self) -> None:
        if not self._has_idle_task and self._seen_to < len(self._items):
            self._has_idle_task = True
            self._scheduler.idle_tasks.append(self._build_next)

    def _build_next(self) -> None:
        self._has_idle_task = False
        if self._seen_to < len(self._items):
            self._seen_to += 1
            self._plan_idle_task()
            self._finish(self._items[self._seen_to - 1])

    def _finish(self, item: _Item[Order, Drawn, Built]) -> Built | None:
        if item.built is None and item.drawn is not None:
            item.built = self._build(item.drawn)
        return item.built
