"""How authorities that have built the same draft come to sign it under the same serial.

None leads. Each proposes a serial, or seconds one that it finds, and also signs higher proposals
for the same draft. So the highest honest proposal gathers every honest signature.

- An authority signs only what it has built itself.
- It signs a draft only above every serial that it signed for an earlier one.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping

from msgspec.structs import replace

from orbitmix.discovery import Document, has_signed, serials_of, sign_digest
from orbitmix.protocol import Ballot
from orbitmix.settings import MAX_SKEW_S, Config

from ._ledger import Ledger

_SECONDED_EACH = 4  # So that one authority cannot keep everyone fetching new revisions.


class Vote:
    def __init__(self, config: Config, ledger: Ledger, draft: Document, published: int) -> None:
        """`published` is the serial that this draft is to replace, or 0."""
        self._config = config
        self._ledger = ledger
        self._draft = draft
        self._digest = draft.digest()
        self._serials = serials_of(draft.starts_s)
        self._floor = max(ledger.highest(self._serials), published)
        self._proposal = 0
        self._own: dict[int, bytes] = {}
        self._seconded: Counter[int] = Counter()
        self.serial = 0
        """The highest that a majority has signed, or 0."""
        self.signatures: dict[int, bytes] = {}

    def ballot(self) -> Ballot:
        me, draft = self._config.member.authority, self._draft
        signatures = [(serial, me, signature) for serial, signature in self._own.items()]
        signatures += [(self.serial, *each) for each in self.signatures.items()]
        keys = dict(zip(draft.nodes, draft.keys, strict=True))
        return Ballot(self._digest, self._proposal, signatures, draft.key_epoch, keys)

    def count(self, ballots: Mapping[int, list[Ballot]], now_s: float) -> None:
        """Signs what is due, given the other authorities' latest ballots."""
        alike = {who: b for who, some in ballots.items() for b in some if b.draft == self._digest}
        signed = self._signatures_in(list(alike.values()))
        self._settle(signed)
        latest = self._by_the_clock(now_s + 2 * MAX_SKEW_S)
        for who, ballot in sorted(alike.items(), key=lambda each: -each[1].proposal):
            fresh = max(self._floor, self._proposal, self.serial) < ballot.proposal <= latest
            wanted = fresh and who in signed[ballot.proposal] and ballot.proposal not in self._own
            if wanted and self._seconded[who] < _SECONDED_EACH:
                self._sign(ballot.proposal)
                self._seconded[who] += 1
        if not (self._proposal or self.serial):
            self._sign(max(self._floor + 1, self._by_the_clock(now_s)))
        self._settle(signed)

    def _by_the_clock(self, now_s: float) -> int:
        """Revisions count milliseconds, so even with its ledger lost it does not repeat one."""
        planned_s = self._draft.starts_s - self._config.settings.routing.epoch_s - MAX_SKEW_S
        return self._serials.start + int(1000 * (now_s - planned_s))

    def _sign(self, serial: int) -> None:
        config = self._config
        self._ledger.record(serial, self._serials)
        self._own[serial] = sign_digest(config.secrets.signing, config.roster, self._under(serial))
        self._proposal = self._proposal or serial

    def _under(self, serial: int) -> bytes:
        return replace(self._draft, serial=serial).digest()

    def _signatures_in(self, ballots: list[Ballot]) -> defaultdict[int, dict[int, bytes]]:
        roster, signed = self._config.roster, defaultdict[int, dict[int, bytes]](dict)
        for serial, who, signature in (each for ballot in ballots for each in ballot.signatures):
            news = serial > max(self._floor, self.serial) and serial in self._serials
            if news and has_signed(roster, who, self._under(serial), signature):
                signed[serial][who] = signature
        return signed

    def _settle(self, signed: defaultdict[int, dict[int, bytes]]) -> None:
        for serial, signature in self._own.items():
            signed[serial][self._config.member.authority] = signature
        for serial, signatures in signed.items():
            if serial > self.serial and len(signatures) >= self._config.roster.majority:
                self.serial, self.signatures = serial, dict(signatures)
