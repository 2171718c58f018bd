"""Settings, the roster of a network's members, and each daemon's own configuration and keys."""

from ._config import (
    CONFIG_FILE,
    LOCK_FILE,
    ROSTER_FILE,
    SECRET_FILE,
    SETTINGS_FILE,
    SUPERVISOR_VARIABLE,
    TRACKS_FILE,
    Config,
    ConfigFile,
    client_code,
    geometry_of,
    load_config,
    load_configs,
    reach_hops,
    read_config_file,
    read_settings,
)
from ._designs import DESIGNS, default_design, design_of
from ._files import convert, make_settings, parse_assignments, read_toml, to_toml
from ._keys import Secrets
from ._public import PublicSettings
from ._roster import Member, Role, Roster, read_roster
from ._schema import MAX_SKEW_S, MIB, Fec, Limits, LinkSettings, Mixing, Paths, Settings, hash_token
