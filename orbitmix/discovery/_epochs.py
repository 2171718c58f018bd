"""The epochs that a sender knows of, kept up to date from every authority at once."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from orbitmix.errors import PeerError
from orbitmix.mixing import key_epoch_in_use
from orbitmix.protocol import DOCUMENTS, Offer
from orbitmix.settings import MAX_SKEW_S, Config
from orbitmix.transport import Endpoint, Poll

from ._audit import REFUSALS
from ._document import Certified, second_of, verify_document
from ._epoch import Epoch
from ._proofs import Proofs

_POLL_S = 1.0
_KEPT = 16
_REMEMBERED = 1024  # Epochs; by then their documents have expired.
_SPREAD_S = 3.0  # Time for a new document to reach every authority's offer.
_WITHHELD_ALARM_S = 10.0
_FORGIVEN_PER_S = 0.1
_REPLACED_LIFE_S = 20.0
_ALARM_LIFE_S = 60.0


class _Latest(NamedTuple):
    serial: int
    since_s: float


@dataclass
class _Source:
    """What one authority said last."""

    name: str
    serials: list[int] = field(default_factory=list)
    heard_s: float = 0.0
    refusal: str = ""
    """Why we refused its last offer, or a recent one."""
    refused_s: float = 0.0


class Epochs:
    def __init__(
        self,
        config: Config,
        endpoint: Endpoint,
        changed: Callable[[], None] = lambda: None,
        only: int | None = None,
    ) -> None:
        """Follows every authority, or `only` one."""
        config.roster.check_upgraded()
        self._config = config
        self._scheduler = endpoint.scheduler
        self._changed = changed
        self._round_trip_s = 3 * config.settings.typical_transit_s
        self._known: dict[int, Epoch] = {}
        self._newest_first: list[Epoch] = []
        self._latest: dict[int, _Latest] = {}  # By an epoch's start: the highest serial ever seen.
        self._replaced_s: dict[int, float] = {}  # By serial: when we first saw a higher one.
        self._withheld_s = 0.0
        self._proofs = Proofs(config, self._scheduler)
        self.offered: list[Epoch] = []
        """Those that some authority still answers queries about, earliest first."""
        self._sources: dict[int, _Source] = {}
        self._polls: list[Poll[list[int], Offer]] = []
        authorities = config.roster.authorities
        for number, (first, *_) in enumerate(authorities):
            if only in (None, number):
                source = _Source(first.name if len(authorities) > 1 else "the directory")
                self._sources[number] = source
                accept = partial(self._accept_offer, source)
                self._polls.append(
                    Poll(endpoint, first.peer, DOCUMENTS, _POLL_S, self._ask, accept)
                )
        self._scheduler.every(_POLL_S, self._count_withholding)

    def offered_by(self, authority: int) -> list[Epoch]:
        serials = self._sources[authority].serials
        return [epoch for epoch in self.offered if epoch.document.serial in serials]

    def usable(self, *ends: int, in_s: float = 0.0) -> Epoch | None:
        """The best epoch to send in, `in_s` from now, of those that have the trees of `ends`.

        The sender's own end comes first.
        """
        at_s, ended = self._scheduler.now_s + in_s, None
        for epoch in self._newest_first:
            document, trees = epoch.document, epoch.routes.trees
            valid = document.starts_s <= at_s < document.expires_s - self._round_trip_s
            if valid and all(map(trees.__contains__, ends)) and not self._stale(epoch, ends[:1]):
                if at_s < document.ends_s:
                    return epoch
                # Under an old key our packets would be alone, and soon dropped.
                if document.key_epoch == key_epoch_in_use(self._config.settings, at_s):
                    ended = ended or epoch
        return ended

    def newest(self) -> list[Certified]:
        """For each epoch that has not ended, the last document that an authority gave us."""
        live = (e for e in self._newest_first[::-1] if e.document.ends_s > self._scheduler.now_s)
        return list({epoch.document.starts_s: epoch.certified for epoch in live}.values())

    def witness(self, signed: bytes) -> None:
        """Takes note of a document that someone else was given."""
        self._note(verify_document(signed, self._config.roster))

    def why_none(self) -> str:
        reasons = self._unreachable()
        if any(self._stale(epoch, ()) for epoch in self._newest_first):
            reasons.append("this epoch's document was replaced by one that we are not given")
        reasons += [str(poll.error) for poll in self._polls if poll.error]
        reasons += [self._explain(source) for source in self._sources.values() if source.refusal]
        return reasons[0] if reasons else "waiting for the directory"

    def alarms(self) -> list[str]:
        cheats = [s for s in self._sources.values() if s.refusal not in ("", "outdated_document")]
        alarms = [*self._proofs.alarms(), *map(self._explain, cheats), *self._unreachable()]
        if self._withheld_s >= _WITHHELD_ALARM_S:
            alarms.append("the directory keeps showing us an older document than it shows others")
        return alarms

    def _explain(self, source: _Source) -> str:
        if source.refusal == "outdated_document":
            return f"{source.name}'s document is outdated, or a clock is off"
        return f"{source.name} sent {REFUSALS.get(source.refusal, 'a bad document')}"

    def _unreachable(self) -> list[str]:
        refused = any(epoch.refused for epoch in self._newest_first)
        return [f"the directory sent {REFUSALS['mixes_unreachable']}"] if refused else []

    def _stale(self, epoch: Epoch, home: tuple[int, ...]) -> bool:
        """Whether we were left behind on it, which would set our packets apart from the rest."""
        document = epoch.document
        replaced_s = self._replaced_s.get(document.serial)
        if replaced_s is None or self._scheduler.now_s - replaced_s < _REPLACED_LIFE_S:
            return False
        return not any(
            other.document.serial > document.serial
            and other.document.starts_s == document.starts_s
            and all(map(other.routes.trees.__contains__, home))
            for other in self._newest_first
        )

    def _ask(self) -> list[int]:
        return list(self._known)

    def _accept_offer(self, source: _Source, offer: Offer) -> None:
        source.serials, source.heard_s = offer.serials[:_KEPT], self._scheduler.now_s
        lingers = source.heard_s - source.refused_s < _ALARM_LIFE_S
        if source.refusal == "outdated_document" or not lingers:
            source.refusal = ""
        for signed in offer.documents[:_KEPT]:
            try:
                self._add(verify_document(signed, self._config.roster))
            except PeerError as error:
                self._scheduler.drop(error.reason)
                if error.reason != "outdated_document" or not source.refusal:
                    source.refusal, source.refused_s = error.reason, source.heard_s
        serials = {serial for each in self._sources.values() for serial in each.serials}
        self.offered = [self._known[serial] for serial in sorted(serials & self._known.keys())]
        self._forget()
        if offer.documents:
            self._changed()

    def _add(self, certified: Certified) -> None:
        serial = certified.document.serial
        if not self._note(certified) or serial in self._known:  # Each authority sends it once.
            return
        if serial < self._latest[second_of(serial)].serial:
            raise PeerError("outdated_document")
        self._known[serial] = Epoch(certified, self._config)
        self._scheduler.counters["documents"] += 1

    def _note(self, certified: Certified) -> bool:
        """False if another document has the same serial."""
        document, now_s = certified.document, self._scheduler.now_s
        soonest_s = document.starts_s - self._config.settings.routing.epoch_s - 2 * MAX_SKEW_S
        if not soonest_s <= now_s <= document.expires_s:
            raise PeerError("outdated_document")
        second = second_of(document.serial)
        if second not in self._latest or document.serial > self._latest[second].serial:
            self._latest[second] = _Latest(document.serial, now_s)
            if len(self._latest) > _REMEMBERED:
                del self._latest[next(iter(self._latest))]
            for serial in self._known:
                if second_of(serial) == second and serial < document.serial:
                    self._replaced_s.setdefault(serial, now_s)
        if held := self._known.get(document.serial):  # However many others came in between.
            self._proofs.note(held.certified)
        return self._proofs.note(certified)

    def _count_withholding(self) -> None:
        """Silence may be a fault. To go on offering what it has itself replaced is not."""
        if sum(map(self._is_behind, self._sources.values())) >= self._config.roster.majority:
            self._withheld_s = min(self._withheld_s + _POLL_S, 2 * _WITHHELD_ALARM_S)
        else:
            self._withheld_s = max(self._withheld_s - _POLL_S * _FORGIVEN_PER_S, 0.0)

    def _is_behind(self, source: _Source) -> bool:
        if self._scheduler.now_s - source.heard_s > 2 * _POLL_S:
            return False
        highest = {second_of(serial): serial for serial in sorted(source.serials)}
        return any(
            serial < latest.serial and source.heard_s - latest.since_s > _SPREAD_S
            for second, serial in highest.items()
            if (latest := self._latest.get(second))
        )

    def _forget(self) -> None:
        """Keeps what is on offer, and what can still be sent in."""
        kept = [
            epoch
            for _, epoch in sorted(self._known.items(), reverse=True)
            if epoch.document.expires_s > self._scheduler.now_s
            and (epoch in self.offered or epoch.routes.trees)
        ]
        # Many revisions of the next epoch must not push out the only one of this.
        while len(kept) > _KEPT:
            starts = [epoch.document.starts_s for epoch in kept]
            del kept[-1 - starts[::-1].index(max(reversed(starts), key=starts.count))]
        self._newest_first = kept
        self._known = {epoch.document.serial: epoch for epoch in kept}
        self._replaced_s = {s: at_s for s, at_s in self._replaced_s.items() if s in self._known}
