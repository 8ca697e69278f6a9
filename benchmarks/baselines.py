"""Plain day-ahead baselines that use nothing of pvedge: python -m benchmarks.baselines

Each is fitted once, on the days before the test period, and scored as the product is.
"""

import runpy
import tomllib

import numpy as np
import pandas as pd
import pvlib
from lightgbm import LGBMRegressor

from benchmarks.common import SHARED, SITES, record

PLANTS = [f"pvod-0{n}" for n in (0, 2, 6, 8)]
TEST_FROM = "2019-03-01"


def physics_w(rows: pd.DataFrame, sun: pd.DataFrame, arrays: list[dict]) -> pd.Series:
    """Erbs, isotropic transposition and PVWatts with its usual losses."""
    split = pvlib.irradiance.erbs(rows.ghi, sun.zenith, rows.index)
    total = 0
    for array in arrays:
        angles = (array["tilt"], array["azimuth"], sun.zenith, sun.azimuth)
        plane = pvlib.irradiance.get_total_irradiance(*angles, split.dni, rows.ghi, split.dhi)
        cell = pvlib.temperature.faiman(plane.poa_global, rows.temp_air, rows.wind_speed)
        total += pvlib.pvsystem.pvwatts_dc(plane.poa_global, cell, array["peak_w"], -0.004)
    return 0.86 * total


def recent(power: pd.Series, zone: str) -> pd.DataFrame:
    """At each time of day: the last value known at 11:00 the day before, and two weeks' worth."""
    morning = power.index.tz_convert(zone).hour < 11
    ago = [power.shift(days, freq="D").reindex(power.index) for days in range(1, 16)]
    known = pd.concat([ago[0].where(morning), *ago[1:]], axis=1, ignore_index=True)
    last = known[0].fillna(known[1])
    return pd.DataFrame({"last": last, "mean": known.mean(axis=1), "best": known.max(axis=1)})


def score_plant(name: str) -> dict[str, float]:
    folder = SITES / name
    described = tomllib.loads((folder / "site.toml").read_text())
    site, arrays = described["site"], described["array"]
    rows = pd.read_csv(folder / "weather.csv", index_col="time", parse_dates=["issued", "time"])
    rows = rows.sort_index()
    power = pd.read_csv(folder / "power.csv", index_col="time", parse_dates=True).power_w
    power, middle = power.reindex(rows.index), rows.index + pd.Timedelta(seconds=450)
    sun = pvlib.solarposition.get_solarposition(middle, site["latitude"], site["longitude"])
    sun = sun.set_axis(rows.index)
    physics = physics_w(rows, sun, arrays).clip(0, site["capacity_w"])

    test = rows.index >= pd.Timestamp(TEST_FROM, tz=site["timezone"])
    known = (rows.index < rows.issued[test].min()) & power.notna() & (sun.elevation > 0)
    clear_ghi = pvlib.clearsky.haurwitz(sun.apparent_zenith).ghi
    clear = physics_w(rows.assign(ghi=clear_ghi, temp_air=15, wind_speed=2), sun, arrays)
    inputs = rows.drop(columns="issued").join(sun[["elevation", "azimuth"]])

    def trees(unit_w: pd.Series) -> pd.Series:
        features = inputs.join(recent(power / unit_w, site["timezone"]))
        features = features.assign(physics=physics / unit_w, index=rows.ghi / (clear_ghi + 10))
        model = LGBMRegressor(
            num_leaves=7, n_estimators=200, learning_rate=0.03, min_child_samples=100, verbose=-1
        )
        model.fit(features[known], (power / unit_w)[known], (unit_w / unit_w.max())[known] ** 2)
        return (model.predict(features) * unit_w).clip(0, site["capacity_w"])

    forecasts = {
        "physics": physics,
        "scaled physics": physics * power[known].sum() / physics[known].sum(),
        "lightgbm": trees(pd.Series(1.0, rows.index)),
        "lightgbm on the clear-sky ratio": trees(clear.fillna(0) + 0.02 * site["capacity_w"]),
    }
    forecasts["mean of the last three"] = sum(list(forecasts.values())[1:]) / 3
    score = runpy.run_path(str(SHARED / "score.py"))["score"]
    return {
        name: score(folder, rows.assign(power_w=watts)[test].reset_index())["nrmse"]
        for name, watts in forecasts.items()
    }


if __name__ == "__main__":
    scores = pd.DataFrame({name: score_plant(name) for name in PLANTS})
    # The data's own reference scores, so that none of ours can hide behind a weaker baseline.
    reference = pd.read_csv(SHARED / "data/reference.csv", index_col="site").loc[PLANTS]
    scores.loc["reference blend"] = reference.blend
    record("baselines", scores.assign(mean=np.round(scores.mean(axis=1), 2)).to_dict())
