"""How a core gets the stand-ins: no file or setting can ask for them."""

from dataclasses import fields, replace
from functools import cached_property
from typing import Self

from orbitmix.noise import StaticKey
from orbitmix.packet import Geometry
from orbitmix.settings import Config, geometry_of

from ._plain_noise import PlainKey
from ._plain_sphinx import PLAIN_LAYERS


class PlainConfig(Config):
    @classmethod
    def of(cls, config: Config) -> Self:
        return cls(*(getattr(config, each.name) for each in fields(config)))

    @cached_property
    def geometry(self) -> Geometry:
        return replace(geometry_of(self.settings), layers=PLAIN_LAYERS)

    def static_key(self, secret: bytes) -> StaticKey:
        return PlainKey(secret)
