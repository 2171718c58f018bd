"""The kernel that runs a fast path from tick to tick, until Python has its next turn."""

from orbitmix.kernels import kernel
from orbitmix.transport import TICK_S
from orbitmix.transport.batch import Batch
from orbitmix.transport.syscalls import WIRES, Wires, clock_s, read, sleep, write

from ._forwarding import depart, forward
from ._tables import LEFT, MOST_LEFT, TABLES, Tables

_BATCH = Batch.blank(1)


@kernel(TABLES, WIRES, _BATCH, _BATCH, 0.0, 0.0, nogil=True)
def pump(
    tables: Tables, wires: Wires, arrived: Batch, leaving: Batch, now_s: float, until_s: float
) -> tuple[int, int]:
    """Stops early if it leaves Python any datagrams. Gives how full each batch is then."""
    offset_s, count, sent = now_s - clock_s(wires), 0, 0
    while not count and not sent:
        sleep(-(clock_s(wires) + offset_s) % TICK_S)
        now_s = clock_s(wires) + offset_s
        if now_s > until_s - TICK_S / 2 or tables.counts[LEFT] + len(arrived.data) > MOST_LEFT:
            break
        count = read(wires, arrived, offset_s)
        if not forward(tables, arrived, count):
            count = 0
        now_s = clock_s(wires) + offset_s
        sent = depart(tables, leaving, now_s, now_s + TICK_S / 2)
        if not write(wires, leaving, sent):
            sent = 0
        if wires.state[0].crowded:
            break
    return count, sent
