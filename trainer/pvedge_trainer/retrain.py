"""Train a candidate, and keep it only if it beats the running bundle on days neither has seen."""

from typing import NamedTuple

import numpy as np

from pvedge.forecast.history import day_start, solar_day
from pvedge.site import Site
from pvedge.sky.checks import MAX_ZENITH
from pvedge.sky.image import from_png
from pvedge.sky.nowcaster import MODEL_FILE, Nowcaster
from pvedge.solar.sun import sun_at
from pvedge.store import Store
from pvedge.updates.bundle import Bundle
from pvedge.updates.trial import MIN_DAYS, TRIAL_DAYS, compare
from pvedge_trainer.backtest import whole_history
from pvedge_trainer.forecast.training import Plan
from pvedge_trainer.records import Records
from pvedge_trainer.sky.dataset import value_at
from pvedge_trainer.sky.training import SkyPlan
from pvedge_trainer.training import Draft, last_measured_day, train_site

# A first sky network is worth a forecast that is slightly worse by chance.
_FIRST_NETWORK_RATIO = 0.9


class Verdict(NamedTuple):
    better: Draft | None
    reason: str


def nowcast_ratio(site: Site, store: Store, old: Bundle, new: Bundle, since: int) -> float:
    """The new sky network's RMSE over the old one's, on the frames after `since`."""
    if MODEL_FILE not in old.files or MODEL_FILE not in new.files:
        return _FIRST_NETWORK_RATIO ** ((MODEL_FILE in new.files) - (MODEL_FILE in old.files))
    sun = sun_at(store.frames.times(since)[::5], site.site.latitude, site.site.longitude)
    rows = store.power.rows(since)
    truth = value_at(rows.take(~rows.curtailed).finest(), sun.time)
    usable = np.flatnonzero((sun.zenith <= MAX_ZENITH) & ~np.isnan(truth))
    errors = []
    for nowcaster in filter(None, (Nowcaster.open(old.files), Nowcaster.open(new.files))):
        estimates = [
            nowcaster.power_w(
                from_png(store.frames.at(sun.time[n])), sun.time[n], sun.zenith[n], sun.azimuth[n]
            )
            for n in usable
        ]
        errors.append(float(np.linalg.norm(estimates - truth[usable])))
    return errors[1] / errors[0] if errors[0] else 1.0


def challenge(site: Site, plan: Plan, sky: SkyPlan) -> Verdict:
    running = Records(site).running()
    if running is None:
        return Verdict(train_site(site, plan, sky), "there is no bundle yet")
    with Store(site.folder, read_only=True) as store:
        history = whole_history(site, store)
        # The last day may still be going on.
        end_day, days = last_measured_day(history), history.measured_days()
        unseen = days[
            (days > solar_day(site, running.manifest.trained_until - 1)) & (days < end_day)
        ]
        if len(unseen) <= MIN_DAYS:
            return Verdict(None, f"only {len(unseen)} new days; it takes {MIN_DAYS + 1}")
        until = int(day_start(site, unseen[-int(np.clip(len(unseen) // 2, MIN_DAYS, TRIAL_DAYS))]))
        draft = train_site(site, plan, sky, until)
        candidate = draft.as_bundle(site)
        result = compare(running, candidate, history, end_day)
        if result is None:
            return Verdict(None, "the recent days are all flagged, so nothing can be compared")
        sky_ratio = nowcast_ratio(site, store, running, candidate, until)
    reason = (
        f"over {result.days} unseen days the candidate's RMSE is {result.new_rmse_w:,.0f} W and "
        f"the running bundle's {result.old_rmse_w:,.0f} W"
    )
    if sky_ratio != 1:
        reason += f"; its nowcast counts as {sky_ratio:.0%} of the old error"
    return Verdict(draft if result.new_rmse_w * sky_ratio < result.old_rmse_w else None, reason)
