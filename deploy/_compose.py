"""Writes a testbed as a compose file that `docker compose up` and `docker stack deploy` both take.

Each daemon is a service, found by its name. Its files reach it as secrets, which the image's entry
point links into the volume that holds its state.
"""

import re
import unicodedata
from pathlib import Path
from typing import Any

from orbitmix.cli.terminal import note
from orbitmix.settings import CONFIG_FILE
from orbitmix.storage import write_whole

from ._placement import Place, relocate
from .testbed import CLIENTS_FILE, COMPOSE_FILE, OPERATOR_FILE, PUBLIC_MODE, Daemon, Testbed

_CONTAINERS = "containers"
_OPERATOR = "operator"
_SWARM_SECRET_BYTES = 500 * 1024


def write_compose(testbed: Testbed) -> None:
    import yaml

    root = testbed.folder / _CONTAINERS
    root.mkdir(mode=0o700)
    (root / _OPERATOR).mkdir()
    roles: dict[str, str] = {}

    def place_of(daemon: Daemon) -> Place:
        name = _service_name(daemon, {*roles, _OPERATOR, "localhost"})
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
        service["volumes"] = [f"{name}:/data"]
        service["secrets"] = [{"source": key, "target": path.name} for key, path in files.items()]
        secrets |= files
    document = {
        "services": services,
        "networks": {"default": {"internal": True}},
        "volumes": {name: {} for name in services},
        "secrets": {key: _secret(path, testbed.folder) for key, path in secrets.items()},
    }
    text = yaml.safe_dump(document, sort_keys=False, default_flow_style=None, width=100)
    write_whole(testbed.folder / COMPOSE_FILE, text.encode(), PUBLIC_MODE)


def _service_name(daemon: Daemon, taken: set[str]) -> str:
    """A DNS label as near to the daemon's name as can be."""
    plain = unicodedata.normalize("NFKD", daemon.name).encode("ascii", "ignore").decode()
    name = re.sub(r"[^a-z0-9]+", "-", plain.lower())[:40].strip("-")
    if not name[:1].isalpha():  # A resolver would take digits for an address.
        name = f"{daemon.role}-{name}".strip("-")
    free, number = name, 1
    while free in taken:
        number += 1
        free = f"{name}-{number}"
    return free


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


def _secret(path: Path, folder: Path) -> dict[str, str]:
    # Compose mounts the file as it is, for another user to read. The folder above keeps it private.
    path.chmod(PUBLIC_MODE)
    if path.stat().st_size > _SWARM_SECRET_BYTES:
        note(f"warning: {path.name} is too large for `docker stack deploy`; compose takes it")
    return {"file": f"./{path.relative_to(folder)}"}
