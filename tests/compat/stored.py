"""Unpacks a release's record, and describes what it holds in terms that outlast its formats."""

import json
import tarfile
from pathlib import Path

from orbitmix.deploy.testbed import Testbed
from orbitmix.settings.constellation import topology_of

RELEASES = sorted(Path(__file__).with_name("releases").iterdir())
FIRST = Path(__file__).with_name("releases") / "0.1.0"


def restore(release, name, folder, record="stored"):
    """One of the record's folders, and what is expected of it."""
    with tarfile.open(release / f"{record}.tar.xz") as archive:
        for member in archive:
            if member.isfile() and member.name.startswith(f"{name}/"):
                (path := folder / member.name).parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(archive.extractfile(member).read())
    return folder / name, json.loads((release / f"{record}.json").read_text())[name]


def sky_of(testbed):
    """Satellites, links and providers' places, at a time when the link rule cuts two."""
    topology = topology_of(testbed.roster, testbed.settings, testbed.folder)
    snapshot = topology.at(topology.constellation.start_s + 1500)
    return {
        "satellites": list(snapshot.names),
        "links": snapshot.pairs[snapshot.pairs[:, 1] < snapshot.satellites].tolist(),
        "sites": {s.name: [round(s.lat_deg, 2), round(s.lon_deg, 2)] for s in snapshot.sites},
    }


def members_of(folder):
    """Whom the operator's folder can reach, and who runs from each host's."""
    return {
        "addresses": {each.name: list(each.peer.address) for each in Testbed(folder).everyone},
        "hosts": {
            host.name: [each.name for each in Testbed(host).daemons]
            for host in sorted(folder.glob("hosts/*"))
        },
    }
