"""Tells the operator when mail cannot be stored. Senders learn that from their refusals."""

import contextlib
import shutil

from orbitmix.daemon import Writer
from orbitmix.settings import Config

_ALARM_LASTS_S = 60.0


def disk_alarms(config: Config, writer: Writer, now_s: float) -> list[str]:
    """Free space shows a full disk before any mail comes. A quota or a broken disk shows only when
    a write fails. Neither text has a figure, since the log would get a line for each new one."""
    alarms = []
    with contextlib.suppress(OSError):
        if shutil.disk_usage(config.folder).free < config.settings.limits.message_bytes:
            alarms.append("its disk is full or nearly so: it refuses mail that does not fit")
    if writer.failure and now_s < writer.failure.time_s + _ALARM_LASTS_S:
        alarms.append(f"a write to its disk failed in the last minute ({writer.failure.cause})")
    return alarms
