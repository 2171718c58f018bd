"""Packet captures and alarms of real daemons. Run with `-m long -s` to see the figures."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from random import SystemRandom

import pytest

from orbitmix.client.mail import Home
from orbitmix.deploy.testbed import Testbed
from orbitmix.settings import read_config_file
from tests.anonymity.captures import ALPHA, Capture, compare, links, told_apart
from tests.anonymity.eavesdropper import Eavesdropper, Trial
from tests.anonymity.sniffer import require_privilege, sniffing
from tests.live.network import eventually, orbitmix, running

pytestmark = pytest.mark.long

ROUNDS, PHASE_S = 4, 20
BACKLOG, MESSAGE_BYTES = 16, 4000

PAIRS = [(f"writer{number}", f"reader{number}") for number in range(5)]
CAPTURE_S, TRIAL_S = 270, 3.0
BURST_BYTES = [*[100] * 4, 10_000]  # The short ones go direct, and the long one is parked.


def toss_and_talk(network, sender, recipient, until_s):
    """A coin decides each trial, so whatever else the machine does falls on both kinds alike."""
    trials = []
    with Home(network.home(sender)) as home:
        while (began_s := time.time()) < until_s:
            talking = SystemRandom().random() < 0.5
            sizes = BURST_BYTES if talking else []
            sent = [home.send(recipient, os.urandom(size), None, False)[0] for size in sizes]
            time.sleep(max(0, began_s + TRIAL_S - time.time()))
            trials.append(Trial(sender, recipient, began_s, began_s + TRIAL_S, talking))
            for each in sent:
                eventually(lambda each=each: home.state(each).state == "delivered", 120)
    return trials


def eavesdrop(folder, *assignments):
    require_privilege()
    users = [user for pair in PAIRS for user in pair]
    options = ("--providers", 10, "--users", ",".join(users))
    with running(folder, *assignments, constellation="iridium", options=options) as network:
        testbed = Testbed(folder)
        time.sleep(5)
        with sniffing(testbed) as datagrams, ThreadPoolExecutor(len(PAIRS)) as pool:
            until_s = time.time() + CAPTURE_S
            talks = [pool.submit(toss_and_talk, network, *pair, until_s) for pair in PAIRS]
            trials = [trial for talk in talks for trial in talk.result()]
    homes = {
        daemon.name: testbed.roster.named("provider", read_config_file(daemon.config).provider)
        for daemon in testbed.daemons
        if daemon.role == "client"
    }
    assert len(set(homes.values())) == len(users)
    assert {datagram.size for datagram in datagrams} == {1232}
    eavesdropper = Eavesdropper(testbed, homes, datagrams, trials)
    scores = {"counting": eavesdropper.counting(), "classifier": eavesdropper.classifier()}
    features = eavesdropper.each_feature()
    print(f"\n{assignments or 'by default'}: {len(datagrams):,} datagrams")
    for name, score in [*scores.items(), *features[:6]]:
        print(f"{name:36} {score}")
    assert len(trials) >= 80, "too few trials to show anything: is the machine overloaded?"
    return scores.values(), [name for name, score in features if score.p < ALPHA / len(features)]


def test_counting_and_a_classifier_find_a_conversation_when_strict_is_off(tmp_path):
    scores, telling = eavesdrop(tmp_path / "net", "traffic.strict=false")
    assert all(score.auc > 0.75 and score.p < ALPHA for score in scores)
    assert telling


def test_by_default_counting_and_a_classifier_do_no_better_than_chance(tmp_path):
    scores, telling = eavesdrop(tmp_path / "net")
    assert all(score.p > ALPHA for score in scores)
    assert not telling


def send_flat_out(alice):
    """Keeps more messages queued than the stream can take. Gives when, once all have arrived."""
    queued = []

    def top_up(to):
        queued[:] = [each for each in queued if alice.state(each).state == "queued"]
        for _ in range(to - len(queued)):
            queued.append(alice.send("bob", os.urandom(MESSAGE_BYTES), None, False)[0])
        return len(queued)

    top_up(BACKLOG)
    began_s = time.time() + 1
    while time.time() < began_s + PHASE_S:
        top_up(BACKLOG)
        time.sleep(0.5)
    eventually(lambda: top_up(0) == 0, 120)
    time.sleep(2)
    return began_s, began_s + PHASE_S


def stay_idle():
    began_s = time.time()
    time.sleep(PHASE_S)
    return began_s, began_s + PHASE_S


def links_that_tell(folder, *assignments):
    """The phases alternate, so that whatever else the machine does falls on both alike."""
    require_privilege()
    with running(folder, "pir.interval_s=2", *assignments, options=("--providers", 3)) as network:
        testbed = Testbed(folder)
        time.sleep(5)
        with sniffing(testbed) as datagrams, Home(network.home("alice")) as alice:
            phases = [(stay_idle(), send_flat_out(alice)) for _ in range(ROUNDS)]
        sender = network.daemons("provider")[0]["counters"]
    print(
        f"\n{assignments}: {sender['messages_delivered']} messages, {sender['chunks_sent']} chunks"
    )
    assert sender["chunks_sent"] > 0.25 * testbed.settings.traffic.rate * ROUNDS * PHASE_S
    idle, busy = (Capture(datagrams, list(spans_s)) for spans_s in zip(*phases, strict=True))
    p_values = compare(testbed, idle, busy)
    for link, ends in links(testbed).items():
        rates = " / ".join(f"{each.on(*ends).counts().mean():5.1f}" for each in (idle, busy))
        tests = "  ".join(f"{name} p={p:<8.2g}" for name, p in p_values[link].items())
        print(f"{link:15} {rates} a second  {tests}")
    assert {datagram.size for datagram in datagrams} == {1232}
    return told_apart(p_values)


def test_without_cover_every_link_tells(tmp_path):
    assert len(links_that_tell(tmp_path / "net", "traffic.cover=false", "routing.epoch_s=4")) == 8


def test_a_dropping_mix_shows_in_status_and_the_log(tmp_path):
    def alarmed():
        return [each for each in network.daemons() if each["alarms"]]

    with running(
        tmp_path / "net", "links.loss=0.015", "links.retries=0", "mix.share=1.0"
    ) as network:
        time.sleep(20)
        assert not alarmed()
        name, began_s = Testbed(network.folder).roster.satellites[200], time.monotonic()
        orbitmix("fault", network.folder, "cut", "--satellite", 200, "--drop", 1)
        daemon = eventually(alarmed, 900, step_s=5)[0]
        print(f"\n{daemon['name']} after {time.monotonic() - began_s:.0f} s: {daemon['alarms']}")
        (alarm,) = daemon["alarms"]
        assert alarm.endswith(f"a mix drops packets at {name}")
        assert alarm in " ".join(orbitmix("status", network.folder).stdout.split())
        log = network.folder / "logs" / f"{daemon['role']}-{daemon['name']}.log"
        eventually(lambda: f"alarm: {alarm}" in log.read_text(), 5)
