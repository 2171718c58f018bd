"""Every network-wide setting, with its default and its range."""

import hashlib
import math
import re
from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from orbitmix.plugins import DELAY_RULE, MIXING_DISCIPLINE, PATH_STRATEGY, SLOT_POLICY

MAX_SKEW_S = 5.0
"""How far two machines' clocks may differ."""

MIB = 1 << 20
_HASHED = "sha256:"
_USUAL_ROUTE_HOPS = 72

_Seconds = Annotated[float, Meta(ge=0.001, le=1e8)]
_Share = Annotated[float, Meta(ge=0, le=1)]
_Count = Annotated[int, Meta(ge=1, le=1 << 40)]
_Rate = Annotated[float, Meta(ge=0.01, le=20_000)]
_Hops = Annotated[int, Meta(ge=2, le=250)]


class _Section(Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    pass


class Orbits(_Section, frozen=True):
    source: str = "oneweb"
    name: str | None = None
    altitude_km: tuple[float, float] | None = None


class Time(_Section, frozen=True):
    start: str | None = None
    speed: Annotated[float, Meta(ge=0.01, le=100)] = 1.0


class Sites(_Section, frozen=True):
    places: tuple[str, ...] = ()
    file: str | None = None
    seed: Annotated[int, Meta(ge=0)] | None = None


class LinkSettings(_Section, frozen=True):
    model: str | None = None
    ground: str | None = None
    loss: _Share = 0.0
    ground_loss: _Share | None = None
    outage_share: _Share = 0.0
    outage_s: Annotated[float, Meta(ge=0.001, le=600)] = 0.1
    bandwidth_mbps: Annotated[float, Meta(ge=0.1, le=1e6)] | None = None
    queue: Annotated[int, Meta(ge=1, le=10_000)] = 64
    retries: Annotated[int, Meta(ge=0, le=8)] = 3
    reroute: bool = True
    police: bool = True
    step_s: Annotated[float, Meta(ge=0.5, le=60)] = 5.0

    @property
    def are_perfect(self) -> bool:
        return not (self.loss_in_orbit or self.loss_to_ground or self.bandwidth_mbps)

    @property
    def loss_in_orbit(self) -> float:
        """The share of datagrams that a link between satellites loses, in outages too."""
        return self.loss + self.outage_share * (1 - self.loss)

    @property
    def loss_to_ground(self) -> float:
        return self.loss if self.ground_loss is None else self.ground_loss


class Routing(_Section, frozen=True):
    mode: Literal["predictive", "snapshot"] = "predictive"
    epoch_s: Annotated[float, Meta(ge=2, le=600)] = 60.0
    fault_lag_s: Annotated[float, Meta(ge=0, le=1e6)] = 5.0


class Authorities(_Section, frozen=True):
    authorities: Annotated[int, Meta(ge=1, le=9)] = 1
    max_left_out: _Share = 0.5


class Providers(_Section, frozen=True):
    registration: Literal["open", "invited"] = "open"


class Paths(_Section, frozen=True):
    strategy: str = "waypoint"
    mixes: Annotated[int, Meta(ge=1, le=10)] | Literal["all"] = 3
    length: Annotated[int, Meta(ge=1, le=200)] = 24
    chains: Annotated[int, Meta(ge=1, le=64)] = 4
    max_shunned: Annotated[float, Meta(ge=0, le=0.4)] = 0.25

    def __post_init__(self) -> None:
        PATH_STRATEGY.check(self.strategy)
        if self.strategy == "walk" and self.length < self.fewest_mixes:
            raise ValueError(f"paths.length cannot be less than paths.mixes ({self.mixes})")

    @property
    def is_own(self) -> bool:
        """Whether the strategy is the user's own function."""
        return self.strategy not in PATH_STRATEGY.built_in

    @property
    def needs_links(self) -> bool:
        """Whether senders choose link by link, so that epoch documents list them."""
        return self.strategy == "walk" or self.is_own

    @property
    def fewest_mixes(self) -> int:
        return 1 if self.mixes == "all" else self.mixes


class Mixing(_Section, frozen=True):
    strategy: str = "exponential"
    delays: str = "uniform"
    delay_s: Annotated[float, Meta(ge=0.001, le=30)] = 0.2
    centrality_scale: Literal["mean", "none"] = "mean"
    share: Annotated[float, Meta(gt=0, le=1)] | None = None
    min_buffer: Annotated[int, Meta(ge=1, le=32)] = 1
    max_hold_s: Annotated[float, Meta(ge=0.01, le=60)] = 2.0
    batch: Annotated[int, Meta(ge=1, le=1000)] = 4
    loop_rate: Annotated[float, Meta(ge=0, le=1000)] = 5.0
    key_epoch_s: Annotated[float, Meta(ge=5, le=86_400)] = 1200.0

    def __post_init__(self) -> None:
        MIXING_DISCIPLINE.check(self.strategy)
        DELAY_RULE.check(self.delays)

    @property
    def is_own(self) -> bool:
        """Whether the discipline is the user's own."""
        return self.strategy not in MIXING_DISCIPLINE.built_in

    @property
    def only_delays(self) -> bool:
        """Whether every packet leaves when it is due, whatever else is in its pool."""
        return self.strategy == "exponential" and self.min_buffer == 1

    @property
    def extra_hold_s(self) -> float:
        """The longest that a mix keeps a packet beyond the delay its sender drew."""
        return (
            0.0
            if self.only_delays or self.strategy in ("stop-and-go", "rounds")
            else self.max_hold_s
        )


class Traffic(_Section, frozen=True):
    rate: _Rate = 20.0
    cover: bool = True
    loop_share: Annotated[float, Meta(ge=0.01, le=0.9)] = 0.15
    strict: bool = True
    policy: str = "poisson"

    def __post_init__(self) -> None:
        SLOT_POLICY.check(self.policy)

    @property
    def is_own(self) -> bool:
        """Whether the policy is the user's own."""
        return self.policy not in SLOT_POLICY.built_in

    @property
    def unlinkable(self) -> bool:
        """Whether all that shows on a link is drawn with no regard to messages."""
        return self.strict and self.cover

    @property
    def gives_away(self) -> str | None:
        """What an observer learns under these settings that the default would hide."""
        if not self.cover:
            return "traffic.cover = false: an observer sees who sends, when, and to whom"
        if not self.strict:
            return "traffic.strict = false: counting packets shows who talks to whom"
        return None


class Fec(_Section, frozen=True):
    n: Annotated[int, Meta(ge=1, le=256)] | None = None
    k: Annotated[int, Meta(ge=1, le=64)] | None = None

    def __post_init__(self) -> None:
        if (self.n is None) != (self.k is None):
            raise ValueError("set both fec.n and fec.k, or neither")
        if self.n is not None and self.k is not None and self.k > self.n:
            raise ValueError(f"fec.k ({self.k}) cannot be more than fec.n ({self.n})")


class Delivery(_Section, frozen=True):
    resend: bool = True
    deadline_s: _Seconds = 3600.0
    answer_s: _Seconds = 86_400.0


class Clients(_Section, frozen=True):
    routing: Literal["provider", "client"] = "provider"
    exchange_rate: Annotated[float, Meta(ge=0.1, le=20)] = 10.0
    packet_rate: _Rate | None = None


class Pir(_Section, frozen=True):
    mode: Literal["pir", "download"] = "pir"
    interval_s: Annotated[float, Meta(ge=0.05, le=600)] | None = None
    key_life_s: Annotated[float, Meta(ge=1, le=1e8)] = 3600.0
    shards: Annotated[int, Meta(ge=1, le=32)] = 1
    workers: Annotated[int, Meta(ge=1, le=256)] = 2
    cached_keys: Annotated[int, Meta(ge=1, le=100_000)] = 128


class Packets(_Section, frozen=True):
    datagram_bytes: Annotated[int, Meta(ge=512, le=9000)] = 1232
    segment_hops: _Hops | None = None
    route_hops: _Hops | None = None


class Limits(_Section, frozen=True):
    message_bytes: Annotated[int, Meta(ge=1, le=16 * MIB)] = 8 * MIB
    mailbox_bytes: _Count = 64 * MIB
    mailbox_messages: _Count = 10_000
    mailbox_s: _Seconds = 7 * 86_400.0
    mailboxes: _Count = 1000
    outbox_bytes: _Count = 64 * MIB
    outbox_messages: _Count = 2000
    partial_bytes: _Count = 128 * MIB
    partial_messages: _Count = 4096
    partial_s: _Seconds = 600.0
    parked_bytes: _Count = 32 * MIB
    parked_s: _Seconds = 600.0
    queue_packets: Annotated[int, Meta(ge=16, le=1 << 24)] = 50_000
    requests_per_s: Annotated[float, Meta(ge=25, le=1e6)] = 200.0
    replay_tags: Annotated[int, Meta(ge=16, le=1 << 28)] | None = None


class Testbed(_Section, frozen=True):
    mix_hosts: Annotated[int, Meta(ge=1, le=1000)] | None = None
    per_process: Annotated[int, Meta(ge=1, le=1000)] | None = None
    busy: bool | None = None
    trace: bool = False
    metrics: bool = True
    metrics_token: Annotated[str, Meta(max_length=256)] | None = None
    page_port: Annotated[int, Meta(ge=1, le=65_535)] | None = None

    def __post_init__(self) -> None:
        token = self.metrics_token
        if token is not None and not re.fullmatch("[!-~]+", token):
            raise ValueError("testbed.metrics_token must be ASCII text without spaces")
        if token and token.startswith(_HASHED) and not re.fullmatch(".{7}[0-9a-f]{64}", token):
            raise ValueError(f"testbed.metrics_token needs 64 hexadecimal digits after {_HASHED}")

    @property
    def hashed_token(self) -> str | None:
        """Settings are public, so this is what `init` writes."""
        token = self.metrics_token
        return token if not token or token.startswith(_HASHED) else hash_token(token)


def hash_token(token: str) -> str:
    return _HASHED + hashlib.sha256(token.encode()).hexdigest()


class Settings(_Section, frozen=True):
    format: Literal[1] = 1
    constellation: Orbits = field(default_factory=Orbits)
    time: Time = field(default_factory=Time)
    sites: Sites = field(default_factory=Sites)
    links: LinkSettings = field(default_factory=LinkSettings)
    routing: Routing = field(default_factory=Routing)
    directory: Authorities = field(default_factory=Authorities)
    paths: Paths = field(default_factory=Paths)
    mix: Mixing = field(default_factory=Mixing)
    traffic: Traffic = field(default_factory=Traffic)
    fec: Fec = field(default_factory=Fec)
    delivery: Delivery = field(default_factory=Delivery)
    client: Clients = field(default_factory=Clients)
    provider: Providers = field(default_factory=Providers)
    pir: Pir = field(default_factory=Pir)
    packet: Packets = field(default_factory=Packets)
    limits: Limits = field(default_factory=Limits)
    testbed: Testbed = field(default_factory=Testbed)

    def __post_init__(self) -> None:
        if self.mix.key_epoch_s < self.routing.epoch_s:
            raise ValueError("mix.key_epoch_s cannot be shorter than routing.epoch_s")
        if self.query_interval_s > self.routing.epoch_s / 2:
            raise ValueError("pir.interval_s cannot be more than half of routing.epoch_s")
        self._check_rounds()

    def _check_rounds(self) -> None:
        parts = self.paths.strategy == "chains", self.in_rounds, self.traffic.policy == "rounds"
        if any(parts) and not all(parts):
            raise ValueError(
                'paths.strategy = "chains", mix.strategy = "rounds" and traffic.policy = "rounds" '
                "work only together, as --design rounds sets them"
            )
        unfit = {
            "traffic.strict and traffic.cover": not self.traffic.unlinkable,
            "paths.mixes to be a number above 1": self.paths.fewest_mixes < 2,
            'mix.delays = "uniform"': self.mix.delays != "uniform",
            "mix.min_buffer = 1": self.mix.min_buffer > 1,
            "mix.share to be unset": self.mix.share is not None,
        }
        if self.in_rounds and (needs := [what for what, lacking in unfit.items() if lacking]):
            raise ValueError(f"chains and rounds need {needs[0]}")

    @property
    def in_rounds(self) -> bool:
        return self.mix.strategy == "rounds"

    @property
    def sender_rate(self) -> float:
        """In rounds every sender has this rate, a provider as well as a client that routes."""
        return self.client_packet_rate if self.client.routing == "client" else self.traffic.rate

    @property
    def typical_mixes(self) -> int:
        """On one path. A packet has room for about twice the usual route."""
        if self.paths.mixes != "all":
            return self.paths.mixes
        if self.paths.strategy == "walk":
            return self.paths.length
        return (self.packet.route_hops or _USUAL_ROUTE_HOPS) // 2

    @property
    def typical_transit_s(self) -> float:
        """A time within which most packets cross the network."""
        per_mix_s = 2 * self.mix.delay_s * (2 if self.mix.delays == "centrality-long" else 1)
        mixes = self.typical_mixes
        if self.paths.mixes == "all":  # So many delays even out: the mean, and two deviations.
            per_mix_s *= min(0.5 + 1 / math.sqrt(mixes), 1)
        return 0.3 + mixes * (per_mix_s + self.mix.extra_hold_s)

    @property
    def route_life_s(self) -> float:
        """How long routes outlast their epoch: a packet, a wait and the reply must fit in."""
        return max(15.0, math.ceil(MAX_SKEW_S + 4 * self.typical_transit_s))

    @property
    def query_interval_s(self) -> float:
        return self.pir.interval_s or self.routing.epoch_s / 8

    @property
    def client_packet_rate(self) -> float:
        return self.client.packet_rate or self.traffic.rate / 2
