"""Forecasting and learning for a site folder: the store and the shelf, tied to the models."""

import logging
from contextlib import suppress
from dataclasses import replace
from itertools import chain

from pvedge.errors import InputError, StoreError
from pvedge.forecast.features import ISSUE_HOUR
from pvedge.forecast.history import History, day_start, load_history, solar_day
from pvedge.forecast.issue import DAYS_AHEAD, DAYS_BEHIND, outlook_of, predict_ahead
from pvedge.forecast.learned import Learned
from pvedge.forecast.learning import (
    CURVE_DAYS,
    WEATHER_DAYS,
    learn_curve,
    learn_days,
    refit,
    refit_forest,
)
from pvedge.forecast.members import ON_DEVICE
from pvedge.forecast.outlook import Outlook
from pvedge.forecast.panel import Panel
from pvedge.runtimes import Loader, load_model
from pvedge.site import Site
from pvedge.solar.curve import nameplate_curve
from pvedge.store import Store
from pvedge.times import DAY, HOUR
from pvedge.updates.bundle import LEARNED, Bundle, digest
from pvedge.updates.shelf import Shelf
from pvedge.updates.trial import judge_trial
from pvedge.weather.archive import without_superseded
from pvedge.weather.run import Run

log = logging.getLogger(__name__)


def site_fingerprint(site: Site) -> str:
    """Changes with the settings that the curve rests on."""
    place = site.site
    return digest(repr((place.latitude, place.longitude, place.capacity_w, site.array)).encode())


class Forecaster:
    def __init__(
        self, site: Site, store: Store, use_bundle: bool = True, load: Loader = load_model
    ) -> None:
        self._load = load
        self._site, self._store, self._use_bundle = site, store, use_bundle
        self._open_bundle()

    def _open_bundle(self) -> None:
        self.bundle: Bundle | None
        self._problems: dict[str, str]
        self.bundle, self._problems = None, {}
        if self._use_bundle:
            self.bundle, self._problems = Shelf(self._site.folder).serving()
        self._panel = Panel.of(self.bundle, self._site, self._load)
        self._learned: Learned | None = None

    def _basis(self) -> str:
        sequence = self.bundle.manifest.sequence if self.bundle else 0
        return f"{site_fingerprint(self._site)}/{sequence}/{self._store.state.get('imports', 0)}"

    def _stored(self, today: int) -> Learned | None:
        content = self._store.state.get_bytes("learned")
        with suppress(ValueError, KeyError, TypeError):
            stored = Learned.from_bytes(content) if content else None
            if stored and stored.basis == self._basis() and stored.end_day <= today:
                return stored
        return None

    def _shipped(self, today: int) -> Learned:
        """Where learning starts: at what the bundle brought, if that fits the site file."""
        if not self.bundle:
            return Learned(0, nameplate_curve(self._site))
        shipped = Learned.from_bytes(self.bundle.files[LEARNED])
        if shipped.basis != site_fingerprint(self._site):
            shipped = replace(shipped, curve=nameplate_curve(self._site))
        return replace(shipped, end_day=min(shipped.end_day, today))

    def _long_history(self, today: int) -> History | None:
        """Two years up to the last measurement, however long ago that was."""
        until = int(day_start(self._site, today))
        span = self._store.power.span(until)
        if span is None:
            return None
        end_day = solar_day(self._site, span[1] - 1) + 1
        first_day = max(solar_day(self._site, span[0]) - 8, end_day - CURVE_DAYS)
        since = int(day_start(self._site, end_day - WEATHER_DAYS))
        runs = without_superseded(
            self._store.weather.covering(since, min(until, int(day_start(self._site, end_day)))),
            range(since % DAY + ISSUE_HOUR * HOUR, until, DAY),
        )
        return load_history(self._site, self._store, first_day, end_day, until, runs)

    def learn(self, now: int, keep: bool = False) -> Learned:
        """Catch up with every finished day. With `keep`, also judge a trial and store it all."""
        today = solar_day(self._site, now)
        learned = self._learned or self._stored(today)
        if learned is None or learned.end_day != today:
            history = self._long_history(today)
            if keep and history and judge_trial(self._site, history, today):
                self._open_bundle()
                learned = None
            learned = learned or self._shipped(today)
            if history:
                if not learned.curve.days and learned.end_day:
                    learned = refit(learned, history, learned.end_day)
                learned = learn_days(learned, self._panel, history, today)
            learned = replace(learned, end_day=today, basis=self._basis())
            if keep:
                self._keep(learned)
        self._learned = learned
        return learned

    def refit_forest(self, now: int) -> None:
        """The night's last step, apart from `learn` because scikit-learn takes 40 MB."""
        learned = self.learn(now)
        self._learned = refit_forest(learned)
        if self._learned is not learned:
            self._keep(self._learned)

    def _keep(self, learned: Learned) -> None:
        try:
            self._store.state.put_bytes("learned", learned.to_bytes())
        except StoreError as error:
            log.warning("%s", error)

    def outlook(self, now: int, only: str | None = None, fresh: list[Run] | None = None) -> Outlook:
        """The forecast from what was known at `now`. `fresh`: runs that could not be stored."""
        site, learned, panel = self._site, self.learn(now), self._panel
        if only:
            available = [*ON_DEVICE[: 3 if learned.linear.local else 2], *panel.trained]
            if only not in available:
                raise InputError(f"no model '{only}' here; available: {', '.join(available)}")
            panel = replace(panel, voting=[only])
        today = solar_day(site, now)
        first_day = today - DAYS_BEHIND
        runs = chain(
            self._store.weather.covering(int(day_start(site, first_day)), now), fresh or []
        )
        history = load_history(
            site, self._store, first_day, today + DAYS_AHEAD, now, without_superseded(runs)
        )
        if not (site.array or site.site.capacity_w or learned.curve.days):
            # On the first day, the first hours' power is all there is to tell the size from.
            learned = replace(learned, curve=learn_curve(history))
        outlook = outlook_of(learned, panel, *predict_ahead(learned, panel, history, now), now)
        span = self._store.power.span(now)
        outlook.about["power_until"] = span[1] if span else None
        outlook.about["bundle"] = self.bundle.manifest.sequence if self.bundle else None
        outlook.about["problems"] |= self._problems
        return outlook
