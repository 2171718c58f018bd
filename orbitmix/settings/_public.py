"""The `[public]` table of a provider's own config.toml. docs/guides/public-traffic.md explains it.

It is not among the network's settings, so nobody else can open a provider's way in or aim its way
out.
"""

from ipaddress import ip_address, ip_network
from typing import Annotated

from msgspec import Meta, Struct

from orbitmix.errors import quoted

_Port = Annotated[int, Meta(ge=1, le=65_535)]


class PublicSettings(Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    port: _Port
    """The UDP port on which a provider takes public datagrams in, and from which it hands them
    out."""
    senders: tuple[str, ...] = ("127.0.0.0/8", "::1")
    """The addresses and networks that may send to that port."""
    share: Annotated[float, Meta(ge=0.01, le=0.8)] = 0.5
    """The largest share of packets, not counting loops, that public datagrams may take."""
    queue: Annotated[int, Meta(ge=1, le=1000)] = 32
    """Datagrams that can wait for a slot. None waits more than 10 s."""
    out_host: str = "127.0.0.1"
    """The IP address to which datagrams are handed out."""
    out_port: _Port | None = None
    """The UDP port there. Unset, none is handed out."""
    providers: tuple[str, ...] | None = None
    """The providers whose datagrams are handed out. Unset, all."""

    def __post_init__(self) -> None:
        for sender in self.senders:
            try:
                ip_network(sender)
            except ValueError:
                raise ValueError(
                    "public.senders takes addresses, and networks such as 192.0.2.0/24, "
                    f"not {quoted(sender)}"
                ) from None
        try:
            host = ip_address(self.out_host)
        except ValueError:
            host = None
        if host is None or host.is_unspecified or host.is_multicast:
            raise ValueError(
                f"public.out_host must be one machine's IP address, not {quoted(self.out_host)}"
            )
        if self.out_port == self.port:
            raise ValueError(
                "public.out_port cannot be public.port: the way out could lead back in"
            )
