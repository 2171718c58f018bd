"""What a run came to."""

from dataclasses import dataclass

from orbitmix.words import counted

_ALARMS_SHOWN = 10


@dataclass(frozen=True, kw_only=True)
class Summary:
    """Everything counts from time 0. A figure is None if there was nothing to measure."""

    seed: int
    seconds: float
    sent: int
    delivered: int
    failed: int
    """Messages that their senders gave up on, or had no room for. The rest are under way."""
    delivered_bytes: int
    median_wait_s: float | None
    p95_wait_s: float | None
    longest_wait_s: float | None
    packets: int
    packets_with_messages: int
    loop_loss: float | None
    """The share of loops that did not come back."""
    link_bytes: dict[str, int]
    """What each kind of link carried, whether or not the table keeps it."""
    counters: dict[str, int]
    """The daemons' own, summed."""
    alarms: list[str]
    """The first few that each daemon raised."""

    def __str__(self) -> str:
        under_way = self.sent - self.delivered - self.failed
        lines = [
            f"delivered: {self.delivered:,} of {counted(self.sent, 'message')} in "
            f"{self.seconds:g} s; {under_way:,} under way, {self.failed:,} failed"
        ]
        if self.delivered:
            lines.append(
                f"waits:     median {self.median_wait_s:.2f} s, 95% within "
                f"{self.p95_wait_s:.2f} s, longest {self.longest_wait_s:.2f} s"
            )
        lines += [f"loss:      {self._loss()}", f"cost:      {self._cost()}"]
        lines += [f"alarm:     {alarm}" for alarm in self.alarms[:_ALARMS_SHOWN]]
        if (more := len(self.alarms) - _ALARMS_SHOWN) > 0:
            lines.append(f"           and {more:,} more in run.json")
        return "\n".join(lines)

    def _loss(self) -> str:
        loops = "no loop was due" if self.loop_loss is None else f"{self.loop_loss:.1%} of loops"
        drops = [
            f"{count:,} {name.removeprefix('dropped_')}"
            for name, count in self.counters.items()
            if name.startswith("dropped_")
        ]
        return loops + (f"; dropped: {', '.join(drops)}" if drops else "")

    def _cost(self) -> str:
        ground = self.link_bytes["ground"]
        text = (
            f"{counted(self.packets, 'packet')}, {self.packets_with_messages:,} with messages; "
            f"{ground / 1e6:,.1f} MB on ground links"
        )
        if self.delivered_bytes:
            text += f", {ground / self.delivered_bytes:,.0f} times what was delivered"
        return text
