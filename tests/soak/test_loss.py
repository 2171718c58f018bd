"""Real daemons over the real OneWeb, with the default settings, cover too. Prints figures."""

import statistics
import time

import anyio
import pytest

from orbitmix.client import Client
from tests.live.network import running

pytestmark = pytest.mark.long

CODES = {
    "default": (),
    "none": ("fec.n=1", "fec.k=1", "delivery.resend=false"),
    "2-1": ("fec.n=2", "fec.k=1", "delivery.resend=false"),
    "3-2": ("fec.n=3", "fec.k=2", "delivery.resend=false"),
}
# Messages a second, both ways together: about half of what the providers' streams have room for.
PACE = {(0.015, True): 3.0, (0.05, True): 0.5, (0.015, False): 5.0, (0.05, False): 5.0}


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
@pytest.mark.parametrize("model", ["grid", "range:1450"])
@pytest.mark.parametrize(("loss", "count"), [(0.015, 1000), (0.05, 200)])
def test_delivery_under_loss(real_data, tmp_path, loss, count, model, code):
    settings = (f"links.loss={loss}", f"links.model={model}", *CODES[code])
    resends = code == "default"
    with running(
        tmp_path / "net", *settings, constellation=real_data / "oneweb-631.tle"
    ) as network:
        linger_s = 900 if resends else 8
        delays_s = list(anyio.run(exchange, network, count, PACE[loss, resends], linger_s).values())
        forward = network.total("chunks_sent") + network.total("polls_sent")
        receipts, confirmed = network.total("replies_sent"), network.total("messages_delivered")
        assert network.total("internal_errors") == 0
    percentiles = statistics.quantiles(delays_s, n=100, method="inclusive")
    print(
        f"\nloss {loss} {model} {code}: {len(delays_s)} of {count} arrived; "
        f"{forward / count:.2f} packets and {receipts / count:.2f} receipts a message; "
        f"median {percentiles[49]:.1f} s, 99th percentile {percentiles[98]:.1f} s"
    )
    assert len(delays_s) == confirmed == count if resends else 0 < len(delays_s) < count


@pytest.mark.parametrize("mode", ["predictive", "snapshot"])
def test_loss_to_churn(real_data, tmp_path, mode):
    settings = ("links.model=range:1450", f"routing.mode={mode}")
    with running(
        tmp_path / "net", *settings, constellation=real_data / "oneweb-631.tle"
    ) as network:
        time.sleep(300)
        packets = network.total("packets_sent") + network.total("loops_sent", "mixnode")
        lost = network.total("dropped_link_down")
    print(f"\n{mode}: {lost} of {packets} packets met a link that was down ({lost / packets:.2%})")
    assert (lost / packets < 0.001) == (mode == "predictive")
