"""One epoch as a sender knows it: the document, and the trees looked up so far."""

from itertools import islice

from orbitmix.errors import PeerError
from orbitmix.routes import Routes, Tree, tree_bytes, unpack_links, unpack_tree
from orbitmix.settings import Config, reach_hops

from ._audit import audit
from ._chains import Chain, chains_of
from ._document import Certified


class Epoch:
    def __init__(self, certified: Certified, config: Config) -> None:
        """Raises PeerError for a document that does not pass the audit."""
        self.certified = certified
        self.document = document = certified.document
        self._fewest_mixes = audit(document, config)
        self._reach = reach_hops(config.settings)
        self.keys = {n: each.key for n, each in zip(document.nodes, document.keys, strict=True)}
        self.record_of = {node: record for record, node in enumerate(document.nodes)}
        satellites = len(config.roster.satellites)
        delays_s = zip(document.nodes, document.mean_delay_s, strict=True)
        means_s = {node: mean_s for node, mean_s in delays_s if node < satellites}
        links = unpack_links(document.links) if config.settings.paths.needs_links else None
        self.routes = Routes(satellites, means_s, links)
        self.providers = frozenset(node for node in document.nodes if node >= satellites)
        self.chains = chains_of(document, config)
        self.refused: set[int] = set()
        """The providers whose trees reach too few mixes."""

    def chain_of(self, round_number: int) -> Chain:
        return self.chains[round_number % len(self.chains)]

    def learn(self, records: range | list[int], data: bytes) -> None:
        """Takes in `data`, which holds these records one after another."""
        satellites, nodes = self.routes.satellites, self.document.nodes
        size, refused_before = tree_bytes(satellites), len(self.refused)
        if len(data) < len(records) * size:
            raise PeerError("bad_records")
        for at, root in enumerate(nodes[record] for record in records):
            if root in self.routes.trees or root in self.refused:
                continue  # Spare lookups bring the same ones again.
            tree = unpack_tree(data[at * size : (at + 1) * size], satellites)
            if root >= satellites and self._narrows_the_choice(tree):
                self.refused.add(root)
            else:
                self.routes.add(root, tree)
        if len(self.refused) > refused_before:
            raise PeerError("mixes_unreachable")

    def _narrows_the_choice(self, tree: Tree) -> bool:
        """A tree that reaches no mix at all is that of a provider with nothing in sight.

        Walks keep to the links that the document lists, so a tree counts only if it does too.
        """
        if not self.routes.lists_links_of(tree):
            return True
        reached = (mix for mix in self.routes.mixes if self._reaches(tree, mix))
        return 0 < len(list(islice(reached, self._fewest_mixes))) < self._fewest_mixes

    def _reaches(self, tree: Tree, satellite: int) -> bool:
        """A route that is too long for a packet is as good as none."""
        for _ in range(self._reach):
            if (parent := tree[satellite]) in (satellite, self.routes.satellites):
                return parent == satellite
            satellite = parent
        return False
