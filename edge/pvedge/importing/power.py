"""A table of power, energy or irradiance: choose its columns, and make rows of mean watts."""

import re
from dataclasses import dataclass
from datetime import UTC, tzinfo
from functools import reduce

import numpy as np

from pvedge.arrays import Array
from pvedge.errors import InputError
from pvedge.importing.intervals import looks_like_counter, on_grid, to_rows
from pvedge.importing.options import Kind, Options, Stamp
from pvedge.importing.sun_check import sun_warning, usual_offset_h
from pvedge.importing.table import Columns, Table, codes_of, key_of
from pvedge.site import Site
from pvedge.store.series import Rows
from pvedge.times import HOUR, iso
from pvedge_bridge.meters.values import ENERGY_UNITS, MAX_WATTS, POWER_UNITS

_SMA_POWER = "gridms_totw"
_WELL_KNOWN = ("power_w", _SMA_POWER, "ac_power", "pac", "p_pv", "pv_power")
_PRODUCED = re.compile(r"produc|generat|yield|solar|pv|erzeug|ertrag|opwek")
_NOT_PRODUCED = re.compile(
    r"consum|verbrauch|import|export|feed|grid|batter|charg|load|purchas|bezug"
)
_ENTITY_KEYS = ("entity_id", "statistic_id", "entity", "sensor", "inverter", "device")


@dataclass(frozen=True)
class Measured:
    rows: Rows
    is_irradiance: bool
    summary: str
    warnings: list[str]


def _named(names: list[str], wanted: tuple[str, ...]) -> list[int]:
    found, keys = [], [key_of(name) for name in names]
    for name in wanted:
        exact = [n for n, key in enumerate(keys) if key == key_of(name)]
        matches = exact or [n for n, key in enumerate(keys) if key_of(name) in key]
        if len(matches) != 1:
            raise InputError(f"--column '{name}' must name one of: {', '.join(names)}")
        found += matches
    return list(dict.fromkeys(found))


def _choose_columns(table: Table, options: Options, entity: int | None) -> list[int]:
    columns = [n for n in table.value_columns() if n != entity]
    if options.columns and entity is None:
        return [columns[n] for n in _named([table.names[n] for n in columns], options.columns)]
    for name in _WELL_KNOWN:
        known = [n for n in columns if re.fullmatch(rf"{name}(_avg)?(_k?w)?", table.keys[n])]
        if len(known) == 1:
            return known
    for narrower in (
        lambda n: not table.keys[n].startswith("column_"),
        lambda n: any(re.match(r"\W*\d", cell) for cell in table.cells(n)),
        lambda n: not _NOT_PRODUCED.search(table.keys[n]),
        lambda n: table.units[n] or table.keys[n] in ("state", "value", "mean"),
        lambda n: _PRODUCED.search(table.keys[n]),
        lambda n: table.units[n] in POWER_UNITS,
    ):
        columns = list(filter(narrower, columns)) or columns
    if len(columns) != 1 and not (columns and options.sum_all):
        names = ", ".join(table.names[n] for n in columns) or "(none)"
        raise InputError(
            f"which column is the PV power? Name it with --column, or add --sum: {names}"
        )
    return columns


def _series(
    table: Table, found: Columns, columns: list[int], entity: int | None, options: Options
) -> list[tuple[str, int, Array | slice]]:
    """Each series to be summed: its name, its column and its rows."""
    if entity is None:
        return [(table.names[column], column, slice(None)) for column in columns]
    names = list(found.labels[entity])
    if len(names) > 1 and not (options.columns or options.sum_all):
        raise InputError(
            f"it holds {len(names)} entities; pick one with --column, or use --sum: "
            + ", ".join(names[:20])
        )
    picked = _named(names, options.columns) if options.columns else range(len(names))
    return [(names[n], columns[0], codes_of(found, entity) == n) for n in picked]


def _without_repeats(
    time: Array, value: Array, kind: Kind, is_local: bool, warnings: list[str]
) -> tuple[Array, Array]:
    if (np.diff(time) > 0).all():
        return time, value
    order = np.lexsort((~np.isnan(value), time))
    time, value = time[order], value[order]
    last = np.append(np.diff(time) > 0, True)
    clash = np.flatnonzero(~last[:-1] & (np.diff(value) != 0) & ~np.isnan(value[:-1]))
    if kind == "energy" and is_local and len(clash) <= 24:
        # A file that has 24 hours on the day the clocks go forward: no energy is dropped.
        value[clash + 1] += value[clash]
    elif len(clash):
        warnings.append(
            f"{len(clash)} times have two values, the first at {iso(time[clash[0]])}; took the last"
        )
    return time[last], value[last]


def _add(first: Rows, second: Rows) -> Rows:
    """Where one series is silent the sum has a gap."""
    step = int(max(first.step.max(initial=1), second.step.max(initial=1)))
    first, second = (on_grid(r.time, r.step, r.value, step) for r in (first, second))
    time, here, there = np.intersect1d(first.time, second.time, return_indices=True)
    return Rows.of(time, step, first.value[here] + second.value[there])


def read_measured(table: Table, site: Site, options: Options) -> Measured:
    entity = next((table.keys.index(key) for key in _ENTITY_KEYS if key in table.keys), None)
    columns = _choose_columns(table, options, entity)
    found = table.read(columns, [] if entity is None else [entity], [])
    series = _series(table, found, columns, entity, options)
    stamps, key = found.stamps[table.time], table.keys[columns[0]]
    values = {column: table.values(found, column, options) for column in columns}
    units = {column: _unit(table, found, column, options) for column in columns}
    found.numbers.clear()
    unit, kind = (
        units[columns[0]],
        _kind(units[columns[0]], values[columns[0]][series[0][2]], options),
    )
    # SMA's logger stamps each mean at its end.
    stamp: Stamp = options.stamp or ("end" if key.startswith(_SMA_POWER) else "start")
    warnings: list[str] = []

    def rows_in(zone: tzinfo) -> Rows:
        warnings[:] = found.notes
        entities = None if entity is None else codes_of(found, entity)
        time, parts = stamps.to_utc(zone, options.date_order, entities), []
        for _, column, which in series:
            factor = (POWER_UNITS | ENERGY_UNITS)[units[column]]
            value = values[column][which] * factor if factor != 1 else values[column][which]
            pair = _without_repeats(time[which], value, kind, stamps.is_local, warnings)
            parts.append(to_rows(*pair, kind, stamp, options.step_s, "last_changed" in table.keys))
        return reduce(_add, parts)

    zone: tzinfo = options.zone or site.zone
    plain = key in ("power_w", "ghi") and table.keys[table.time] == "time"
    if "utc" in table.keys[table.time].split("_") or (plain and stamps.is_local):
        zone = options.zone or UTC
    rows = rows_in(zone)
    if not len(rows.time):
        raise InputError(f"column '{series[0][0]}' holds no values")
    if plain and stamps.is_local and not options.zone and sun_warning(rows, site):
        local = rows_in(site.zone)
        if abs(usual_offset_h(local, site)) < abs(usual_offset_h(rows, site)):
            rows, zone = local, site.zone
    if np.abs(rows.value).max() > MAX_WATTS:
        raise InputError(f"{np.abs(rows.value).max():.3g} W cannot be right; check --unit")

    is_irradiance = unit == "W/m2"
    warnings += filter(
        None, [sun_warning(rows, site), None if is_irradiance else _size_warning(rows, site)]
    )
    steps = "/".join(f"{step / 60:g}" for step in np.unique(rows.step)[:4])
    gaps = sum(int(np.isnan(values[column][which]).sum()) for _, column, which in series)
    names = " + ".join(repr(name) for name, _, _ in series)
    energy_wh = np.dot(rows.value, rows.step) / HOUR
    facts = [
        f"{'irradiance' if is_irradiance else kind} from column {names}",
        f"unit {unit}",
        f"zone {zone if stamps.is_local else 'as stamped (stored as UTC)'}",
        f"step {steps} min stamped at the {stamp}",
        f"{len(rows.time):,} rows from {iso(rows.time[0])} to {iso(rows.time[-1] + rows.step[-1])}",
        f"{gaps:,} empty values",
        f"energy {energy_wh:,.0f} Wh{'/m²' * is_irradiance}",
    ]
    return Measured(rows, is_irradiance, ", ".join(facts), warnings)


def _unit(table: Table, found: Columns, column: int, options: Options) -> str:
    by_name = "W/m2" if table.keys[column] == "ghi" else None
    unit = found.numbers[column].unit or options.unit or table.units[column] or table.source.unit
    known = {name.lower(): name for name in POWER_UNITS | ENERGY_UNITS}
    if (unit := unit or by_name) is None or unit.lower() not in known:
        problem = f"has the unknown unit '{unit[:20]}'" if unit else "states no unit"
        raise InputError(f"column '{table.names[column]}' {problem}; add --unit W, kW, Wh or kWh")
    return known[unit.lower()].replace("²", "2")


def _kind(unit: str, value: Array, options: Options) -> Kind:
    if options.kind and (options.kind == "power") != (unit in POWER_UNITS):
        raise InputError(f"--kind {options.kind} does not fit the unit {unit}")
    if unit in POWER_UNITS:
        return "power"
    known = value[~np.isnan(value)]
    newest_first = len(known) and known.min() > 0 and looks_like_counter(known[::-1])
    return options.kind or ("counter" if looks_like_counter(known) or newest_first else "energy")


def _size_warning(rows: Rows, site: Site) -> str | None:
    rated = site.site.capacity_w or sum(array.peak_w for array in site.array)
    high = np.quantile(rows.value[:: len(rows.value) // 100_000 + 1], 0.99)
    if rated and high > 0 and (high > 2 * rated or (high < rated / 200 and len(rows.time) > 200)):
        return f"its power reaches {high:,.0f} W at a site rated {rated:,.0f} W; check --unit"
    return None
