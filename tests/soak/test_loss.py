"""Real daemons over the real OneWeb, with cover. Prints figures."""

import statistics
import time

import anyio
import pytest
from scipy.stats import binom

from orbitmix.client import Client
from tests.live.network import running

pytestmark = pytest.mark.long

SENT_ONCE = {"none": (1, 1), "2-1": (2, 1), "3-2": (3, 2)}
END_TO_END = ("links.retries=0",)
AS_IN_THE_PAPER = (*END_TO_END, "traffic.strict=false", "delivery.resend=false")
CODES = {"default": (), "end-to-end": END_TO_END} | {
    code: (f"fec.n={n}", f"fec.k={k}", *AS_IN_THE_PAPER) for code, (n, k) in SENT_ONCE.items()
}
# London and Sydney are 17,000 km apart, and a route has room for 72 links at the default sizes.
FEWEST_LINKS, MOST_LINKS = 8, 72
# Messages a second, both ways together: about half of what the providers' streams have room for.
PACE = {(0.015, True): 2.0, (0.05, True): 0.5, (0.015, False): 3.0, (0.05, False): 1.0}


async def exchange(network, count, pace, linger_s):
    """Alice and bob write to each other. Gives each message's delay, by id; all must be new."""
    sent, delays_s = {}, {}

    async def read(client):
        while True:
            message = await client.receive()
            assert message.id not in delays_s and message.text == sent[message.id][1]
            delays_s[message.id] = time.monotonic() - sent[message.id][0]

    async with (
        Client(network.home("alice")) as alice,
        Client(network.home("bob")) as bob,
        anyio.create_task_group() as readers,
    ):
        readers.start_soon(read, alice)
        readers.start_soon(read, bob)
        start_s = anyio.current_time()
        for number in range(count):
            await anyio.sleep_until(start_s + number / pace)
            writer, recipient = (alice, "bob") if number % 2 else (bob, "alice")
            text, began_s = f"message {number}".ljust(100, "."), time.monotonic()
            sent[await writer.send(recipient, text)] = began_s, text
        with anyio.move_on_after(linger_s):
            while len(delays_s) < count or any(
                d["gauges"]["outgoing"] for d in network.daemons("provider")
            ):
                await anyio.sleep(2)
        await anyio.sleep(3)
        readers.cancel_scope.cancel()
    return delays_s


@pytest.mark.parametrize("code", CODES)
@pytest.mark.parametrize(("loss", "count"), [(0.015, 500), (0.05, 120)])
def test_delivery_under_loss(real_data, tmp_path, loss, count, code):
    settings = (f"links.loss={loss}", *CODES[code])
    resends = code not in SENT_ONCE
    with running(
        tmp_path / "net", *settings, constellation=real_data / "oneweb-631.tle"
    ) as network:
        linger_s = 900 if resends else 8
        delays_s = list(anyio.run(exchange, network, count, PACE[loss, resends], linger_s).values())
        forward = network.total("chunks_sent") + network.total("polls_sent")
        receipts, confirmed = network.total("replies_sent"), network.total("messages_delivered")
        chunks, arrived = network.total("chunks_sent"), network.total("chunks_received")
        stored = network.total("messages_stored")
        assert network.total("internal_errors") == 0
    percentiles = statistics.quantiles(delays_s, n=100, method="inclusive")
    print(
        f"\nloss {loss} {code}: {len(delays_s)} of {count} arrived; "
        f"{forward / count:.2f} packets and {receipts / count:.2f} receipts a message; "
        f"median {percentiles[49]:.1f} s, 99th percentile {percentiles[98]:.1f} s"
    )
    assert len(delays_s) == stored
    if resends:
        assert stored == confirmed == count
        return
    # Sent once, a message arrives if k of its n chunks do, each as likely as any other chunk.
    n, k = SENT_ONCE[code]
    assert chunks == pytest.approx(n * count, rel=0.02)
    assert (1 - loss) ** MOST_LINKS < arrived / chunks < (1 - loss) ** FEWEST_LINKS
    least, most = binom.interval(0.9999, count, binom.sf(k - 1, n, arrived / chunks))
    assert least <= stored <= most


@pytest.mark.parametrize("mode", ["predictive", "snapshot"])
def test_loss_to_churn(real_data, tmp_path, mode):
    settings = ("links.model=range:1450", f"routing.mode={mode}", "links.reroute=false")
    with running(
        tmp_path / "net", *settings, constellation=real_data / "oneweb-631.tle"
    ) as network:
        time.sleep(300)
        packets = network.total("packets_sent") + network.total("loops_sent", "mixnode")
        lost = network.total("dropped_link_down")
    print(f"\n{mode}: {lost} of {packets} packets met a link that was down ({lost / packets:.2%})")
    assert (lost / packets < 0.001) == (mode == "predictive")
