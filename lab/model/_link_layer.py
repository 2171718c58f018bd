"""Links that queue, resend or fail in bursts, in a form that Numba compiles.

The daemons' own code says how long to wait and how much to resend. A test holds the rest to their
`Resends`, which differ in keeping only 256 frames a link and acknowledging only 32 at once.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from orbitmix.links import ACK_DELAY_S, LinkModel, Recovery
from orbitmix.settings import Settings

from ._agenda import ON_LINK, Agenda, expect
from ._arrays import Floats, Ints, Mask, step
from ._calendar import hand_back, set_timer
from ._links import delay_at, find_link
from ._world import Schedule

NOTHING, REACHED, DOWN = range(3)
"""What a timer meant for its packet: it may have come to its stop, or to a link that is down."""

_NEW, _LANDS, _TIMES_OUT, _ACK_DUE, _ACK_LANDS = range(5)
_FRAMES, _DATAGRAMS = range(2)
_OUTAGE_PERIODS = 1 << 20

# Compiled, these methods take as `self` anything that has the fields which they use.
_patience_s: Any = step(LinkModel.patience_s)
_wait_s, _measure = step(Recovery.wait_s), step(Recovery.measure)
_back_off, _earn, _spend = step(Recovery.back_off), step(Recovery.earn), step(Recovery.spend)


def _record(whole: str, real: str) -> np.dtype[Any]:
    fields = [(name, "i4") for name in whole.split()] + [(name, "f8") for name in real.split()]
    return np.dtype((np.record, fields), align=True)


DATAGRAM = _record(
    "state at last detours end tries", "left_s wait_s heard_s note_s top_left_s top_due_s"
)
"""`at` and `last` are places in a list of nodes: where it sets out from, and its next stop.

Its note acknowledges all that was heard by `note_s`. Of that, `top` is the last frame that came at
its first try, by which the far end measures the round trip.
"""
_END = _record(
    "kept", " ".join(Recovery.__slots__) + " busy_s ack_due_s acked_s top_left_s top_due_s"
)
"""A `Recovery`, until when it sends, the note that it owes, and the last that it heard."""


class Links(NamedTuple):
    by_hop: bool
    """False for the paper's links, which only lose packets, so that `cross` can take a shortcut."""
    retries: int
    datagram_s: float
    queue_s: float
    resends_a_frame: float
    loss: Floats
    """By link, as are the next two."""
    keeps: Mask
    """Whether frames are kept until they are acknowledged."""
    first_period: Floats
    """Where in `outages` the link begins; negative for one that has none."""
    outages: Mask
    outage_s: float
    ends: Any
    """Link i has 2i at its lower node, and 2i + 1."""
    sent: Ints
    """How many frames, and how many datagrams with resends and acknowledgements."""

    @staticmethod
    def of(settings: Settings, schedule: Schedule, rng: np.random.Generator) -> "Links":
        links, satellites = settings.links, len(schedule.first) - 1
        model = LinkModel(links, satellites, settings.packet.datagram_bytes)
        in_orbit = schedule.neighbour < satellites
        loss = np.where(in_orbit, links.loss, links.loss_to_ground).astype(float)
        bursts = in_orbit & (links.outage_share > 0)
        uneven = bursts.any() or links.loss_to_ground != links.loss
        ends = np.zeros(2 * len(loss), _END)
        for name in Recovery.__slots__:
            ends[name] = getattr(Recovery(), name)
        return Links(
            by_hop=bool(uneven or model.datagram_s or links.reroute or links.retries * links.loss),
            retries=links.retries,
            datagram_s=model.datagram_s,
            queue_s=(links.queue + 0.5) * model.datagram_s,
            resends_a_frame=model.resends_a_frame,
            loss=loss,
            keeps=(bursts | (loss > 0)) & (links.retries > 0),
            first_period=np.where(bursts, rng.uniform(0, _OUTAGE_PERIODS, len(loss)), -1),
            outages=rng.random(_OUTAGE_PERIODS * bursts.any()) < links.outage_share,
            outage_s=float(links.outage_s),
            ends=ends,
            sent=np.zeros(2, np.int64),
        )

    @property
    def overhead(self) -> float:
        frames, datagrams = self.sent.tolist()
        return float(datagrams / frames) if frames else 1.0


@step
def launch(
    agenda: Agenda, now_s: float, packet: int, stop: int, at: int, last: int, detours: int
) -> None:
    frame = agenda.datagrams[expect(agenda, now_s, ON_LINK, packet, stop)]
    frame.at, frame.last, frame.detours = at, last, detours
    frame.state, frame.tries, frame.heard_s = _NEW, 0, math.inf


@step
def on_link(
    links: Links,
    schedule: Schedule,
    agenda: Agenda,
    nodes: Ints,
    ticket: int,
    rng: np.random.Generator,
) -> int:
    """Does what a datagram's timer was set for."""
    datagram, now_s = agenda.datagrams[ticket], agenda.calendar.due_s[ticket]
    outcome, again_s, sends = NOTHING, -1.0, False
    if datagram.state == _NEW:
        node, peer = nodes[datagram.at], nodes[datagram.at + 1]
        link = find_link(schedule, node, peer)
        datagram.end, sends = 2 * link + (node > peer), True
        if np.isnan(delay_at(schedule, link, now_s)):
            outcome, sends = DOWN, False
    elif datagram.state == _TIMES_OUT:
        sends = _resends(links, schedule, datagram, now_s)
    elif datagram.state == _ACK_DUE:  # Unless it has ridden on a frame meanwhile.
        sends = links.ends[datagram.end].ack_due_s == now_s
    else:
        _hear_note(links.ends[datagram.end ^ 1], datagram, now_s)
        if datagram.state == _LANDS:
            outcome = _land(links, agenda, ticket, now_s)
            if links.keeps[datagram.end // 2]:
                datagram.state, again_s = _TIMES_OUT, datagram.left_s + datagram.wait_s
    if sends:
        again_s = _send(links, schedule, datagram, now_s, rng)
    if again_s < 0:
        hand_back(agenda.calendar, ticket)
    else:
        set_timer(agenda.calendar, ticket, again_s)
    return outcome


@step
def _send(
    links: Links, schedule: Schedule, datagram: Any, now_s: float, rng: np.random.Generator
) -> float:
    """When it lands, or else times out. Negative if it does neither."""
    end, link, is_ack = links.ends[datagram.end], datagram.end // 2, datagram.state == _ACK_DUE
    delay_s = delay_at(schedule, link, now_s)
    leaves = not np.isnan(delay_s) and end.busy_s - now_s <= links.queue_s
    if is_ack or (leaves and datagram.state == _NEW):  # A resend is the very same datagram.
        datagram.note_s, end.ack_due_s = now_s if end.ack_due_s else 0.0, 0.0
        datagram.top_left_s, datagram.top_due_s, end.top_due_s = end.top_left_s, end.top_due_s, 0.0
    if not leaves and datagram.state != _TIMES_OUT:
        return -1.0
    left_s, passes = now_s, False
    if leaves:
        left_s = end.busy_s = max(now_s, end.busy_s) + links.datagram_s
        passes = not _is_out(links, link, left_s) and rng.random() >= links.loss[link]
        links.sent[_DATAGRAMS] += 1
    links.sent[_FRAMES] += datagram.state == _NEW
    if links.keeps[link] and not is_ack:
        if datagram.state == _NEW:
            end.kept += 1
            _earn(end, links.resends_a_frame, end.kept)
        datagram.wait_s = _wait_s(end, _patience_s(links, delay_s, datagram.tries))
        datagram.state, datagram.left_s, datagram.tries = _TIMES_OUT, left_s, datagram.tries + 1
    if passes:
        datagram.state = _ACK_LANDS if is_ack else _LANDS
        return left_s + delay_s
    return float(left_s + datagram.wait_s) if datagram.state == _TIMES_OUT else -1.0


@step
def _is_out(links: Links, link: int, now_s: float) -> bool:
    period = int(links.first_period[link] + now_s / links.outage_s) % _OUTAGE_PERIODS
    return bool(links.first_period[link] >= 0 and links.outages[period])


@step
def _land(links: Links, agenda: Agenda, ticket: int, now_s: float) -> int:
    frame, far = agenda.datagrams[ticket], links.ends[agenda.datagrams[ticket].end ^ 1]
    packet, stop = agenda.subject[ticket, 1], agenda.subject[ticket, 2]
    if links.keeps[frame.end // 2]:
        if frame.tries == 1:
            far.top_left_s, far.top_due_s = frame.left_s, frame.left_s + frame.wait_s
        if not far.ack_due_s:
            far.ack_due_s = now_s + ACK_DELAY_S
            ack = agenda.datagrams[expect(agenda, far.ack_due_s, ON_LINK, packet, stop)]
            ack.state, ack.end = _ACK_DUE, frame.end ^ 1
    if frame.heard_s < math.inf:
        return NOTHING
    frame.heard_s = now_s
    if frame.at + 1 == frame.last:
        return REACHED
    launch(agenda, now_s, packet, stop, frame.at + 1, frame.last, frame.detours)
    return NOTHING


@step
def _hear_note(end: Any, datagram: Any, now_s: float) -> None:
    if datagram.note_s > end.acked_s:
        end.acked_s = datagram.note_s
        if now_s < datagram.top_due_s:
            _measure(end, datagram.top_left_s, now_s)


@step
def _resends(links: Links, schedule: Schedule, frame: Any, now_s: float) -> bool:
    end = links.ends[frame.end]
    if frame.heard_s > end.acked_s:
        _back_off(end, frame.left_s, frame.wait_s)
        is_up = not np.isnan(delay_at(schedule, frame.end // 2, now_s))
        if frame.tries <= links.retries and is_up and _spend(end):
            return True
    end.kept -= 1
    return False
