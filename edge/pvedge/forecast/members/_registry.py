"""Every member of the blend, once. The trainer's `forecast/_recipes.py` says how each is fitted."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pvedge.arrays import Array
from pvedge.forecast.features import Windows
from pvedge.forecast.members import Member, _inputs, _served, trained
from pvedge.forecast.members.trained import Open

Settings = dict[str, Any]


@dataclass(frozen=True)
class Kind:
    name: str
    inputs: Callable[[Windows, Settings], Array]
    """What its models are given, in training and on the device alike."""
    load: Callable[[Settings, Open], Member]
    prior: float = 1.0
    """Its weight in the blend before any evidence, against the other learned members'."""
    first_load: Callable[[Settings, Open], Member] | None = None
    """Where the member has changed, how to load it from a bundle of version 0.1."""
    since_first_release: bool = False
    """Whether a device of version 0.1 can run it as it is trained now."""

    def open(self, settings: Settings, open_model: Open) -> Member:
        earlier = self.first_load if "version" not in settings else None
        return (earlier or self.load)(settings, open_model)


KINDS = {
    kind.name: kind
    for kind in (
        Kind("ensemble", _inputs.table, trained.StackedEnsemble, since_first_release=True),
        Kind("lightgbm", _inputs.table, trained.QuantileTrees, 2.0, since_first_release=True),
        Kind("embedding", _inputs.embedded, trained.EmbeddingNetwork, since_first_release=True),
        Kind("lstm", _inputs.half_hourly_air, _served.Lstm, 0.2, trained.Lstm),
        Kind("solarpredictor", _inputs.day, _served.SolarPredictor, 1.0, trained.SolarPredictor),
        Kind("bernstein", _inputs.anchored_table, _served.BernsteinNetwork, 2.0),
    )
}
