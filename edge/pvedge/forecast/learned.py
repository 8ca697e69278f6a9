"""Everything that the device learns from night to night."""

from dataclasses import asdict, dataclass, field
from typing import Any

from pvedge.arrays import Array, pack, unpack
from pvedge.forecast.blend import Blend
from pvedge.forecast.experience import Experience
from pvedge.forecast.intervals import Intervals
from pvedge.forecast.live import usual_gains
from pvedge.forecast.members.forest import Forest
from pvedge.forecast.members.linear import LinearMembers
from pvedge.solar.curve import Curve

LEARNED_FORMAT = 2
"""Adds the curve's mounts. Without any, format 1 is written, which every device reads."""


@dataclass(frozen=True)
class Learned:
    end_day: int
    """The first solar day that has not been learned from."""
    curve: Curve
    linear: LinearMembers = field(default_factory=LinearMembers)
    experience: Experience = field(default_factory=Experience)
    blend: Blend = field(default_factory=Blend)
    intervals: Intervals = field(default_factory=Intervals)
    live_gains: Array = field(default_factory=usual_gains)
    forest_rows: Array | None = None
    forest: Forest | None = None
    importance: list[list[float]] = field(default_factory=list)
    """Per refit of the forest: the day, then each network's importance."""
    health: dict[str, Any] = field(default_factory=dict)
    basis: str = ""
    """What it was learned under: the bundle, the site file's arrays, the imports."""

    def to_bytes(self) -> bytes:
        stored = asdict(self)
        if not self.curve.mounts:
            del stored["curve"]["mounts"]
        return pack({"format": LEARNED_FORMAT if self.curve.mounts else 1} | stored)

    @classmethod
    def from_bytes(cls, content: bytes) -> "Learned":
        stored = unpack(content)
        if stored.pop("format", None) not in (1, LEARNED_FORMAT):
            raise ValueError("learned state of an unknown format")
        parts: dict[str, Any] = {
            "curve": Curve.from_dict(stored["curve"]),
            "linear": LinearMembers(**stored["linear"]),
            "experience": Experience(**stored["experience"]),
            "blend": Blend(**stored["blend"]),
            "intervals": Intervals(**stored["intervals"]),
            "forest": stored["forest"] and Forest(**stored["forest"]),
        }
        return cls(**stored | parts)
