"""The short-lived process that does the heavy work, and answers on standard output."""

import logging
import os
import sys
from contextlib import suppress
from pathlib import Path

from pvedge.errors import CorruptStore, InputError, StoreError
from pvedge.publish.publisher import compact
from pvedge.runtimes import load_for_each_call
from pvedge.site import Site
from pvedge.site.loading import parse_site
from pvedge.store import Store
from pvedge.updates.refusals import Refused
from pvedge.weather.fetching import refresh_weather

CORRUPT_STORE_EXIT = 3
log = logging.getLogger(__name__)


def forecast(site: Site, now: int, keep: bool) -> bytes:
    """Fetch the weather if that is due, learn if a day has ended, and forecast."""
    from pvedge.forecast.cycle import Forecaster

    try:
        store = Store(site.folder, read_only=True)
    except CorruptStore:
        raise
    except StoreError:
        store = Store(None)
    with store:
        fresh, weather = refresh_weather(site, store, now, keep)
        try:
            forecaster = Forecaster(site, store, load=load_for_each_call)
            forecaster.learn(now, keep)
            outlook = forecaster.outlook(now, fresh=fresh)
            if keep:
                forecaster.refit_forest(now)
        except CorruptStore:
            raise
        except Exception as error:  # physics alone is better than silence
            log.exception("the forecast failed")
            outlook = Forecaster(site, Store(None), use_bundle=False).outlook(now, fresh=fresh)
            reason = f"The models failed ({type(error).__name__}); only physics is forecasting."
            outlook.about["problems"]["models"] = reason
    outlook.about["weather_retry_at"] = weather.get("next_at") if weather.get("failures") else None
    if weather.get("problem"):
        outlook.about["problems"]["weather"] = f"The weather service: {weather['problem']}."
    return outlook.to_bytes()


def update(site: Site, path: Path) -> bytes:
    from pvedge.updates.install import install

    outcome: dict[str, object]
    try:
        manifest = install(site, path.read_bytes())
        outcome = {"accepted": True, "sequence": manifest.sequence, "kind": manifest.kind}
    except (InputError, OSError) as error:
        reason = error.reason if isinstance(error, Refused) else "disk"
        outcome = {"accepted": False, "reason": reason, "message": str(error)}
    return compact(outcome).encode()


def main() -> None:
    """Arguments: the site's folder, a job, its argument. The site file is on standard input."""
    logging.basicConfig(format="%(levelname)s %(message)s")
    os.nice(10)
    # When memory runs out, the kernel should take this process and spare the service.
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("800")
    folder, job, argument = sys.argv[1:]
    site = parse_site(sys.stdin.buffer.read().decode(), Path(folder))
    try:
        if job == "update":
            answer = update(site, Path(argument))
        else:
            answer = forecast(site, int(argument), keep=job == "forecast")
    except CorruptStore:
        sys.exit(CORRUPT_STORE_EXIT)
    sys.stdout.buffer.write(answer)


if __name__ == "__main__":
    main()
