"""Several inverters as one."""

from pvedge_bridge.reading import Meter, Reading, State


class MeterGroup:
    def __init__(self, meters: list[Meter]) -> None:
        self._meters = meters

    def read(self) -> Reading:
        """The sum. If one inverter is silent this raises: a gap, never a low total."""
        readings = [meter.read() for meter in self._meters]
        states = {reading.state for reading in readings}
        state = next(s for s in (State.CURTAILED, State.PRODUCING, State.ASLEEP) if s in states)
        return Reading(sum(reading.value for reading in readings), state)

    def close(self) -> None:
        for meter in self._meters:
            meter.close()
