"""Label stacks and a mix's routing, for kernels, which work on a frame where it lies.

These repeat the usual cases of `packet._labels` and `packet._route`. They leave the rest.
"""

import math
from typing import Any

import numpy as np

from orbitmix.packet import (
    CLASS_BITS,
    DELAY_BYTES,
    EPOCH_BYTES,
    LABEL_BYTES,
    MAX_DELAY_S,
    NODE_BYTES,
    NODE_LIMIT,
    SERVICE_ENTRY,
    TICKS_PER_S,
    node_entry,
)

from ._native import copy, erase
from .jit import inlined

NONE = -1
NOTE_TO_MIX = np.dtype([("node", np.int64), ("time_s", np.float64), ("delay_s", np.float64)])
"""Goes with a frame that has come to its mix. Unwrapping it fills in the delay."""
_FIRST_ENTRY, _ENTRY_STEP = node_entry(0), node_entry(1) - node_entry(0)


@inlined
def number(data: Any) -> int:
    """Big-endian."""
    value = 0
    for byte in data:
        value = value << 8 | int(byte)
    return value


@inlined
def write_number(data: Any, value: int) -> None:
    for at in range(len(data) - 1, -1, -1):
        data[at], value = value & 0xFF, value >> 8


@inlined
def _entry(frame: Any, depth: int) -> int:
    return number(frame[EPOCH_BYTES + depth * LABEL_BYTES :][:LABEL_BYTES])


@inlined
def _write_entry(frame: Any, depth: int, entry: int) -> None:
    write_number(frame[EPOCH_BYTES + depth * LABEL_BYTES :][:LABEL_BYTES], entry)


@inlined
def node_at(frame: Any, depth: int) -> int:
    """The node that an entry of the stack names, if it names one."""
    node, rest = divmod(_entry(frame, depth) - _FIRST_ENTRY, _ENTRY_STEP)
    return node if not rest and 0 <= node < NODE_LIMIT else NONE


@inlined
def is_to_unwrap(frame: Any) -> bool:
    return _entry(frame, 1) & ~CLASS_BITS == SERVICE_ENTRY


@inlined
def pop_label(frame: Any, stack_end: int) -> None:
    stack = frame[EPOCH_BYTES:stack_end]
    copy(stack[LABEL_BYTES:], stack)
    erase(stack[-LABEL_BYTES:])


@inlined
def _node_in(routing: Any, at: int) -> int:
    return number(routing[DELAY_BYTES + at * NODE_BYTES :][:NODE_BYTES])


@inlined
def delay_in(routing: Any, stack_end: int) -> float:
    """Infinite unless `decode_relay` would take the routing."""
    nodes, rest = divmod(len(routing) - DELAY_BYTES, NODE_BYTES)
    if rest or not 1 <= nodes < (stack_end - EPOCH_BYTES) // LABEL_BYTES:
        return math.inf
    for at in range(nodes):
        if _node_in(routing, at) >= NODE_LIMIT:
            return math.inf
    delay_s = number(routing[:DELAY_BYTES]) / TICKS_PER_S
    return delay_s if delay_s <= MAX_DELAY_S else math.inf


@inlined
def write_stack(frame: Any, stack_end: int, routing: Any) -> None:
    nodes = (len(routing) - DELAY_BYTES) // NODE_BYTES
    erase(frame[EPOCH_BYTES:stack_end])
    for at in range(nodes):
        _write_entry(frame, at, _FIRST_ENTRY + _node_in(routing, at) * _ENTRY_STEP)
    _write_entry(frame, nodes, SERVICE_ENTRY)
