"""The steps of Sphinx that take its time. `compiled` can put its own in their place."""

from . import _onion, _primitives


class _Steps:
    def __init__(self) -> None:
        self.x25519 = _primitives.x25519
        self.derive_hop_keys = _onion.derive_hop_keys
        self.seal_beta = _onion.seal_beta
        self.peel = _onion.peel
        self.add_layers = _onion.add_layers
        self.lioness_encrypt = _onion.lioness_encrypt
        self.lioness_decrypt = _onion.lioness_decrypt


steps = _Steps()
