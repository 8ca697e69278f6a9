"""Get Open-Meteo's past forecasts by age, so that a history of power can train today."""

from datetime import UTC, date, datetime, timedelta

import numpy as np

from pvedge.errors import InputError
from pvedge.forecast.features import ISSUE_HOUR
from pvedge.forecast.history import day_start
from pvedge.site import Site
from pvedge.site.settings import Weather
from pvedge.store import Store
from pvedge.times import DAY, HOUR
from pvedge.weather import open_meteo
from pvedge.weather.fetching import ask, body_of
from pvedge.weather.run import MALFORMED
from pvedge_bridge.reading import BadReply, DriverError
from pvedge_trainer.progress import progress

ARCHIVE_STARTS = date(2024, 1, 1)
_EPOCH = date(1970, 1, 1)
_DAYS_PER_REQUEST = 45


def _period(store: Store, first: date | None, last: date | None) -> tuple[date, date]:
    span = store.power.span()
    if span:
        first, last = (
            first or _EPOCH + timedelta(span[0] // DAY),
            last or _EPOCH + timedelta(span[1] // DAY),
        )
    if first is None:
        raise InputError("the store holds no power, so give the period with --from and --to")
    yesterday = datetime.now(UTC).date() - timedelta(1)
    first, last = max(first, ARCHIVE_STARTS), min(last or yesterday, yesterday)
    if last < first:
        raise InputError(
            f"Open-Meteo's archive of forecasts runs from {ARCHIVE_STARTS} to yesterday"
        )
    return first, last


def backfill(site: Site, store: Store, first: date | None, last: date | None) -> int:
    """Store two forecasts a day, at night and in the late morning; return how many were new.

    Each request is stored as it arrives and days that are there are skipped, so it resumes.
    """
    weather = site.weather or Weather()
    first, last = _period(store, first, last)
    days = np.arange((first - _EPOCH).days, (last - _EPOCH).days + 1)
    # Early, so that it is out by eleven in zones that run ahead of the sun.
    issues = np.sort(
        np.concatenate([day_start(site, days) + h * HOUR for h in (0, ISSUE_HOUR - 2)])
    )
    have = {
        run.issued for run in store.weather.each(int(issues[0])) if run.provider == open_meteo.NAME
    }
    wanted = [int(issue) for issue in issues if issue not in have]
    stored, per_request = 0, 2 * _DAYS_PER_REQUEST
    with progress("backfill", -(-len(wanted) // per_request)) as step:
        while wanted:
            batch = [issue for issue in wanted if issue < wanted[0] + _DAYS_PER_REQUEST * DAY]
            wanted = wanted[len(batch) :]
            span = (_EPOCH + timedelta(batch[0] // DAY), _EPOCH + timedelta(batch[-1] // DAY + 8))
            try:
                reply = ask(open_meteo.archive_request(site.site, weather, *span), weather)
                runs = open_meteo.parse_archive(body_of(reply, weather), batch)
            except (DriverError, *MALFORMED) as error:
                cause = error if isinstance(error, DriverError) else "the reply is not an archive"
                raise BadReply(
                    f"{cause}; {stored} forecasts are stored, and a rerun goes on"
                ) from None
            with store.transaction():
                stored += sum(map(store.weather.put, runs))
                store.note_import()
            step()
    return stored
