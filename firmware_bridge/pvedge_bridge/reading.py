"""What every driver gives, and how it fails."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Protocol


class DriverError(Exception):
    """The message names the cause, and never holds a secret."""


class Unreachable(DriverError):
    """No answer."""


class BadReply(DriverError):
    """An answer that cannot be used."""


class NotReady(DriverError):
    """Nothing is wrong, but there is no value yet."""


class State(StrEnum):
    PRODUCING = "producing"
    CURTAILED = "curtailed"
    ASLEEP = "asleep"
    """The device answers, and says that it is not producing."""


@dataclass(frozen=True)
class Reading:
    value: float
    """In W, or in W/m² from a pyranometer."""
    state: State = State.PRODUCING


ASLEEP = Reading(0.0, State.ASLEEP)


class Meter(Protocol):
    """An inverter, a pyranometer or an export meter. It is only ever read."""

    def read(self) -> Reading: ...

    def close(self) -> None: ...
