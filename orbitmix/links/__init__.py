"""Satellite links as a daemon sees them: the emulator's schedule, and a layer that obeys it."""

from ._detours import MAX_DETOURS, Detours
from ._end import HEADER, VERSION, LinkKind
from ._fast_path import LinkFastPath
from ._layer import LinkLayer
from ._link import Link
from ._model import ACK_DELAY_S, LinkModel
from ._policing import answer_limit
from ._recovery import Recovery
from ._schedule import POLL_S, Links, ScheduleFollower, step_length_s
