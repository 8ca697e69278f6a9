"""A read-only Modbus line, over TCP or RTU. It keeps one connection, and reopens it."""

import logging
import struct

from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ModbusException

from pvedge_bridge import settings
from pvedge_bridge.reading import BadReply, Unreachable

MAX_REGISTERS = 125
_FORMATS = {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "uint64": "Q", "float32": "f"}

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)


class NoSuchRegister(BadReply):
    """The device refused the address."""


def register_count(kind: str) -> int:
    return struct.calcsize(_FORMATS[kind]) // 2


def decode(registers: list[int], kind: str) -> float | None:
    """The first value in `registers`, high word first; None where it is 'not implemented'."""
    count = register_count(kind)
    words = registers[:count]
    if len(words) < count:
        raise BadReply("the register block is shorter than its model")
    missing = [0x8000] + [0] * (count - 1) if kind.startswith("int") else [0xFFFF] * count
    (value,) = struct.unpack(f">{_FORMATS[kind]}", struct.pack(f">{count}H", *words))
    return None if words == missing or value != value else value


class Line:
    def __init__(self, table: settings.Modbus) -> None:
        self._unit = table.unit
        self._client: ModbusTcpClient | ModbusSerialClient
        if table.host:
            self.name = f"{table.host}:{table.port} unit {table.unit}"
            self._client = ModbusTcpClient(
                table.host, port=table.port, timeout=table.timeout_s, retries=0
            )
        else:
            self.name = f"{table.device} unit {table.unit}"
            self._client = ModbusSerialClient(
                str(table.device),
                baudrate=table.baudrate,
                parity=table.parity,
                stopbits=table.stopbits,
                timeout=table.timeout_s,
                retries=0,
            )

    def read(self, address: int, count: int, table: str = "holding") -> list[int]:
        if address + count > 0x10000:
            raise NoSuchRegister(f"{self.name} has no register {address + count - 1}")
        if count > MAX_REGISTERS:
            rest = self.read(address + MAX_REGISTERS, count - MAX_REGISTERS, table)
            return self.read(address, MAX_REGISTERS, table) + rest
        client = self._client
        request = (
            client.read_holding_registers if table == "holding" else client.read_input_registers
        )
        try:
            if not client.connect():
                raise Unreachable(f"cannot connect to {self.name}")
            reply = request(address, count=count, device_id=self._unit)
        except (ModbusException, OSError, struct.error, IndexError, ValueError):
            self.close()
            raise Unreachable(f"no Modbus answer from {self.name}") from None
        if reply.isError():
            raise NoSuchRegister(
                f"{self.name} refused register {address} (Modbus exception {reply.exception_code})"
            )
        if len(reply.registers) != count:
            self.close()
            raise BadReply(f"{self.name} sent {len(reply.registers)} registers, not {count}")
        return list(reply.registers)

    def close(self) -> None:
        self._client.close()
