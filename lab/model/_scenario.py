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
    seconds: Annotated[float, Meta(ge=1, le=7200)] = 300.0
    seed: Annotated[int, Meta(ge=0)] = 0
    spread_s: Annotated[float, Meta(ge=0, le=1e6)] = 7200.0
    frozen: bool = False
    message_rate: _Rate = 0.5
    public_rate: _Rate = 0.0
    corrupt: Annotated[float, Meta(ge=0, le=1)] = 0.0
    attack: Literal["random", "targeted"] = "random"
    observer: bool | str = False
    compiled: bool = True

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
    settings = make_settings(_DEFAULTS, *shared, origin=origin)
    if settings.mix.is_own or settings.traffic.is_own:
        raise InputError(
            "the lab's model has only the built-in mixing disciplines and slot policies: "
            "run your own with `orbitmix simulate`"
        )
    return Scenario(settings, convert({"lab": own}, Scenario, origin).lab)
