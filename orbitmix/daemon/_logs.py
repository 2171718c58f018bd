"""Structured logs: one JSON object a line, on standard error."""

import json
import logging
from datetime import UTC, datetime


class _JsonFormatter(logging.Formatter):
    def __init__(self, role: str, name: str) -> None:
        super().__init__()
        self._role, self._name = role, name

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        line = {"time": time, "level": record.levelname.lower(), "role": self._role}
        line["name"] = getattr(record, "daemon", self._name)
        line["event"] = record.getMessage()
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line)


def log_as_json(role: str, name: str) -> None:
    """`name` is for the lines that name no `daemon` of their own."""
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonFormatter(role, name))
    logging.raiseExceptions = False  # A full disk under the log must not matter.
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.getLogger("orbitmix").setLevel(logging.INFO)
