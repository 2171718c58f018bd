"""What the emulator remembers across restarts: where emulated time stands, and the faults."""

from pathlib import Path
from typing import Literal

import msgspec

from orbitmix.errors import InputError
from orbitmix.protocol import Outage
from orbitmix.storage import decode_json, write_whole


class State(msgspec.Struct, kw_only=True):
    format: Literal[1] = 1
    wall_s: float
    elapsed_s: float
    """Emulated seconds since the start, when the wall clock read `wall_s`."""
    speed: float
    saved_s: float = 0.0
    stopped: bool = False
    outages: list[Outage] = []
    orders: list[bytes] = []
    """The latest fault orders, so that one that is repeated is carried out once."""

    def elapsed_at(self, wall_s: float) -> float:
        return self.elapsed_s + self.speed * (wall_s - self.wall_s)

    def save(self, path: Path, now_s: float) -> None:
        self.saved_s = now_s
        write_whole(path, msgspec.json.encode(self))


def resume(path: Path, now_s: float, speed: float, lead_s: float) -> State:
    """The state to go on from. Emulated time stands still while the testbed is down.

    After a crash the other daemons carry on with the `lead_s` of schedule they have, so time has
    run on unless that is used up.
    """
    if not path.exists():
        return State(wall_s=now_s, elapsed_s=0.0, speed=speed)
    try:
        state = decode_json(path.read_bytes(), State)
    except msgspec.DecodeError as error:
        raise InputError(f"{path} is damaged or from a newer orbitmix: {error}") from None
    if state.stopped or speed != state.speed or not 0 <= now_s - state.saved_s <= lead_s:
        paused_s = now_s - state.saved_s
        state.elapsed_s, state.wall_s = state.elapsed_at(state.saved_s), now_s
        for outage in state.outages:
            outage.from_s += paused_s
            outage.until_s = outage.until_s and outage.until_s + paused_s
    state.speed, state.stopped = speed, False
    return state
