"""SunSpec inverters: models 101-103, 111-113 and 701, and 160 for the PV side of hybrids."""

from collections.abc import Callable
from typing import NamedTuple

from pvedge_bridge import settings
from pvedge_bridge.meters.modbus import Line, NoSuchRegister, decode
from pvedge_bridge.meters.values import watts
from pvedge_bridge.reading import ASLEEP, BadReply, DriverError, Reading, State

MARKER = [0x5375, 0x6E53]
BASES = (40000, 0, 50000)
END = 0xFFFF
MPPT = 160
_MAX_MODELS = 100
_MPPT_HEAD, _MPPT_MODULE, _MPPT_SCALE, _MPPT_POWER = 10, 20, 4, 11

Read = Callable[[int, int], list[int]]


class Layout(NamedTuple):
    """Offsets from the model's id."""

    kind: str
    power: int
    scale: int | None
    state: int
    throttled: int
    idle: tuple[int, ...]


LAYOUTS = {
    **dict.fromkeys((101, 102, 103), Layout("int16", 14, 15, 38, 5, (1, 2, 8))),
    **dict.fromkeys((111, 112, 113), Layout("float32", 22, None, 48, 5, (1, 2, 8))),
    701: Layout("int16", 10, 116, 4, 4, (0, 1, 7)),
}


def find_models(read: Read) -> dict[int, tuple[int, int]]:
    """Each model's address and length, id and length included."""
    for base in BASES:
        try:
            if read(base, 2) == MARKER:
                break
        except NoSuchRegister:
            continue
    else:
        raise BadReply("no SunSpec marker at 40000, 0 or 50000; check the unit (SMA uses 126)")
    models: dict[int, tuple[int, int]] = {}
    address = base + 2
    for _ in range(_MAX_MODELS):
        try:
            model, length = read(address, 2)
        except NoSuchRegister:  # some devices leave out the end marker
            break
        if model in (END, 0):
            break
        models.setdefault(model, (address, length + 2))
        address += length + 2
    return models


def _scaled(value: float | None, block: list[int], offset: int | None) -> float | None:
    if value is None or offset is None:
        return value
    exponent = decode(block[offset:], "int16")
    if exponent is None and value == 0:
        return 0.0
    if exponent is None or abs(exponent) > 10:
        raise BadReply("the inverter gave power without a usable scale factor")
    return value * 10.0**exponent


def _module_power(read: Read, place: tuple[int, int], modules: list[int]) -> float | None:
    address, length = place
    if not 1 <= min(modules) <= max(modules) <= (length - _MPPT_HEAD) // _MPPT_MODULE:
        raise BadReply(f"the inverter does not have all of the modules {modules}")
    offsets = [_MPPT_HEAD + _MPPT_MODULE * (number - 1) + _MPPT_POWER for number in modules]
    block = read(address, max(offsets) + 1)
    powers = [_scaled(decode(block[at:], "uint16"), block, _MPPT_SCALE) for at in offsets]
    return None if all(power is None for power in powers) else sum(p or 0.0 for p in powers)


def read_power(read: Read, models: dict[int, tuple[int, int]], modules: list[int]) -> Reading:
    """A value and its scale come from one request: scales change while an inverter runs."""
    found = next((model for model in LAYOUTS if model in models), None)
    if found is None and MPPT not in models:
        raise BadReply(f"no inverter model among the SunSpec models {sorted(models)}")
    power, state, layout = None, None, None
    if found:
        layout, (address, length) = LAYOUTS[found], models[found]
        block = read(address, min(length, max(layout.scale or 0, layout.state) + 1))
        if block[0] != found:
            raise BadReply("the inverter's SunSpec map has changed")
        power = _scaled(decode(block[layout.power :], layout.kind), block, layout.scale)
        state = decode(block[layout.state :], "uint16")
    if modules or not found:
        if MPPT not in models:
            raise BadReply("'modules' needs SunSpec model 160, which the inverter lacks")
        count = (models[MPPT][1] - _MPPT_HEAD) // _MPPT_MODULE
        power = _module_power(read, models[MPPT], modules or [*range(1, max(count, 1) + 1)])
    if power is None or (layout and state in layout.idle and power <= 0):
        return ASLEEP
    throttled = layout and state == layout.throttled
    return Reading(watts(power), State.CURTAILED if throttled else State.PRODUCING)


class SunSpecMeter:
    def __init__(self, table: settings.SunSpec) -> None:
        self._line, self._modules = Line(table), table.modules
        self._models: dict[int, tuple[int, int]] = {}

    def read(self) -> Reading:
        try:
            self._models = self._models or find_models(self._line.read)
            return read_power(self._line.read, self._models, self._modules)
        except DriverError:
            # A firmware update can move the models.
            self._models = {}
            raise

    def close(self) -> None:
        self._line.close()
