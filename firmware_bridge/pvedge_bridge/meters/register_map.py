"""One Modbus register, as the site file describes it."""

from pvedge_bridge import settings
from pvedge_bridge.meters.modbus import Line, decode, register_count
from pvedge_bridge.meters.values import Converter
from pvedge_bridge.reading import Reading


class RegisterMeter:
    def __init__(self, table: settings.RegisterMap) -> None:
        self._table, self._line, self._converter = table, Line(table), Converter(table.scale)

    def read(self) -> Reading:
        table = self._table
        words = self._line.read(table.address, register_count(table.type), table.table)
        words = words if table.word_order == "big" else words[::-1]
        return self._converter.reading(decode(words, table.type), table.value_unit)

    def close(self) -> None:
        self._line.close()
