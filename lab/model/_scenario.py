"""What a run is given: the daemons' settings, and a `lab` section for users and adversaries."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct, field
from msgspec.structs import force_setattr, replace

from orbitmix.errors import InputError
from orbitmix.plugins import OBSERVER
from orbitmix.settings import Settings, convert, make_settings

# Stated in full, so that experiments do not move with the daemons' defaults.
_DEFAULTS = {
    "links": {"retries": 0, "reroute": False},
    "traffic": {"rate": 5.0, "strict": False},
    "paths": {"strategy": "waypoint", "mixes": 3},
    "mix": {
        "strategy": "exponential",
        "delays": "uniform",
        "delay_s": 0.2,
        "share": 1.0,
        "min_buffer": 1,
    },
}

MAX_PROVIDERS = 5000
_QUOTED = {"true": True, "1": True, "false": False, "0": False}

_Rate = Annotated[float, Meta(ge=0, le=20_000)]


class Lab(Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    providers: Annotated[int, Meta(ge=2, le=MAX_PROVIDERS)] = 50
    """Placed at random, unless you give sites."""
    seconds: Annotated[float, Meta(ge=1, le=7200)] = 300.0
    """The length of a run. Some experiments have their own default."""
    seed: Annotated[int, Meta(ge=0)] = 0
    """With the run's number, it decides all that is random."""
    spread_s: Annotated[float, Meta(ge=0, le=1e6)] = 7200.0
    """Runs start up to this long after `time.start`."""
    frozen: bool = False
    """Holds the links still."""
    message_rate: _Rate = 0.5
    """Messages a second from each provider."""
    public_rate: _Rate = 0.0
    """Public packets a second from each provider, on top of `traffic.rate`."""
    corrupt: Annotated[float, Meta(ge=0, le=1)] = 0.0
    """The share of satellites that the adversary runs."""
    attack: Literal["random", "targeted"] = "random"
    """Which those are: `random`, or `targeted` for the highest pool entropy."""
    observer: bool | str = False
    """Runs the built-in observer, or your own function."""
    compiled: bool = True
    """False is far slower, and lets a debugger in."""

    def __post_init__(self) -> None:
        if isinstance(self.observer, str) and self.observer.lower() in _QUOTED:
            force_setattr(self, "observer", _QUOTED[self.observer.lower()])
        elif isinstance(self.observer, str):
            OBSERVER.check(self.observer)


class Scenario(Struct, frozen=True):
    settings: Settings = field(default_factory=Settings)
    lab: Lab = field(default_factory=Lab)


def lasting(scenario: Scenario, seconds: float) -> Scenario:
    return replace(scenario, lab=replace(scenario.lab, seconds=seconds))


def make_scenario(*tables: Mapping[str, Any], origin: str = "") -> Scenario:
    """The lab's defaults, overridden by each of `tables` in turn."""
    own: Any = {}
    for section in (table["lab"] for table in tables if "lab" in table):
        own = own | section if isinstance(own, dict) and isinstance(section, dict) else section
    shared = [{name: part for name, part in table.items() if name != "lab"} for table in tables]
    if any(map(_asks_for_rounds, shared)):
        raise InputError(
            "the lab's model has no chains and rounds: run them with "
            "`orbitmix simulate --design rounds`, or see the last panel of `orbitmix lab linking`"
        )
    settings = make_settings(_DEFAULTS, *shared, origin=origin)
    if settings.mix.is_own or settings.traffic.is_own:
        raise InputError(
            "the lab's model has only the built-in mixing disciplines and slot policies: "
            "run your own with `orbitmix simulate`"
        )
    return Scenario(settings, convert({"lab": own}, Scenario, origin).lab)


def _asks_for_rounds(table: Mapping[str, Any]) -> bool:
    """Any one of the three settings will do, which alone would get a less helpful error."""
    parts = (
        ("paths", "strategy", "chains"),
        ("mix", "strategy", "rounds"),
        ("traffic", "policy", "rounds"),
    )
    return any(
        isinstance(section := table.get(name), Mapping) and section.get(key) == value
        for name, key, value in parts
    )
