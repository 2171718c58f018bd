"""`orbitmix simulate`: its speed and memory, and how near it comes to live daemons.

Speed is simulated seconds for each second of one core, from time 0 on, with every table written.
The comparison uses the same settings and workload on both sides. It goes by messages and by the
loops that providers send, and gives each difference in standard errors too.
"""

import math
import resource
import subprocess
import sys
import tempfile
import time

import anyio
import numpy as np

from benchmarks.live import new_testbed, oneweb, running, totals
from orbitmix.client import Client
from orbitmix.simulation import Pairs, Simulation, read_table
from orbitmix.simulation._workload import draw_workload

TARGETS = {
    "simulate_speed_ratio": (">=", 10),
    "simulate_paper_speed_ratio": (">=", 1),
    "simulate_memory_growth_ratio": ("<=", 1.2),
    "simulate_live_worst_errors": ("<", 3.3),
}
USERS = [f"u{number}" for number in range(20)]
SHORT_S = 60
LIVE_S, DRAIN_S = 180, 20
LIVE_USERS, LIVE_PAIRS = USERS[:4], Pairs(4, rate=0.5)
# Loss that no resend hides, and enough loops to measure it by. Every satellite mixes, since the two
# sides have different keys, and would else draw different mixes.
LIVE_SETTINGS = {"mix.share": 1, "traffic.loop_share": 0.4, "links.loss": 0.01, "links.retries": 0}


def run() -> dict[str, float]:
    short_mb, long_mb = peak_mb(SHORT_S), peak_mb(10 * SHORT_S)
    return {
        "simulate_speed_ratio": speed("iridium", providers=10, seconds=2 * SHORT_S),
        "simulate_paper_speed_ratio": speed(oneweb(), providers=50, seconds=SHORT_S),
        "simulate_rounds_speed_ratio": speed("iridium", 10, SHORT_S, "rounds"),
        "simulate_memory_mb": short_mb,
        "simulate_memory_growth_ratio": long_mb / short_mb,
    } | against_live(LIVE_S)


def speed(constellation: str, providers: int, seconds: float, design: str = "poisson") -> float:
    settings = {"constellation.source": constellation, "design": design}
    with (
        tempfile.TemporaryDirectory(prefix="orbitmix-bench-") as out,
        Simulation(out, settings, users=USERS, providers=providers) as simulation,
    ):
        simulation.play(Pairs(len(USERS) // 2))
        began_s = time.process_time()
        simulation.run(seconds)
        return seconds / (time.process_time() - began_s)


def peak_mb(seconds: float) -> float:
    command = [sys.executable, "-m", "benchmarks.simulate", str(seconds)]
    return float(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def against_live(seconds: float) -> dict[str, float]:
    rows = draw_workload(LIVE_PAIRS, LIVE_USERS, seed=0)
    workload = [next(rows) for _ in range(round(seconds * LIVE_PAIRS.count * LIVE_PAIRS.rate))]
    seconds = workload[-1].time_s + DRAIN_S
    counters, *rest = live(workload, seconds)
    ours, theirs = measures(*simulated(workload, seconds)), measures(counters, *rest)
    # A simulation is never late, so the two differ unless this is near 0.
    figures, worst = {"simulate_live_late": counters.get("late", 0) / counters["link_sent"]}, 0.0
    for name, (value, error) in ours.items():
        live_value, live_error = theirs[name]
        figures |= {f"simulate_{name}": float(value), f"simulate_live_{name}": float(live_value)}
        worst = max(worst, abs(value - live_value) / math.hypot(error, live_error))
    return figures | {"simulate_live_worst_errors": float(worst)}


def measures(counters: dict[str, int], waits_s: np.ndarray, seconds: float) -> dict:
    """Each with its standard error."""
    returned, lost, packets = (counters[n] for n in ("loops_returned", "loops_lost", "mixed"))
    loss, loop_s = lost / (returned + lost), counters["loop_ms_total"] / returned / 1000
    mixes = 3  # A loop's time is mostly the sum of so many exponential delays.
    return {
        "wait_s": (waits_s.mean(), waits_s.std() / math.sqrt(len(waits_s))),
        "loop_s": (loop_s, loop_s / math.sqrt(mixes * returned)),
        "loop_loss": (loss, math.sqrt(loss * (1 - loss) / (returned + lost))),
        # A round trip is two packets, and each is mixed several times.
        "mixed_per_s": (packets / seconds, math.sqrt(2 * mixes * packets) / seconds),
    }


def simulated(workload, seconds):
    settings = {"constellation.source": "iridium"} | LIVE_SETTINGS
    with tempfile.TemporaryDirectory(prefix="orbitmix-bench-") as out:
        with Simulation(out, settings, users=LIVE_USERS, providers=4, links=[]) as simulation:
            simulation.play(workload)
            simulation.run(seconds)
        messages = read_table(out, "messages")
    waits_s = messages["delivered_s"] - messages["sent_s"]
    return simulation.summary().counters, waits_s[~np.isnan(waits_s)], seconds


def live(workload, seconds):
    assignments = [f"{key}={value}" for key, value in LIVE_SETTINGS.items()]
    with new_testbed("iridium", assignments, 4, LIVE_USERS) as testbed, running(testbed):
        before, began_s = totals(testbed), time.monotonic()
        waits_s = anyio.run(play, testbed, workload, seconds, backend="trio")
        counters = {name: n - before.get(name, 0) for name, n in totals(testbed).items()}
        return counters, np.array(waits_s), time.monotonic() - began_s


async def play(testbed, workload, seconds):
    began_s, sent_s, waits_s = anyio.current_time(), {}, []

    async def write(client, user):
        for number, row in enumerate(workload):
            if row.sender == user:
                await anyio.sleep_until(began_s + row.time_s)
                sent_s[number] = anyio.current_time()
                await client.send(row.recipient, str(number).ljust(row.bytes))

    async def act_as(user):
        async with Client(testbed.home(user)) as client, anyio.create_task_group() as tasks:
            tasks.start_soon(write, client, user)
            while message := await client.receive():
                waits_s.append(anyio.current_time() - sent_s[int(message.text)])

    with anyio.move_on_after(seconds):
        async with anyio.create_task_group() as users:
            for user in LIVE_USERS:
                users.start_soon(act_as, user)
    return waits_s


if __name__ == "__main__":
    speed("iridium", providers=10, seconds=float(sys.argv[1]))
    unit = 1 if sys.platform == "darwin" else 1024
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6)
