"""Mixing in rounds: a batch goes on in a new order, and its answers come back in the old.

A mix takes the next hop from the epoch's document and never from a header, so that all of a batch
goes one way. It answers every packet that it let go, so an answer that is withheld does not show.
"""

from collections import Counter, defaultdict, deque
from dataclasses import dataclass, field
from functools import partial
from random import Random

from orbitmix.daemon import Core
from orbitmix.discovery import Epoch, Epochs
from orbitmix.errors import PeerError
from orbitmix.links import LinkLayer
from orbitmix.mixing import ANSWER_WAIT_S, LATEST_S, Timetable
from orbitmix.packet import (
    Onward,
    WayBack,
    key_epoch_of,
    next_node,
    packet_id,
    read_answer,
    restack,
)
from orbitmix.routes import segment_between

from ._batches import Batch
from ._trees import OwnTrees
from ._unwrapping import Unwrapper
from ._vouching import Vouching

_EARLIEST_S = 5.0  # A client that routes sends ahead of time.
_ROUNDS_REMEMBERED = 8


@dataclass(slots=True)
class _Packet:
    frame: bytes
    """As it is to leave."""
    before: int
    after: int
    way_back: WayBack
    answer: bytes | None = None
    answered_s: float = 0.0


@dataclass(slots=True)
class _Round:
    number: int
    epoch: Epoch
    mix: int
    mixes_left: int
    """This one, and those after it in the chain."""
    packets: list[_Packet] = field(default_factory=list)


class ChainMixing:
    def __init__(self, core: Core, links: LinkLayer, unwrapper: Unwrapper) -> None:
        config = core.config
        self._config, self._geometry = config, config.geometry
        self._scheduler = core.scheduler
        self._rng: Random = core.rng
        self._links = links
        self._unwrapper = unwrapper
        self._vouching = Vouching(config)
        self._timetable = Timetable(config.settings, links.schedule.clock.ahead_s)
        self._epochs = Epochs(config, core.endpoint, lambda: self._trees.fetch())
        self._trees: OwnTrees = OwnTrees(config, core.endpoint, self._epochs, self._roots)
        self._rounds: dict[tuple[int, int], tuple[_Round, Batch]] = {}  # By mix and number.
        self._recent = defaultdict[int, deque[Batch]](partial(deque, maxlen=_ROUNDS_REMEMBERED))
        self._awaited: dict[tuple[int, bytes], tuple[_Packet, Batch]] = {}  # By mix and id.
        self._held = Counter[int]()

    def problems(self) -> list[str]:
        epoch = self._epochs.usable()
        is_ready = epoch and self._epochs.usable(*self._roots(epoch)[:1])
        return [] if is_ready else [f"no valid routes: {self._epochs.why_none()}"]

    def alarms(self) -> list[str]:
        return self._epochs.alarms()

    def link_loss(self) -> float:
        return 0.0

    def sizes(self) -> Counter[int]:
        return +self._held

    def receive(self, mix: int, frame: bytes) -> None:
        if answer := read_answer(self._geometry, frame):
            self._take_answer(mix, answer[0], frame)
            return
        for from_mix in self._mixes_before(mix):
            bare = frame if from_mix is None else self._vouching.toggle(frame, mix, from_mix)
            try:
                onward = self._unwrapper.unwrap(mix, bare)
            except PeerError as error:
                if error.reason != "bad_mac":
                    raise
            else:
                if not isinstance(onward, Onward):
                    raise PeerError("bad_route")
                self._take_packet(mix, from_mix, frame, onward)
                return
        raise PeerError("not_from_chain")

    def _mixes_before(self, mix: int) -> list[int | None]:
        """None if it comes first. Where an epoch changes the chains, there can be two."""
        epochs = (self._epochs.usable(mix, in_s=in_s) for in_s in (0, -LATEST_S, _EARLIEST_S))
        chains = (chain for epoch in epochs if epoch for chain in epoch.chains if mix in chain)
        return list(dict.fromkeys((None, *chain)[chain.index(mix)] for chain in chains))

    def _take_packet(self, mix: int, from_mix: int | None, arrived: bytes, onward: Onward) -> None:
        now_s = self._scheduler.now_s
        number = self._timetable.named(onward.delay_s, now_s)
        begun = self._rounds.get((mix, number))
        starts_in_s = self._timetable.network_s(number) - now_s
        epoch = begun[0].epoch if begun else self._epochs.usable(mix, in_s=starts_in_s)
        if epoch is None or mix not in (chain := epoch.chain_of(number)):
            raise PeerError("wrong_round")
        at, key_epoch = chain.index(mix), epoch.document.key_epoch % 256
        if from_mix != (None, *chain)[at] or key_epoch_of(arrived) != key_epoch:
            raise PeerError("wrong_round")
        # The first mix is told the sender's provider, and the last one the far end.
        named = next_node(onward.frame)
        if mix in (chain[0], chain[-1]) and named not in epoch.providers:
            raise PeerError("bad_route")
        round_, batch = begun or self._begin(epoch, mix, number)
        if not batch.is_open:
            batch.add()  # So that later rounds wait for as many.
            raise PeerError("late_for_round")
        if self._held.total() + len(self._awaited) >= self._config.settings.limits.queue_packets:
            raise PeerError("queue_full")
        before, _, after = (named, *chain, named)[at : at + 3]
        way_back = WayBack.of(self._geometry, arrived, onward.payload_key)
        round_.packets.append(_Packet(onward.frame, before, after, way_back))
        self._held[mix] += 1
        self._unwrapper.note_mixed(mix, arrived, onward.frame)
        batch.add()

    def _take_answer(self, mix: int, answer_id: bytes, frame: bytes) -> None:
        if (awaited := self._awaited.pop((mix, answer_id), None)) is None:
            raise PeerError("unexpected_reply")
        packet, answers = awaited
        packet.answer, packet.answered_s = frame, self._scheduler.now_s
        answers.add()

    def _shuffled(self, packets: list[_Packet]) -> list[_Packet]:
        return self._rng.sample(packets, len(packets))

    def _roots(self, epoch: Epoch) -> list[int]:
        ours = [mix for chain in epoch.chains for mix in chain if mix in self._config.member.nodes]
        return ours and ours + sorted(epoch.providers)

    def _begin(self, epoch: Epoch, mix: int, number: int) -> tuple[_Round, Batch]:
        timetable, now_s, chain = self._timetable, self._scheduler.now_s, epoch.chain_of(number)
        place = chain.index(mix) + 1
        set_s = timetable.starts_s(number) + place * timetable.stage_s
        # Each mix has more patience than the one before, whose latest batch must still get in.
        latest_s = set_s + LATEST_S * (place + 1) / (len(chain) + 1)
        if not timetable.starts_s(number) - _EARLIEST_S < now_s < latest_s:
            raise PeerError("late_for_round" if now_s > set_s else "wrong_round")
        recent = self._recent[mix]
        expected = max((batch.count for batch in recent), default=len(epoch.providers))
        round_ = _Round(number, epoch, mix, len(chain) - chain.index(mix))
        release = partial(self._send_on, round_)
        batch = Batch(self._scheduler, expected, set_s, latest_s, release)
        self._scheduler.at(set_s, lambda: recent.append(batch))
        self._rounds[mix, number] = round_, batch
        # Kept until no packet can begin it again, even if our idea of the time has moved.
        self._scheduler.at(set_s + 2 * LATEST_S, lambda: self._forget(mix, number))
        return round_, batch

    def _forget(self, mix: int, number: int) -> None:
        del self._rounds[mix, number]

    def _send_on(self, round_: _Round, leave_s: float) -> None:
        mix, packets = round_.mix, round_.packets
        round_.packets = []
        self._held[mix] -= len(packets)
        stage_s = self._timetable.stage_s
        latest_s = leave_s + round_.mixes_left * (2 * stage_s + ANSWER_WAIT_S)
        release = partial(self._send_back, round_, packets)
        answers = Batch(
            self._scheduler, len(packets), leave_s, latest_s, release, leave_s + 4 * stage_s
        )
        for packet in self._shuffled(packets):
            self._awaited[mix, packet_id(self._geometry, packet.frame)] = packet, answers
            if segment := self._segment(round_, packet.after):
                frame = restack(self._geometry, packet.frame, segment, 0)
                if round_.mixes_left > 1:
                    frame = self._vouching.toggle(frame, mix, packet.after)
                self._launch(mix, frame, leave_s)

    def _send_back(self, round_: _Round, packets: list[_Packet], leave_s: float) -> None:
        """In the order in which the packets came, which their links have shown already."""
        geometry, mix = self._geometry, round_.mix
        if mix == round_.epoch.chain_of(round_.number)[0]:
            leave_s = self._timetable.answers_leave_s(round_.number, leave_s)
        for packet in packets:
            self._awaited.pop((mix, packet_id(geometry, packet.frame)), None)
            if not (segment := self._segment(round_, packet.before)):
                continue
            if packet.answer:
                payload = packet.answer[geometry.payload_start :]
                frame = packet.way_back.pass_back(geometry, segment, payload)
                held_s = self._scheduler.now_s - packet.answered_s
                self._unwrapper.note_mixed(mix, packet.answer, frame, held_s)
            else:
                frame = packet.way_back.answer(geometry, segment, b"")
                self._scheduler.counters["answers_filled_in"] += 1
            self._launch(mix, frame, leave_s)

    def _launch(self, mix: int, frame: bytes, leave_s: float) -> None:
        if witness := self._scheduler.witness:
            witness.released(mix, frame, leave_s)
        self._links.launch(mix, frame, leave_s)

    def _segment(self, round_: _Round, to: int) -> list[int] | None:
        segment = segment_between(round_.epoch.routes, round_.mix, to, self._geometry.segment_hops)
        if segment is None:
            self._scheduler.drop("no_route")
        return segment
