"""The simulator against real daemons with the same settings, by the loops that providers send."""

import math
import time

import numpy as np
import pytest

from orbitmix.lab.model import Lab, Scenario, load_sky, run
from orbitmix.lab.sweeps import Tally
from orbitmix.settings import read_settings
from tests.live.network import eventually, running

SETTINGS = [
    "sites.places=Paris:48.9,2.4;Sydney:-33.9,151.2;Lima:-12,-77;Tokyo:35.7,139.7",
    "traffic.rate=10",
    "traffic.loop_share=0.8",
    "mix.delay_s=0.2",
    "mix.share=1",
]
LINKS = {
    "plain": ["links.loss=0.03", "links.retries=0"],
    # So lossy and narrow that resends, their failures and the queues all show.
    "real": ["links.loss=0.1", "links.retries=1", "links.bandwidth_mbps=0.5"],
}
COUNTERS = ["loops_returned", "loops_lost", "loop_ms_total"]
LOOPS = 2500
RUNS = 10
STANDARD_ERRORS = 3.3  # A 99.9% interval, so that chance alone all but never fails the test.


def counts(network):
    providers = network.daemons("provider")
    return np.array([sum(each["counters"].get(name, 0) for each in providers) for name in COUNTERS])


@pytest.mark.long
@pytest.mark.parametrize("links", LINKS)
def test_loss_and_delay_are_those_of_a_live_testbed(tmp_path, links):
    with running(tmp_path / "net", *SETTINGS, *LINKS[links], constellation="iridium") as network:
        started_s = time.monotonic()
        eventually(lambda: counts(network)[0] > 100, step_s=2)
        before = counts(network)
        eventually(lambda: (counts(network) - before)[:2].sum() > LOOPS, 300, step_s=10)
        returned, lost, total_ms = counts(network) - before
        seconds = time.monotonic() - started_s

    settings = read_settings(tmp_path / "net")
    scenario = Scenario(settings, Lab(seconds=seconds, spread_s=0, message_rate=0))
    loss, delay_s = Tally(), Tally()
    for number in range(RUNS):
        figures = run(load_sky(settings), scenario, number)
        loss.add(figures["loop_loss"])
        delay_s.add(figures["loop_delay_s"])

    live_loss, live_delay_s = lost / (returned + lost), total_ms / returned / 1000
    loss_error = math.sqrt(live_loss * (1 - live_loss) / (returned + lost))
    delay_error_s = settings.mix.delay_s * math.sqrt(settings.paths.mixes / returned)
    print(
        f"{returned + lost} live loops, with 95% intervals: "
        f"loss {live_loss:.3f} ± {1.96 * loss_error:.3f} "
        f"(lab {loss.mean:.3f} ± {loss.half_width:.3f}), "
        f"delay {live_delay_s:.3f} ± {1.96 * delay_error_s:.3f} s "
        f"(lab {delay_s.mean:.3f} ± {delay_s.half_width:.3f})"
    )
    assert abs(live_loss - loss.mean) < STANDARD_ERRORS * loss_error + loss.half_width
    assert abs(live_delay_s - delay_s.mean) < STANDARD_ERRORS * delay_error_s + delay_s.half_width
