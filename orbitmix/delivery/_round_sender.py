"""A sender in chains and rounds: one packet in every round, and an answer to each.

Beside the rule that links show nothing of messages, it keeps a second: senders are interchangeable.
Whatever a far end can read must be the same whichever sender wrote it. So no packet bears its
sender's document, and tasks hear of new messages and of answers only in whole steps of rounds.
Otherwise the time that they took to react would tell how far from the chain their sender is.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from random import Random

from orbitmix.discovery import Chain, Epoch, Epochs, chain_count
from orbitmix.errors import PeerError
from orbitmix.mixing import ANSWER_WAIT_S, ChainWatch, Timetable
from orbitmix.packet import Hop, WayBack, fill_blank, make_blank, open_answer, packet_id, restack
from orbitmix.routes import segment_between
from orbitmix.settings import Config
from orbitmix.transport import Scheduler, pack, unpack

from ._payloads import Answer, Payload, Purpose, Tag
from ._policies import Rounds, cycle_s
from ._queue import TaskQueue
from ._sender import Emit
from ._task import Slot, SlotContent

_MAX_BACKLOG_S = 0.5  # No mix would wait for a later packet.
_ANSWER_DELAY_S = 0.03  # Time to store a message, so that the answer can say so.
_MEMORY = 0.995  # Of the loss measurement: about 200 outcomes.


@dataclass(slots=True)
class _Sent:
    number: int
    chain: Chain
    id: bytes
    keys: bytes
    far_end: int
    contents: list[SlotContent]
    answer: bytes | None = None
    answered_s: float = 0.0


class RoundSender:
    def __init__(
        self,
        config: Config,
        scheduler: Scheduler,
        rng: Random,
        *,
        home: int,
        ahead_s: Callable[[], float],
        epochs: Epochs,
        tasks: TaskQueue,
        emit: Emit,
        reading: Callable[[bytes], None] = lambda answer_id: None,
    ) -> None:
        """Packets leave from the provider `home`. `ahead_s` is as for a `Timetable`, and
        `reading` tells a trace which answer is in hand."""
        self._settings = settings = config.settings
        self._geometry = config.geometry
        self._scheduler = scheduler
        self._name = config.own.name
        self._home = home
        self._epochs = epochs
        self._tasks = tasks
        self._emit = emit
        self._reading = reading
        self._chains = chain_count(config)
        self._policy = Rounds(settings, config.roster.provider_nodes, settings.sender_rate, rng)
        self._timetable = timetable = Timetable(settings, ahead_s)
        self.watch = ChainWatch(config.roster.node_names())
        by_cell_s = timetable.cells_s * (config.own.role == "client")
        self._lead_s = scheduler.timing.packet_lead_s + by_cell_s
        self._one_way_s = (settings.paths.fewest_mixes + 1) * timetable.stage_s
        self._admit_every = timetable.rounds_in(timetable.cells_s)
        self._answer_after = timetable.answer_rounds
        longest_s = timetable.round_trip_s + settings.paths.fewest_mixes * ANSWER_WAIT_S
        self._give_up_after = timetable.rounds_in(longest_s)
        self._awaited: dict[bytes, _Sent] = {}  # Bounded by the rate: each is given up in time.
        self._due: deque[tuple[int, _Sent]] = deque()  # With the round in which to look for it.
        self._lost = 0.0
        self._fewest_looks = self._give_up_after
        self._number = 0
        self._plan_next()

    @property
    def arrival(self) -> float:
        """The measured chance that a packet gets to the other end."""
        return math.sqrt(1 - self._lost)

    def link_loss(self) -> float:
        return 0.0  # Only the links themselves can tell.

    def problems(self) -> list[str]:
        return []

    def alarms(self) -> list[str]:
        return self.watch.alarms(self._scheduler.now_s)

    def follow(self, owner: int, rate: float) -> None:
        """Every sender has the same rate, and its provider knows its answers by their ids."""

    def open_return(self, return_id: bytes, payload: bytes) -> None:
        if (sent := self._awaited.pop(return_id, None)) is None:
            raise PeerError("unexpected_reply")
        sent.answer, sent.answered_s = payload, self._scheduler.now_s

    def answer(self, way_back: WayBack, last_mix: int, write: Callable[[], list[Answer]]) -> None:
        """As a far end. The chain hides whose packet it was, so there is no need to wait long."""
        due_s = self._scheduler.arrived_s + _ANSWER_DELAY_S
        send = partial(self._send_answer, way_back, last_mix, write, due_s + self._lead_s)
        self._scheduler.at(due_s, send)

    # A round.

    def _plan_next(self) -> None:
        soonest = self._timetable.at(self._scheduler.now_s + self._lead_s - _MAX_BACKLOG_S) + 1
        if self._number:
            self._scheduler.counters["slots_missed"] += max(0, soonest - self._number - 1)
        self._number = max(self._number + 1, soonest)
        self._scheduler.at(self._timetable.starts_s(self._number) - self._lead_s, self._tick)

    def _tick(self) -> None:
        number, now_s = self._number, self._scheduler.now_s
        starts_s = self._timetable.starts_s(number)
        self._plan_next()
        if number % self._admit_every == 0:
            self._tasks.admit()
        epoch = self._epochs.usable(self._home, in_s=self._timetable.network_s(number) - now_s)
        if epoch and now_s + self._lead_s - starts_s < _MAX_BACKLOG_S:
            self._send(epoch, number, starts_s)
        self._hand_over_answers(number)

    def _send(self, epoch: Epoch, number: int, starts_s: float) -> None:
        geometry, chain = self._geometry, epoch.chain_of(number)
        uplink = chain and segment_between(
            epoch.routes, self._home, chain[0], geometry.segment_hops
        )
        if not uplink:
            return
        far_end = self._policy.far_end(number, number % self._chains, epoch.providers)
        named = [chain[0], self._home, *chain[2:], far_end]  # Each mix reads the next of these.
        name = self._timetable.name_of(number)
        hops = [
            Hop([node], epoch.keys[hop], name)
            for node, hop in zip(named, [*chain, far_end], strict=True)
        ]
        tag = Tag(Purpose.FORWARD, chain[-1]).pack()
        blank = make_blank(geometry, epoch.document.key_epoch, hops, tag)
        contents = self._fill(number, far_end, starts_s)
        payload = pack(Payload(b"", [each.request for each in contents]))
        frame = restack(geometry, fill_blank(geometry, blank, payload), uplink, 0)
        sent = _Sent(
            number, chain, packet_id(geometry, frame), blank.payload_keys, far_end, contents
        )
        self._awaited[sent.id] = sent
        self._due.append((number + self._answer_after, sent))
        counters = self._scheduler.counters
        counters["cover_sent"] += not contents
        counters["loops_sent"] += 1
        self._launch(frame, starts_s, contents)

    def _fill(self, number: int, far_end: int, starts_s: float) -> list[SlotContent]:
        """Every slot is answered, so it will do for either kind. They take turns to go first."""
        now_s = self._scheduler.now_s
        looks = 2  # An answer that misses the first is not yet lost.
        answered_s = now_s + (looks * self._answer_after + 0.5) * self._timetable.gap_s
        # Rounded, or the amount of parity would tell senders apart.
        arrival = round(4 * self.arrival) / 4
        one_cycle_s = cycle_s(self._settings, self._tasks.far_ends, self._policy.rate)
        first = bool((number + number // self._chains) % 2)
        for round_trip in first, not first:
            arrives_s = starts_s + self._one_way_s
            slot = Slot(far_end, round_trip, now_s, arrives_s, answered_s, arrival, one_cycle_s)
            if contents := self._tasks.fill(slot):
                break
        return contents

    # Answers.

    def _hand_over_answers(self, number: int) -> None:
        while self._due and self._due[0][0] <= number:
            _, sent = self._due.popleft()
            if sent.answer is None and number < sent.number + self._give_up_after:
                self._due.append((number + self._answer_after, sent))
                continue
            self._awaited.pop(sent.id, None)
            if witness := self._scheduler.witness:
                witness.answered(sent.id, sent.number, number if sent.answer else None)
            try:
                self._read_answer(sent, number - sent.number)
            except PeerError as error:
                self._scheduler.drop(error.reason)

    def _read_answer(self, sent: _Sent, after_rounds: int) -> None:
        answered, message, counters = 0, b"", self._scheduler.counters
        try:
            if sent.answer is not None:
                hop, message = open_answer(self._geometry, sent.keys, sent.answer)
                answered = hop + 1
        except PeerError as error:
            self._scheduler.drop(error.reason)
            self.watch.record_spoilt(sent.number % self._chains)
        else:
            late, now_s = (
                self._is_late(after_rounds, answered > len(sent.chain)),
                self._scheduler.now_s,
            )
            self.watch.record(sent.number % self._chains, sent.chain, answered, late, now_s)
        returned = answered > len(sent.chain)
        self._lost = self._lost * _MEMORY + (1 - _MEMORY) * (not returned)
        counters["loops_returned" if returned else "loops_lost"] += 1
        if returned:
            took_s = sent.answered_s - self._timetable.starts_s(sent.number)
            counters["loop_ms_total"] += round(1000 * max(0, took_s))
            self._reading(sent.id)
            answers: list[Answer] = unpack(message, list[Answer])
            self._tasks.hear(sent.far_end, answers)
            for content, answer in zip(sent.contents, answers, strict=False):
                if content.handle:
                    content.handle(answer)

    def _is_late(self, after_rounds: int, returned: bool) -> bool:
        """Later than the quickest answer so far, since high orbits need more than one step."""
        if not returned:
            return False
        looks = after_rounds // self._answer_after
        self._fewest_looks = min(self._fewest_looks, looks)
        self._scheduler.counters["loops_late"] += looks > self._fewest_looks
        return looks > self._fewest_looks

    def _send_answer(
        self, way_back: WayBack, last_mix: int, write: Callable[[], list[Answer]], leaves_s: float
    ) -> None:
        epoch, most = self._epochs.usable(self._home), self._geometry.segment_hops
        if not (uplink := epoch and segment_between(epoch.routes, self._home, last_mix, most)):
            self._scheduler.drop("no_route")
            return
        answers = write()
        self._scheduler.counters["replies_sent" if any(answers) else "cover_sent"] += 1
        self._launch(way_back.answer(self._geometry, uplink, pack(answers)), leaves_s, answers)

    def _launch(
        self, frame: bytes, leaves_s: float, inside: list[SlotContent] | list[Answer]
    ) -> None:
        self._scheduler.counters["packets_sent"] += 1
        if witness := self._scheduler.witness:
            witness.made(self._name, frame, inside)
        self._emit(frame, leaves_s, inside)
