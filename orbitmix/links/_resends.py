"""Carries frames over links that are not perfect: queues them, loses them, and sends them again.

A sealed datagram has room for a note beside its counter, so acknowledgements take none from frames:

    ASKS | LOSSY | ACKS | the low 21 bits of a counter | which of the 32 up to it have come

A frame ASKS to be acknowledged only if its link is known to lose some: the terminal says so, or the
far end has lately seen a gap in the counters and says LOSSY. On any other link nothing is kept and
nothing is acknowledged. A resend is the very same datagram, so the replay window that refuses an
attacker's copy also keeps a frame from being passed on twice. Nothing here reads a frame.
`Recovery` says when to resend, and how much.
"""

from collections.abc import Callable
from functools import partial

from orbitmix.noise import Session
from orbitmix.transport import LATE_S, OVERDUE_S, OVERFLOWS, Scheduler

from ._link import Link, Unacknowledged
from ._model import ACK_DELAY_S, LinkModel

_SPAN, _COUNTER_BITS = 32, 21
_SPAN_MASK, _COUNTER_MASK = (1 << _SPAN) - 1, (1 << _COUNTER_BITS) - 1
_ACKS, _LOSSY, _ASKS = (1 << _SPAN + _COUNTER_BITS + bit for bit in range(3))
_REORDERING_S = 0.25  # A gap that is filled sooner was no loss.
_WARY_S = 60.0
_MAX_UNACKNOWLEDGED = 256  # On one link. Frames beyond that are sent once.
_LOSS_MEASURED_OVER = 5000
_ACKED_ONCE = 12
"""A note for more frames is sent twice. Were it lost, needless resends would use up the budget."""


class Resends:
    def __init__(
        self,
        scheduler: Scheduler,
        model: LinkModel,
        chance: Callable[[], float],
        frame_bytes: int,
        changed: Callable[[Link], None] = lambda link: None,
    ) -> None:
        """`changed` hears when a link becomes perfect, or ceases to be."""
        self.model = model
        self.blank = b"\xff" * frame_bytes
        """What an acknowledgement carries when it has no frame to ride on. It is no label stack."""
        self._scheduler = scheduler
        self._chance = chance
        self._changed = changed
        self._older = self._newer = (0, 0)  # Marks in the counts of tries lost and made.
        self._own_drops, self._slow_until_s = 0, 0.0

    def measured_loss(self) -> float:
        """The share of the latest tries that were lost.

        Some of our resends were needless: about as many as the needless ones that we get.
        """
        counters = self._scheduler.counters
        lost = counters["link_resent"] - counters["link_resent_needlessly"]
        tries = counters["link_sent"] + counters["link_resent"]
        if tries - self._newer[1] > _LOSS_MEASURED_OVER:
            self._older, self._newer = self._newer, (lost, tries)
        return min(1, max(0, lost - self._older[0]) / max(1, tries - self._older[1]))

    def attach(self, link: Link) -> None:
        link.listener = partial(self._hear, link)
        self.review(link)

    def review(self, link: Link) -> None:
        """Decides whether the link's frames must come through here at all."""
        model, wary = self.model, self._scheduler.now_s < link.wary_until_s
        link.lossy = wary or model.is_lossy(link.end.node, link.end.peer)
        if link.perfect == bool(link.lossy or link.owed or model.datagram_s):
            link.perfect = not link.perfect
            self._changed(link)

    def send(self, link: Link, session: Session, frame: bytes, leave_s: float) -> None:
        if (sent_s := self._enqueue(link, leave_s)) is None:
            self._scheduler.drop("link_queue_full")
            return
        room = len(link.unacknowledged) < _MAX_UNACKNOWLEDGED
        asks = link.lossy and room and self.model.settings.retries > 0
        name = session, session.sent
        datagram = session.seal(link.end.frame_header, frame, self._note(link, session, asks))
        passed = self._transmit(link, datagram, sent_s)
        self._scheduler.counters["link_sent"] += passed or asks
        if asks:
            link.unacknowledged[name] = Unacknowledged(datagram, passed)
            link.recovery.earn(self.model.resends_a_frame, len(link.unacknowledged))
            self._await(link, name, sent_s)
        elif not passed:
            self._scheduler.drop("link_loss")
        if link.wary_until_s or not link.lossy:
            self.review(link)

    def _hear(self, link: Link, session: Session, counter: int, note: int, skipped: int) -> None:
        """Learns of a datagram that has a note, or that came after `skipped` which have not."""
        scheduler = self._scheduler
        if note & _ACKS and link.unacknowledged:
            top = note >> _SPAN & _COUNTER_MASK
            for name in list(link.unacknowledged):
                back = top - name[1] & _COUNTER_MASK
                if back < _SPAN and note >> back & 1 and name[0] is session:
                    kept = link.unacknowledged.pop(name)
                    if not (back or kept.resends):
                        link.recovery.measure(kept.left_s, scheduler.now_s)
        if note & _LOSSY and not self._was_slow():
            link.wary_until_s = scheduler.now_s + _WARY_S
            self.review(link)
        if skipped and self._was_slow():
            skipped = 0
        if skipped and note:  # What has a note leaves in order.
            link.complains_until_s = scheduler.now_s + _WARY_S
        elif skipped and not link.checking_gap and self.model.settings.retries:
            link.checking_gap = True
            check = partial(self._check_gap, link, session, counter - 1, skipped)
            scheduler.at(scheduler.arrived_s + _REORDERING_S, check)
        if note & _ASKS and len(link.owed) < _MAX_UNACKNOWLEDGED:
            if not link.owed:
                link.ack_due_s = scheduler.arrived_s + ACK_DELAY_S
                scheduler.at(link.ack_due_s, partial(self._acknowledge, link, link.ack_due_s))
            link.owed.append((session, counter))
            if link.perfect:
                self.review(link)

    def _was_slow(self) -> bool:
        """Whether this process has lately dropped datagrams for want of time. Gaps in the counters
        are then its own doing, and acknowledgements would only add to its load."""
        counters, now_s = self._scheduler.counters, self._scheduler.now_s
        if (drops := counters["dropped_overdue"] + counters[OVERFLOWS]) > self._own_drops:
            self._own_drops, self._slow_until_s = drops, now_s + 2 * _WARY_S
        return now_s < self._slow_until_s

    def _check_gap(self, link: Link, session: Session, last: int, skipped: int) -> None:
        link.checking_gap = False
        if ~session.opened(last) & (1 << min(skipped, _SPAN)) - 1:
            link.complains_until_s = self._scheduler.now_s + _WARY_S
            self._send_blank(link, session, self._scheduler.now_s)

    def _acknowledge(self, link: Link, due_s: float) -> None:
        while link.owed and link.ack_due_s == due_s:
            self._send_blank(link, link.owed[0][0], due_s)

    def _send_blank(self, link: Link, session: Session, leave_s: float) -> None:
        note = self._note(link, session, asks=False)
        if (sent_s := self._enqueue(link, leave_s)) is not None:
            self._scheduler.counters["link_acks_sent"] += 1
            self._transmit(link, session.seal(link.end.frame_header, self.blank, note), sent_s)

    def _note(self, link: Link, session: Session, asks: bool) -> int:
        """Acknowledges as much of what is owed under `session` as one note can."""
        note = _ASKS * asks | _LOSSY * (self._scheduler.now_s < link.complains_until_s)
        if link.owed and (owed := [counter for each, counter in link.owed if each is session]):
            top, before = max(owed), len(link.owed)
            link.owed = [
                each for each in link.owed if each[0] is not session or each[1] <= top - _SPAN
            ]
            if before - len(link.owed) > _ACKED_ONCE:
                link.owed.append((session, top))
            note |= _ACKS | (top & _COUNTER_MASK) << _SPAN | session.opened(top) & _SPAN_MASK
        return note

    def _await(self, link: Link, name: tuple[Session, int], sent_s: float) -> None:
        kept = link.unacknowledged[name]
        # A daemon that runs late sends late, and must not blame the link for that.
        kept.left_s = max(sent_s, self._scheduler.now_s - link.delay_s)
        wait_s = link.recovery.wait_s(self.model.patience_s(link.delay_s, kept.resends))
        due_s = kept.left_s + wait_s
        self._scheduler.at(due_s, partial(self._time_out, link, name, due_s, wait_s))

    def _time_out(
        self, link: Link, name: tuple[Session, int], due_s: float, waited_s: float
    ) -> None:
        if name not in link.unacknowledged:
            return
        now_s = self._scheduler.now_s
        if now_s - due_s > LATE_S:  # The acknowledgement may lie unread in our socket.
            again_s = now_s + min(now_s - due_s, OVERDUE_S)
            self._scheduler.at(again_s, partial(self._resend, link, name, again_s, waited_s))
        else:
            self._resend(link, name, due_s, waited_s)

    def _resend(self, link: Link, name: tuple[Session, int], due_s: float, waited_s: float) -> None:
        if (kept := link.unacknowledged.get(name)) is None:
            return
        link.recovery.back_off(kept.left_s, waited_s)
        kept.resends += 1
        allowed = kept.resends <= self.model.settings.retries and link.down_since_s is None
        if not (allowed and link.recovery.spend()):
            del link.unacknowledged[name]  # No detour either: it may have arrived.
            self._scheduler.counters["link_unacknowledged"] += 1
            if not kept.passed:
                self._scheduler.drop("link_loss")
            return
        if due_s < link.wary_until_s:  # On a quiet link a resend leaves the far end no gap to see.
            link.wary_until_s = due_s + _WARY_S
        if (sent_s := self._enqueue(link, due_s)) is not None:
            self._scheduler.counters["link_resent"] += 1
            kept.passed |= self._transmit(link, kept.datagram, sent_s)
        self._await(link, name, sent_s or due_s)

    def _enqueue(self, link: Link, ready_s: float) -> float | None:
        if link.down_since_s is not None:
            return None
        if (sent_s := self.model.sent_s(ready_s, link.busy_until_s)) is not None:
            link.busy_until_s = sent_s
        return sent_s

    def _transmit(self, link: Link, datagram: bytes, sent_s: float) -> bool:
        if self.model.loses(link.end.node, link.end.peer, sent_s, self._chance):
            return False
        self._scheduler.send_at(sent_s + link.delay_s, (link.port, datagram, link.address))
        return True
