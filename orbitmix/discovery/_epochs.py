"""The epochs that a sender knows of, kept up to date from the directory."""

from collections.abc import Callable

from orbitmix.errors import PeerError
from orbitmix.protocol import DOCUMENTS, Offer
from orbitmix.routes import Routes, tree_bytes, unpack_tree
from orbitmix.settings import Config
from orbitmix.transport import Endpoint, Poll

from ._document import Document, verify_document

_POLL_S = 1.0
_KEPT = 16
_REMEMBERED = 1024  # Epochs; by then their documents have expired.


class Epoch:
    def __init__(self, document: Document, satellites: int) -> None:
        self.document = document
        self.keys = dict(zip(document.nodes, document.keys, strict=True))
        self.record_of = {node: record for record, node in enumerate(document.nodes)}
        delays_s = zip(document.nodes, document.mean_delay_s, strict=True)
        self.routes = Routes(satellites, {n: mean_s for n, mean_s in delays_s if n < satellites})

    def learn(self, records: range | list[int], data: bytes) -> None:
        """Takes in `data`, which holds these records one after another."""
        satellites, nodes = self.routes.satellites, self.document.nodes
        size = tree_bytes(satellites)
        if len(data) < len(records) * size:
            raise PeerError("bad_records")
        for at, record in enumerate(records):
            if nodes[record] not in self.routes.trees:  # Spare lookups bring the same ones again.
                tree = unpack_tree(data[at * size : (at + 1) * size], satellites)
                self.routes.add(nodes[record], tree)


class Epochs:
    def __init__(
        self, config: Config, endpoint: Endpoint, changed: Callable[[], None] = lambda: None
    ) -> None:
        self._roster = config.roster
        self._scheduler = endpoint.scheduler
        self._changed = changed
        self._round_trip_s = 3 * config.settings.typical_transit_s
        self._known: dict[int, Epoch] = {}
        self._newest_first: list[Epoch] = []
        self._latest: dict[float, int] = {}  # By an epoch's start: the highest serial ever seen.
        self._refusal = ""
        self.offered: list[Epoch] = []
        """Those that the directory still answers queries about, earliest first."""
        directory = config.roster.having("directory")[0].peer
        self._poll = Poll(endpoint, directory, DOCUMENTS, _POLL_S, self._ask, self._accept_offer)

    def usable(self, *ends: int) -> Epoch | None:
        """The best epoch to send in now, of those in which the trees of `ends` are known."""
        now_s, ended = self._scheduler.now_s, None
        for epoch in self._newest_first:
            document, trees = epoch.document, epoch.routes.trees
            valid = document.starts_s <= now_s < document.expires_s - self._round_trip_s
            if valid and all(map(trees.__contains__, ends)):
                if now_s < document.ends_s:
                    return epoch
                ended = ended or epoch
        return ended

    def why_none(self) -> str:
        return str(self._poll.error or self._refusal or "waiting for the directory")

    def _ask(self) -> list[int]:
        return list(self._known)

    def _accept_offer(self, offer: Offer) -> None:
        self._refusal = ""
        for signed in offer.documents[:_KEPT]:
            try:
                self._add(verify_document(signed, self._roster, self._scheduler.now_s))
            except PeerError as error:
                self._scheduler.drop(error.reason)
                self._refusal = f"the directory sent a {error.reason.replace('_', ' ')}"
                if error.reason == "outdated_document":
                    self._refusal = "the directory's document is outdated, or a clock is off"
        offered = [self._known[serial] for serial in offer.serials if serial in self._known]
        self.offered = sorted(offered, key=lambda epoch: epoch.document.starts_s)
        self._forget()
        if offer.documents:
            self._changed()

    def _add(self, document: Document) -> None:
        replaced = document.serial < self._latest.get(document.starts_s, 0)
        if replaced or document.serial in self._known:
            raise PeerError("outdated_document")
        self._latest[document.starts_s] = document.serial
        if len(self._latest) > _REMEMBERED:
            del self._latest[min(self._latest)]
        self._known[document.serial] = Epoch(document, len(self._roster.satellites))
        self._scheduler.counters["documents"] += 1

    def _forget(self) -> None:
        """Keeps what is on offer, and what can still be sent in."""
        kept = [
            epoch
            for _, epoch in sorted(self._known.items(), reverse=True)
            if epoch.document.expires_s > self._scheduler.now_s
            and (epoch in self.offered or epoch.routes.trees)
        ]
        self._newest_first = kept[:_KEPT]
        self._known = {epoch.document.serial: epoch for epoch in self._newest_first}
