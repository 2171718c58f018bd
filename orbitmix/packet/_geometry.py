"""Every size in the packet format, derived from four settings."""

from dataclasses import dataclass, field

from orbitmix.errors import InputError

from ._layers import Layers

NODE_LIMIT = 65_000  # Node ids are below this.
NODE_BYTES = 2
POINT_BYTES = 32
MAC_BYTES = 16

LINK_HEADER_BYTES = 4
LINK_NONCE_BYTES = 12
EPOCH_BYTES = 1
LABEL_BYTES = 4
DELAY_BYTES = 3
TAG_BYTES = 17
FINAL_MARK = 0xFF  # The first byte of the final hop's routing.
FINAL_ROUTING_BYTES = 1 + TAG_BYTES
CANARY_BYTES = 16
REPLY_KEY_BYTES = 16

MAX_SEGMENT_HOPS = (255 - DELAY_BYTES) // NODE_BYTES  # One byte gives a hop's routing length.
MAX_DATAGRAM_BYTES = 65_507  # UDP over IPv4.
MIN_BYTES_BESIDE_REPLY_BLOCK = 64


@dataclass(frozen=True, slots=True)
class Geometry:
    """The shape that all packets in one network share.

    A route has at most `mixes` mixes and `route_hops` links, of which at most `segment_hops` lie
    between one Sphinx hop and the next.
    """

    datagram_bytes: int = 1232
    mixes: int = 3
    segment_hops: int = 40
    route_hops: int = 72
    layers: Layers | None = field(default=None, repr=False, compare=False)
    """What stands in for Sphinx's cryptography. Only a simulation has any."""

    frame_bytes: int = field(init=False, repr=False)
    beta_bytes: int = field(init=False, repr=False)
    header_start: int = field(init=False, repr=False)
    header_bytes: int = field(init=False, repr=False)
    payload_start: int = field(init=False, repr=False)
    payload_bytes: int = field(init=False, repr=False)
    message_bytes: int = field(init=False, repr=False)
    reply_block_bytes: int = field(init=False, repr=False)

    def __post_init__(self) -> None:
        self._check_settings()
        frame = self.datagram_bytes - LINK_HEADER_BYTES - LINK_NONCE_BYTES - MAC_BYTES
        # The first segment, of one link or more, travels in the stack and not in the header.
        beta = (
            self.mixes * (1 + DELAY_BYTES + MAC_BYTES)
            + (self.route_hops - 1) * NODE_BYTES
            + (1 + FINAL_ROUTING_BYTES)
        )
        header = POINT_BYTES + MAC_BYTES + beta
        header_start = EPOCH_BYTES + (self.segment_hops + 1) * LABEL_BYTES
        payload = frame - header_start - header
        sizes = {
            "frame_bytes": frame,
            "beta_bytes": beta,
            "header_start": header_start,
            "header_bytes": header,
            "payload_start": header_start + header,
            "payload_bytes": payload,
            "message_bytes": payload - CANARY_BYTES,
            "reply_block_bytes": EPOCH_BYTES + REPLY_KEY_BYTES + 1 + NODE_BYTES + header,
        }
        for name, size in sizes.items():
            object.__setattr__(self, name, size)

        missing = self.reply_block_bytes + MIN_BYTES_BESIDE_REPLY_BLOCK - self.message_bytes
        if missing > 0:
            raise InputError(
                f"datagram_bytes = {self.datagram_bytes} leaves too little room for a message: "
                f"raise it to {self.datagram_bytes + missing}, or lower mixes ({self.mixes}), "
                f"segment_hops ({self.segment_hops}) or route_hops ({self.route_hops})"
            )

    def _check_settings(self) -> None:
        if self.datagram_bytes > MAX_DATAGRAM_BYTES:
            raise InputError(
                f"datagram_bytes must be at most {MAX_DATAGRAM_BYTES}, not {self.datagram_bytes}"
            )
        if self.mixes < 0:
            raise InputError(f"mixes must be 0 or more, not {self.mixes}")
        if not 1 <= self.segment_hops <= MAX_SEGMENT_HOPS:
            raise InputError(
                f"segment_hops must be from 1 to {MAX_SEGMENT_HOPS}, not {self.segment_hops}"
            )
        if self.route_hops <= self.mixes:
            raise InputError(
                f"route_hops must be more than mixes ({self.mixes}), not {self.route_hops}"
            )
