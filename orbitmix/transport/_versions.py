"""Who has lately spoken another version of a wire format, for `status` and the log."""

from ._scheduler import Scheduler

_REMEMBERED_S = 60.0
_MOST_REMEMBERED = 8


def version_clash(who: str, protocol: str, theirs: int, ours: int) -> str:
    return (
        f"{who} speaks version {theirs} of the {protocol} protocol, and this orbitmix speaks "
        f"version {ours}: run the same release on both"
    )


class VersionClashes:
    """Nothing vouches for a version byte, so a clash is an alarm and never stops a daemon."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._seen_s: dict[str, float] = {}

    def note(self, clash: str) -> None:
        if clash in self._seen_s or len(self.alarms()) < _MOST_REMEMBERED:
            self._seen_s[clash] = self._scheduler.now_s

    def alarms(self) -> list[str]:
        now_s = self._scheduler.now_s
        self._seen_s = {c: s for c, s in self._seen_s.items() if now_s - s < _REMEMBERED_S}
        return list(self._seen_s)
