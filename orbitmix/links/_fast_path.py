"""What a link layer and a mix ask of a fast path."""

from collections import Counter

from ._link import Link


class LinkFastPath:
    """This one takes no frame. `compiled.fast_path` has the one that a busy mixnode uses."""

    def review(self, link: Link) -> None:
        """Must hear of every change to the link's session, delay, or being up or perfect."""

    def send(self, node: int, peer: int, frame: bytes, leave_s: float) -> bool:
        """Holds a frame for its link's delay, then seals and sends it. False if it will not."""
        return False

    def pool(self, mix: int, frame: bytes, delay_s: float, since_s: float) -> bool:
        """Holds a frame for its mix's delay, and then launches it. False if it will not."""
        return False

    def pool_sizes(self) -> Counter[int]:
        return Counter()
