"""Writes a testbed as a compose file that `docker compose up` and `docker stack deploy` both take.

Each daemon is a service, found by its name. Its files reach it as secrets, which the image's entry
point links into the volume that holds its state.
"""

import hashlib
import re
import unicodedata
from itertools import chain, count
from pathlib import Path
from typing import Any

from orbitmix.cli.terminal import note
from orbitmix.settings import CONFIG_FILE
from orbitmix.storage import write_whole

from ..testbed import CLIENTS_FILE, COMPOSE_FILE, OPERATOR_FILE, PUBLIC_MODE, Daemon, Testbed
from ._placement import Place, relocate

_CONTAINERS = "containers"
_OPERATOR = "operator"
_NAME_LETTERS = 40
_SWARM_SECRET_BYTES = 500 * 1024
# Every container's /etc/hosts has these, so they would never lead to a service.
_LOCAL_NAMES = {"localhost"} | {
    f"ip6-{name}"
    for name in ("localhost", "loopback", "localnet", "mcastprefix", "allnodes", "allrouters")
}


def write_compose(testbed: Testbed) -> None:
    root = testbed.folder / _CONTAINERS
    root.mkdir(mode=0o700)
    (root / _OPERATOR).mkdir()
    roles: dict[str, str] = {}

    def place_of(daemon: Daemon) -> Place:
        name = _service_name(daemon, {*roles, _OPERATOR, *_LOCAL_NAMES})
        roles[name] = daemon.role
        return Place(name, "0.0.0.0", root / name, ".")

    relocate(testbed, place_of)
    for name in OPERATOR_FILE, CLIENTS_FILE:
        (testbed.folder / name).rename(root / _OPERATOR / name)
    services = {name: _daemon(role) for name, role in roles.items()} | {_OPERATOR: _operator()}
    secrets: dict[str, Path] = {}
    for name, service in services.items():
        own = {f"{name}.{path.name}": path for path in sorted((root / name).iterdir())}
        files = own | {path.name: path for path in testbed.public_files}
        # Spelled out, since Docker reads `a:/data` as a path on the drive A.
        service["volumes"] = [{"type": "volume", "source": name, "target": "/data"}]
        service["secrets"] = [{"source": key, "target": path.name} for key, path in files.items()]
        secrets |= files
    document = {
        "services": services,
        "networks": {"default": {"internal": True}},
        "volumes": {name: {} for name in services},
        "secrets": {key: _secret(key, path, testbed) for key, path in secrets.items()},
    }
    write_whole(testbed.folder / COMPOSE_FILE, _to_yaml(document).encode(), PUBLIC_MODE)


def _to_yaml(document: dict[str, Any]) -> str:
    import yaml

    class Dumper(yaml.SafeDumper):
        """Quotes the names y and n too, which are booleans to the YAML 1.1 of older Dockers."""

    dumper: Any = Dumper
    dumper.add_implicit_resolver("tag:yaml.org,2002:bool", re.compile("^[yn]$"), "yn")
    return yaml.dump(document, None, Dumper, sort_keys=False, default_flow_style=None, width=100)


def _service_name(daemon: Daemon, taken: set[str]) -> str:
    """A DNS label as near to the daemon's name as can be."""
    plain = unicodedata.normalize("NFKD", daemon.name).encode("ascii", "ignore").decode()
    name = re.sub(r"[^a-z0-9]+", "-", plain.lower())[:_NAME_LETTERS].strip("-")
    if not name[:1].isalpha():  # A resolver would take digits for an address.
        name = f"{daemon.role}-{name}"[:_NAME_LETTERS].strip("-")
    numbered = chain([name], (f"{name}-{number}" for number in count(2)))
    # Compose takes x-… for an extension of its format.
    return next(free for each in numbered if (free := re.sub("^x-", "x", each)) not in taken)


def _service(*command: str) -> dict[str, Any]:
    return {
        "image": "${ORBITMIX_IMAGE:-orbitmix}",
        "command": list(command),
        "restart": "unless-stopped",
        "cap_drop": ["ALL"],
        # A name must lead to the container itself, not to a load balancer. Swarm restarts anyway.
        "deploy": {"endpoint_mode": "dnsrr"},
    }


def _daemon(role: str) -> dict[str, Any]:
    # It cannot wait for the daemon to be ready: Swarm gives a container its name only once it is
    # healthy, so the daemons would wait for one another forever.
    check = {
        "test": ["CMD", "orbitmix", "health", "--config", CONFIG_FILE],
        "interval": "30s",
        "timeout": "30s",
        "start_period": "120s",
    }
    return _service("orbitmix", role, "--config", CONFIG_FILE) | {"healthcheck": check}


def _operator() -> dict[str, Any]:
    """Only waits, for `exec` to run `status` and `fault` beside the operator's key."""
    return _service("sleep", "infinity") | {"stop_signal": "SIGKILL"}


def _secret(key: str, path: Path, testbed: Testbed) -> dict[str, str]:
    # Compose mounts the file as it is, for another user to read. The folder above keeps it private.
    path.chmod(PUBLIC_MODE)
    if path.stat().st_size > _SWARM_SECRET_BYTES:
        note(f"warning: {path.name} is too large for `docker stack deploy`; compose takes it")
    # Swarm cannot change a secret, so edited files need new names. Those have at most 64 letters,
    # and all stacks share them.
    unique = hashlib.sha256(testbed.roster.signing_key + key.encode()).hexdigest()[:8]
    return {
        "file": f"./{path.relative_to(testbed.folder)}",
        "name": f"{key[:32]}-{unique}-${{ORBITMIX_REVISION:-0}}",
    }
