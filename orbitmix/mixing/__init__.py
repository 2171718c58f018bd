"""What a mix does: delay packets, refuse replays, and notice when loops go missing."""

from ._pools import DELAY_CAP_IN_MEANS, Pools, draw_delay_s

__all__ = ["DELAY_CAP_IN_MEANS", "Pools", "draw_delay_s"]
