"""A SunSpec inverter on a real socket or serial line."""

import asyncio
import random
import struct
import threading
from collections.abc import Callable
from typing import Any, Self

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from pvedge_bridge.meters.sunspec import END, LAYOUTS, MARKER
from pvedge_bridge.reading import Reading, State

_LENGTHS = {101: 50, 102: 50, 103: 50, 111: 60, 112: 60, 113: 60, 701: 153}
_FREQUENCY = {101: (16, 17), 102: (16, 17), 103: (16, 17), 701: (18, 115)}
"""Its low word and its scale. In the float models it follows the power."""
_READ_CODES = (3, 4)


def _text(text: str, registers: int) -> list[int]:
    return list(struct.unpack(f">{registers}H", text.encode().ljust(2 * registers, b"\0")))


def sunspec_registers(reading: Reading, model: int = 103) -> list[int]:
    """A whole register map: the common model, then one inverter model."""
    names = _text("pvedge", 16) + _text("Simulator", 16) + _text("", 8) + _text("1", 8)
    common = [1, 66, *names, *_text("0001", 16), 1, 0x8000]
    layout = LAYOUTS[model]
    block = [model, _LENGTHS[model]] + [0] * _LENGTHS[model]
    states = {State.ASLEEP: layout.idle[1], State.CURTAILED: layout.throttled}
    block[layout.state] = states.get(reading.state, layout.throttled - 1)
    # The grid's frequency wanders, also while the power stands still.
    centihertz = random.randint(4995, 5005)
    if layout.scale is None:
        floats = struct.pack(">2f", reading.value, centihertz / 100)
        block[layout.power : layout.power + 4] = struct.unpack(">4H", floats)
    else:
        frequency, frequency_scale = _FREQUENCY[model]
        block[frequency], block[frequency_scale] = centihertz, -2 & 0xFFFF
        # As real inverters do, it changes the scale with the power.
        exponent = next(n for n in range(-1, 8) if abs(reading.value) / 10.0**n < 32000)
        block[layout.power] = round(reading.value / 10.0**exponent) & 0xFFFF
        block[layout.scale] = exponent & 0xFFFF
    return [*MARKER, *common, *block, END, 0]


class ModbusSimulator:
    """Serves whatever `registers` returns at each request, and refuses to be written to."""

    def __init__(
        self,
        registers: Callable[[], list[int]],
        unit: int = 126,
        base: int = 40000,
        port: int = 0,
        device: str | None = None,
    ) -> None:
        self.port = port
        self.function_codes: set[int] = set()
        self._registers, self._unit, self._base, self._device = registers, unit, base, device
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._server: Any = None

    async def _refresh(
        self, code: int, start: int, _address: int, _count: int, current: list[int], _values: Any
    ) -> ExcCodes | None:
        self.function_codes.add(code)
        if code not in _READ_CODES:
            return ExcCodes.ILLEGAL_FUNCTION
        fresh = self._registers()
        current[self._base - start : self._base - start + len(fresh)] = fresh
        return None

    async def _serve(self) -> None:
        block = SimData(self._base, values=self._registers(), datatype=DataType.REGISTERS)
        device = SimDevice(self._unit, [block], action=self._refresh)
        if self._device:
            self._server = ModbusSerialServer(device, port=self._device, baudrate=9600)
        else:
            self._server = ModbusTcpServer(device, address=("127.0.0.1", self.port))
        await self._server.serve_forever(background=True)
        if not self._device:
            self.port = self._server.transport.sockets[0].getsockname()[1]

    def __enter__(self) -> Self:
        self._thread.start()
        asyncio.run_coroutine_threadsafe(self._serve(), self._loop).result(10)
        return self

    def __exit__(self, *_: object) -> None:
        asyncio.run_coroutine_threadsafe(self._server.shutdown(), self._loop).result(10)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
