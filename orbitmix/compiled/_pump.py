"""The kernel that runs a fast path from tick to tick, until Python has its next turn."""

from orbitmix.transport import TICK_S

from ._batch import BATCH, Batch
from ._forwarding import depart, forward
from ._io import SOCKETS, SocketSet, read, write
from ._native import monotonic_s, sleep
from ._tables import LEFT, MOST_LEFT, TABLES, Tables
from .jit import kernel


@kernel(TABLES, SOCKETS, BATCH, BATCH, 0.0, 0.0, nogil=True)
def pump(
    tables: Tables, sockets: SocketSet, arrived: Batch, leaving: Batch, now_s: float, until_s: float
) -> tuple[int, int]:
    """Stops early if it leaves Python any datagrams. Gives how full each batch is then."""
    offset_s, count, sent = now_s - monotonic_s(sockets.buffers), 0, 0
    while not count and not sent:
        sleep(-(monotonic_s(sockets.buffers) + offset_s) % TICK_S)
        now_s = monotonic_s(sockets.buffers) + offset_s
        if now_s > until_s - TICK_S / 2 or tables.counts[LEFT] + len(arrived.data) > MOST_LEFT:
            break
        count = read(sockets, arrived, offset_s)
        if not forward(tables, arrived, count):
            count = 0
        now_s = monotonic_s(sockets.buffers) + offset_s
        sent = depart(tables, leaving, now_s, now_s + TICK_S / 2)
        if not write(sockets, leaving, sent):
            sent = 0
        if sockets.state[0].crowded:
            break
    return count, sent
