"""Exactly-once delivery over a lossy network, inside a steady stream of cover."""

from ._stripes import Stripes, chunks_to_send

__all__ = ["Stripes", "chunks_to_send"]
