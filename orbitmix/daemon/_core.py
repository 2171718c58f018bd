"""What the cores of all daemons have in common: a control port, and a report on their health."""

import logging
import os
from collections import deque
from functools import partial
from itertools import islice
from random import Random

from orbitmix.protocol import STATUS, TRACE, Nothing, Sighting, Sightings, Status
from orbitmix.settings import Config, Role
from orbitmix.storage import scrub
from orbitmix.transport import Asked, Endpoint, FastPath, Scheduler

from ._lateness import Lateness

log = logging.getLogger("orbitmix")

_SCRUB_EVERY_S = 15.0  # Deleted mail is gone within a minute even if two scrubs are put off.
_KEPT_SIGHTINGS = 100_000
_SIGHTINGS_AT_ONCE = 10_000


class Core:
    """A daemon's logic. It touches no socket and no clock; see `Scheduler`."""

    fast_path: FastPath | None = None
    """A busy mixnode makes one."""

    def __init__(self, config: Config, scheduler: Scheduler, rng: Random) -> None:
        self.config = config
        self.settings = config.settings
        self.scheduler = scheduler
        self.rng = rng
        self.endpoint = Endpoint(
            scheduler,
            config.port,
            config.secrets.control,
            self.settings.limits.requests_per_s,
            self.settings.mix.key_epoch_s,
            config.static_key,
        )
        self.endpoint.serve(STATUS, self._answer_status, self.is_operator)
        self.tracer = Tracer(scheduler) if self.settings.testbed.trace else None
        if self.tracer:
            self.endpoint.serve(TRACE, self.tracer.answer, self.is_operator)
        self._members = {member.key: member for member in config.roster.members}
        self._lateness = Lateness(scheduler)
        self._logged: set[str] | None = None
        self.status = Status(os.getpid(), ["starting"], [], {}, {}, {})
        """As of the last second, for other threads to read."""
        scheduler.every(1.0, self._review)
        if config.own.role in ("provider", "client"):
            scheduler.every(_SCRUB_EVERY_S, self._scrub)

    def problems(self) -> list[str]:
        """Why this daemon cannot do its job at the moment."""
        return []

    def alarms(self) -> list[str]:
        """Signs that someone else is misbehaving, or that trouble is on its way."""
        return []

    def gauges(self) -> dict[str, float]:
        return {}

    def pools(self) -> dict[int, int]:
        return {}

    def mean_delays_s(self) -> dict[int, float]:
        return {}

    def chains(self) -> list[tuple[int, ...]]:
        return []

    def close(self) -> None:
        """Called on a clean stop only; nothing may depend on it."""

    def is_operator(self, key: bytes) -> bool:
        return key == self.config.roster.operator_key

    def has_role(self, key: bytes, *roles: Role) -> bool:
        return key in self._members and self._members[key].role in roles

    def report(self) -> Status:
        counters, now_s = dict(self.scheduler.counters), self.scheduler.now_s
        problems, alarms = self.problems(), self.alarms() + self.endpoint.clashes.alarms()
        gauges, pools, delays_s = self.gauges(), self.pools(), self.mean_delays_s() or None
        gauges |= self._lateness.gauges()
        return Status(
            os.getpid(), problems, alarms, counters, gauges, pools, now_s, delays_s, self.chains()
        )

    def _scrub(self) -> None:
        """On a fixed beat, mail or no mail, and in a thread, since mail makes it take longer."""
        self.scheduler.offload(partial(scrub, self.config.folder), self._scrubbed)

    def _scrubbed(self, done: bool | Exception) -> None:
        if done is not True:
            self.scheduler.counters["scrubs_put_off"] += 1

    def _answer_status(self, asked: Asked[Nothing, Status]) -> None:
        asked.answer(self.report())

    def _review(self) -> None:
        self._lateness.mark()
        self.status = self.report()
        news = {f"not ready: {problem}" for problem in self.status.problems} or {"ready"}
        news |= {f"alarm: {alarm}" for alarm in self.status.alarms}
        for line in sorted(news - (self._logged or set())):
            level = logging.WARNING if line.startswith("alarm") else logging.INFO
            log.log(level, line, extra={"daemon": self.config.own.name})
        self._logged = news


class Tracer:
    """Remembers which packets passed which nodes. This defeats anonymity, on purpose."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._sightings: deque[Sighting] = deque(maxlen=_KEPT_SIGHTINGS)
        self._count = 0

    def saw(
        self,
        node: int,
        packet: bytes,
        became: bytes = b"",
        chunk: tuple[bytes, int, int] | None = None,
    ) -> None:
        self._count += 1
        self._sightings.append(Sighting(self._scheduler.now_s, node, packet, became, chunk))

    def answer(self, asked: Asked[int, Sightings]) -> None:
        """The sightings from a number on, or else from the oldest kept. -N means the last N."""
        oldest = self._count - len(self._sightings)
        wanted = asked.request + self._count if asked.request < 0 else asked.request
        first = wanted if oldest <= wanted <= self._count else oldest
        some = list(islice(self._sightings, first - oldest, first - oldest + _SIGHTINGS_AT_ONCE))
        asked.answer(Sightings(first + len(some), some))
