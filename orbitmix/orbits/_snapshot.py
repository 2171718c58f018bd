"""The nodes and links of a network at one time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._earth import LIGHT_KM_S, Floats
from ._sites import Site


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The links at one time. Satellites are nodes 0 to N-1, and sites follow.

    `pairs` is sorted and unique, with the smaller node first. A satellite that SGP4 has lost has no
    links, and latitude and longitude 0. `blocked` counts the listed links that are down because the
    Earth is in their way. `names` are the satellites', and `sites` are where they are at this time.
    """

    time_s: float
    satellites: int
    pairs: NDArray[np.int32]
    length_km: Floats
    lat_deg: Floats
    lon_deg: Floats
    blocked: int = 0
    names: Sequence[str] = field(default=(), repr=False)
    sites: Sequence[Site] = ()

    @property
    def delay_s(self) -> Floats:
        return self.length_km / LIGHT_KM_S

    def nodes(self) -> Iterator[tuple[int, dict[str, Any]]]:
        """Each node with its `name`, `kind` ("satellite" or "site"), `lat_deg` and `lon_deg`."""
        names = self.names or map(str, range(self.satellites))
        places = zip(names, self.lat_deg.tolist(), self.lon_deg.tolist(), strict=True)
        rows = [(name, "satellite", lat_deg, lon_deg) for name, lat_deg, lon_deg in places]
        rows += [
            (site.name, "site", float(site.lat_deg), float(site.lon_deg)) for site in self.sites
        ]
        for node, (name, kind, lat_deg, lon_deg) in enumerate(rows):
            yield node, {"name": name, "kind": kind, "lat_deg": lat_deg, "lon_deg": lon_deg}

    def edges(self) -> Iterator[tuple[int, int, dict[str, Any]]]:
        """Each link's two nodes, with its `delay_s` and `length_km`."""
        rows = zip(self.pairs.tolist(), self.delay_s.tolist(), self.length_km.tolist(), strict=True)
        for (a, b), delay_s, length_km in rows:
            yield a, b, {"delay_s": delay_s, "length_km": length_km}

    def to_networkx(self) -> Any:
        """A `networkx.Graph` of `nodes` and `edges`."""
        try:
            import networkx
        except ImportError:
            raise ImportError(
                "to_networkx() needs NetworkX: pip install 'orbitmix[networkx]'", name="networkx"
            ) from None
        graph = networkx.Graph(time_s=self.time_s)
        graph.add_nodes_from(self.nodes())
        graph.add_edges_from(self.edges())
        return graph
