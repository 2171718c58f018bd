"""Satellite links as a daemon sees them: the emulator's schedule, and a layer that obeys it."""

from ._layer import LinkLayer
from ._schedule import POLL_S, Links, ScheduleFollower, step_length_s
