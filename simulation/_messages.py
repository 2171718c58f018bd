"""Which messages were sent, and when each arrived."""

from array import array
from collections import defaultdict
from typing import NamedTuple

from orbitmix.client import Message

from ._tables import cell


class _Sent(NamedTuple):
    number: int
    sender: str
    recipient: str
    size: int
    sent_s: float
    keep: bool


class MessageLog:
    def __init__(self) -> None:
        self.rows: list[str] = []
        self.sent = self.refused = self.delivered_bytes = 0
        self.waits_s = array("d")
        self.under_way: dict[bytes, _Sent] = {}
        self.inboxes: defaultdict[str, list[Message]] = defaultdict(list)
        # Chunks still travel after their message has arrived.
        self._numbers: dict[bytes, int] = {}
        self.number_of = self._numbers.get

    def add(
        self, id: bytes | None, sender: str, recipient: str, size: int, now_s: float, keep: bool
    ) -> int:
        """With no `id`, the sender's outbox refused it."""
        self.sent += 1
        sent = _Sent(self.sent, sender, recipient, size, now_s, keep)
        if id:
            self.under_way[id], self._numbers[id] = sent, sent.number
        else:
            self.refused += 1
            self._write(sent, "")
        return sent.number

    def arrived(self, user: str, message: Message, now_s: float) -> None:
        if sent := self.under_way.pop(bytes.fromhex(message.id), None):
            self.waits_s.append(now_s - sent.sent_s)
            self.delivered_bytes += sent.size
            self._write(sent._replace(recipient=user), f"{now_s:.6f}")
            if sent.keep:
                self.inboxes[user].append(message)

    def close(self) -> None:
        for sent in self.under_way.values():
            self._write(sent, "")

    def _write(self, sent: _Sent, delivered: str) -> None:
        names = f"{cell(sent.sender)},{cell(sent.recipient)}"
        self.rows.append(f"{sent.number},{names},{sent.size},{sent.sent_s:.6f},{delivered}\n")
