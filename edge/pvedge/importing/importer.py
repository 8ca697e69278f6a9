"""Tell files apart and store them: all of them, or none."""

from collections.abc import Callable
from pathlib import Path

from pvedge.errors import InputError, StoreError
from pvedge.forecast._described import note_description
from pvedge.importing.images import files_under, import_images, is_image
from pvedge.importing.options import Options
from pvedge.importing.power import read_measured
from pvedge.importing.sources import open_source
from pvedge.importing.table import Table
from pvedge.importing.weather import Observations, is_weather, read_forecasts
from pvedge.site import Site
from pvedge.store import Store
from pvedge.uplink.archive import import_archive, is_archive

TABLE_SUFFIXES = (".csv", ".tsv", ".json", ".jsonl", ".xlsx", ".parquet")
Warn = Callable[[str], None]


def _is_users_table(path: Path) -> bool:
    """A site's own folder may be imported; its bundles and records are no data."""
    return path.suffix.lower() in TABLE_SUFFIXES and path.parts[0] not in ("bundles", "host")


def import_paths(
    site: Site, store: Store, paths: list[Path], options: Options, warn: Warn
) -> list[str]:
    """Returns what was understood of each file. A folder gives its tables and its images."""
    found = {path: files_under(path) for path in paths}
    results: list[tuple[str, int, str]] = []
    with store.transaction():
        note_description(site, store, (store.power.span() or (0, 0))[1])
        for path, files in found.items():
            tables = [file for file in files if not is_image(file)]
            if path.is_dir():
                tables = [file for file in tables if _is_users_table(file.relative_to(path))]
                if not tables and not any(map(is_image, files)):
                    raise InputError(f"{path} holds no tables and no images")
            for file in tables:
                try:
                    results.append((str(file), *_import_file(file, site, store, options, warn)))
                except StoreError:
                    raise
                except (InputError, OSError) as error:
                    if not (isinstance(error, Observations) and path.is_dir()):
                        raise InputError(f"{file}: {error}") from None
                    warn(f"skipped {file}: {error}")
        if images := [file for files in found.values() for file in files if is_image(file)]:
            results.append(("images", *import_images(images, site, store, options, warn)))
        if any(changed for _, changed, _ in results):
            store.note_import()
    return [f"{name}: {summary}; {changed:,} new or changed" for name, changed, summary in results]


def _import_file(
    path: Path, site: Site, store: Store, options: Options, warn: Warn
) -> tuple[int, str]:
    if is_archive(path):
        return import_archive(path, site, store), "an archive of the device's data"
    table = Table(open_source(path))
    if is_weather(table, options):
        forecasts = read_forecasts(table, options)
        changed = sum(store.weather.put(run) for run in forecasts.runs)
        summary, warnings = forecasts.summary, forecasts.warnings
    else:
        measured = read_measured(table, site, options)
        changed = (store.ghi if measured.is_irradiance else store.power).put(measured.rows)
        summary, warnings = measured.summary, measured.warnings
    for warning in warnings:
        warn(f"{path}: {warning}")
    return changed, summary
