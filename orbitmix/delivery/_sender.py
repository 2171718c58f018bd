"""A stream of packets. A provider runs one, and so does a client that routes.

Its `SlotPolicy` says when each slot comes and where it goes. The rule is that whatever shows on a
link is drawn before any queue is read. `_drawn_slot` keeps it: it takes a precomputed packet,
with its far end, paths and delays, and only then asks the tasks what to put inside. With nothing to
put inside, the slot is cover, and is filled in the same way. A policy that has `wishes`, as
Loopix's has, gives the rule up.

Relayed frames and public datagrams get their slots before any task is asked.

A packet is finished a little before its slot, so that the time it leaves does not show the work.
"""

import math
from collections import deque
from collections.abc import Callable
from functools import partial
from itertools import islice
from random import Random
from typing import NamedTuple

from orbitmix.discovery import Epoch, Epochs, stamp
from orbitmix.errors import PeerError
from orbitmix.packet import Blank, fill_blank, use_reply_block
from orbitmix.settings import Config
from orbitmix.transport import Scheduler, pack

from ._loops import Loops, LoopWay
from ._own_policy import OwnPolicy
from ._payloads import Answer, Payload, Public, Tag
from ._policies import Destination, built_in_policy, cycle_s
from ._precomputed import Precomputed
from ._public import PublicQueue, PublicSlots
from ._queue import TaskQueue
from ._replies import ReplyBlock, ReplyBlocks
from ._router import Router, Trip
from ._task import Slot, SlotContent
from ._wrapper import Wrapper

_MAX_BACKLOG_S = 0.2  # A sender that is further behind skips slots, which relieves the mixes too.
_FAR_ENDS_TRIED = 3
_MAX_ANSWERS_OWED = 4096
_ANSWER_DELAY_IN_MEANS = 4  # Longer ones are rare, and cost a repeated request at worst.
_MEMORY = 0.995  # Of the loss measurement: about 200 outcomes.
_PRIOR_ARRIVAL, _PRIOR_WEIGHT = 0.75, 4.0

Emit = Callable[[bytes, float, list[SlotContent] | list[Answer]], None]
"""Gets a frame, the time at which it is to leave, and for tracing what is inside."""


class _Packet(NamedTuple):
    """All of it but the payload."""

    trip: Trip
    blank: Blank
    reply_block: ReplyBlock | None


class Sender:
    def __init__(
        self,
        config: Config,
        scheduler: Scheduler,
        rng: Random,
        *,
        home: int,
        rate: float,
        epochs: Epochs,
        tasks: TaskQueue,
        emit: Emit,
        relayed: Callable[[], bytes | None] = lambda: None,
        public: PublicQueue | None = None,
    ) -> None:
        """Packets leave from the provider `home`.

        `relayed` gives frames of other streams that keep the rule. They have first call on a slot.
        Datagrams in `public` have the next, on their share of the slots.
        """
        self._settings = settings = config.settings
        self._scheduler = scheduler
        self._name = config.own.name
        self._home = home
        self._owner = 0
        self._epochs = epochs
        self._tasks = tasks
        self._emit = emit
        self._relayed = relayed
        self._wrapper = Wrapper(config, scheduler, rng)
        providers = config.roster.provider_nodes
        policy = built_in_policy(settings, providers, rate, rng, tasks)
        if settings.traffic.is_own:
            policy = OwnPolicy(policy, home, providers, tasks, self._wrapper.failures)
            scheduler.counters["policy_sees_queues"] += policy.sees_queues
        self._policy = policy
        # Loops measure loss best, since a provider that is down does not skew them.
        self.loops = Loops(config, scheduler, rng, self._wrapper, self._observe)
        new_router = partial(
            Router, settings, epochs, self._wrapper, home, self.loops.watch, policy.uplinks_avoided
        )
        self._router = new_router()
        self._public = None
        if public is not None:
            self._public = PublicSlots(public, scheduler, rng, new_router(), self._send_public)
        observe = (lambda returned: None) if policy.loop_rate else self._observe
        self._replies = ReplyBlocks(tasks, self._wrapper, observe)
        self._trips = Precomputed(
            scheduler, policy.destination, self._draw_trip, self._router.holds, self._build
        )
        self._loops = Precomputed(
            scheduler,
            lambda: home,
            self._draw_loop,
            lambda way: way.itinerary.epoch is epochs.usable(home),
            lambda way: self.loops.build(way, self._owner),
        )
        self._returned = _PRIOR_WEIGHT * _PRIOR_ARRIVAL ** (1 if policy.loop_rate else 2)
        self._observed = _PRIOR_WEIGHT
        self._answers_owed = 0
        self._answers_due: deque[Callable[[float], None]] = deque()
        self._answered_last = self._declined = False
        scheduler.at(scheduler.now_s, partial(self._tick, scheduler.now_s))

    @property
    def arrival(self) -> float:
        """The measured chance that a packet gets to the other end."""
        share = self._returned / self._observed
        return share if self._policy.loop_rate else math.sqrt(share)

    def problems(self) -> list[str]:
        return self._wrapper.failures.problems()

    def alarms(self) -> list[str]:
        return self.loops.watch.alarms()

    def link_loss(self) -> float:
        return self.loops.watch.link_loss

    def follow(self, owner: int, rate: float) -> None:
        """For a client: the number that its provider knows it by, and the rate it is allowed."""
        if owner != self._owner:  # Headers name it.
            self._drop_precomputed()
        self._owner = owner
        self._policy.set_rate(rate)

    def open_return(self, return_id: bytes, payload: bytes) -> None:
        if not self.loops.note_return(return_id, payload):
            self._replies.open(return_id, payload)

    def answer(self, reply_block: bytes, write: Callable[[], list[Answer]]) -> None:
        """Answers a round trip once, after a drawn delay, with whatever `write` gives by then."""
        if self._answers_owed >= _MAX_ANSWERS_OWED:
            raise PeerError("too_many_replies")
        self._answers_owed += 1
        due_s = self._scheduler.arrived_s + self._policy.answer_delay_s()
        send = partial(self._send_answer, reply_block, write)
        if self._policy.answers_wait_for_slots:
            self._scheduler.at(due_s, partial(self._answers_due.append, send))
        else:
            self._scheduler.at(due_s, partial(send, due_s + self._scheduler.timing.packet_lead_s))

    def _tick(self, due_s: float) -> None:
        scheduler = self._scheduler
        if (behind_s := scheduler.now_s - due_s) > _MAX_BACKLOG_S:
            scheduler.counters["slots_missed"] += round(behind_s * self._policy.slot_rate)
            due_s = scheduler.now_s
        next_s = due_s + self._policy.gap_s()
        scheduler.at(next_s, partial(self._tick, next_s))
        epoch, leaves_s = (
            self._epochs.usable(self._home),
            due_s + self._scheduler.timing.packet_lead_s,
        )
        if epoch is None and self._policy.loop_rate:
            self._drop_precomputed()  # With no cover to hide in, nothing real leaves either.
        elif epoch and self._policy.is_loop():
            self._loop_slot(epoch, leaves_s)
        elif frame := self._relayed():
            self._launch(frame, leaves_s, [])
        elif self._public and self._public.takes(self._policy.is_round_trip(), leaves_s):
            return
        elif not self._wished_slot(leaves_s):
            self._drawn_slot(leaves_s)

    def _loop_slot(self, epoch: Epoch, leaves_s: float) -> None:
        probe = self.loops.draw_probe(epoch, self._home)  # By the latest news, so not precomputed.
        rate = self._policy.loop_rate
        if loop := self.loops.build(probe, self._owner) if probe else self._loops.take(rate):
            self._launch(self.loops.send(loop, leaves_s), leaves_s, [])

    def _wished_slot(self, leaves_s: float) -> bool:
        """Tasks and the answers that wait for a slot take turns. False if neither wants it."""
        trip = None
        if self._answered_last or not self._answers_due:
            wishes = islice(self._policy.wishes(), _FAR_ENDS_TRIED)
            trip = next(filter(None, (self._router.draw(*wish) for wish in wishes)), None)
        self._answered_last = trip is None
        if trip:
            self._send(self._build(trip), leaves_s)
        elif self._answers_due:
            self._answers_due.popleft()(leaves_s)
        else:
            return False
        return True

    def _drawn_slot(self, leaves_s: float) -> None:
        for _ in range(_FAR_ENDS_TRIED):
            self._declined = False
            if packet := self._trips.take(self._policy.precompute_rate):
                self._send(packet, leaves_s)
            if packet or self._declined:
                return

    def _draw_trip(self, destination: Destination | None, in_s: float) -> Trip | None:
        self._declined = destination is None
        return self._router.draw(*destination, in_s) if destination else None

    def _draw_loop(self, home: int, in_s: float) -> LoopWay | None:
        epoch = self._epochs.usable(home, in_s=in_s)
        return self.loops.draw(epoch, home) if epoch else None

    def _build(self, trip: Trip) -> _Packet:
        tag = Tag.stamped(stamp(trip.there.epoch.certified, trip.far_end))
        block = self._replies.make(trip.back, self._owner) if trip.back else None
        return _Packet(trip, self._wrapper.blank(trip.there, tag), block)

    def _drop_precomputed(self) -> None:
        self._trips.clear()
        self._loops.clear()

    def _send(self, packet: _Packet, leaves_s: float) -> None:
        slot, block = self._slot_of(packet.trip, leaves_s), packet.reply_block
        contents = self._tasks.fill(slot)
        if block:
            self._replies.expect(block, contents, slot)
        payload = Payload(block.packed if block else b"", [each.request for each in contents])
        self._scheduler.counters["cover_sent"] += not contents
        self._scheduler.counters["paths_overlapping"] += bool(contents) and packet.trip.overlaps
        self._launch(self._wrap(packet, payload), leaves_s, contents)

    def _send_public(self, trip: Trip, datagram: Public, leaves_s: float) -> None:
        self._scheduler.counters["public_sent"] += 1
        self._launch(self._wrap(self._build(trip), Payload(b"", [datagram])), leaves_s, [])

    def _wrap(self, packet: _Packet, payload: Payload) -> bytes:
        return fill_blank(self._wrapper.geometry, packet.blank, pack(payload))

    def _slot_of(self, trip: Trip, leaves_s: float) -> Slot:
        settings, waits_s = self._settings, 0.0
        if self._owner:  # A client's packet waits for a cell, and then for its provider's slot.
            waits_s = 1.5 / settings.client.exchange_rate + 4 / settings.traffic.rate
        arrives_s = leaves_s + waits_s + trip.there.transit_s
        held_s = _ANSWER_DELAY_IN_MEANS * settings.mix.delay_s + 3 / settings.traffic.rate
        return Slot(
            trip.far_end,
            trip.back is not None,
            self._scheduler.now_s,
            arrives_s,
            arrives_s + held_s + (trip.back.transit_s if trip.back else 0) + waits_s,
            self.arrival,
            cycle_s(settings, self._tasks.far_ends, self._policy.rate),
        )

    def _send_answer(
        self, reply_block: bytes, write: Callable[[], list[Answer]], leaves_s: float
    ) -> None:
        self._answers_owed -= 1
        answers = write()
        try:
            frame = use_reply_block(self._wrapper.geometry, reply_block, pack(answers))
        except PeerError as error:
            self._scheduler.drop(error.reason)
        else:
            self._scheduler.counters["replies_sent" if any(answers) else "cover_sent"] += 1
            self._launch(frame, leaves_s, answers)

    def _launch(
        self, frame: bytes, leaves_s: float, inside: list[SlotContent] | list[Answer]
    ) -> None:
        self._scheduler.counters["packets_sent"] += 1
        if witness := self._scheduler.witness:
            witness.made(self._name, frame, inside)
        self._emit(frame, leaves_s, inside)

    def _observe(self, returned: bool) -> None:
        self._returned = self._returned * _MEMORY + returned
        self._observed = self._observed * _MEMORY + 1
