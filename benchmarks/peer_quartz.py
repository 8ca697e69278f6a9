"""Quartz's two-day forecast with made-up weather and no network. Runs in its own environment."""

import time

import numpy as np
import pandas as pd
from quartz_solar_forecast import data, forecast
from quartz_solar_forecast.pydantic_models import PVSite

NOW = pd.Timestamp("2026-06-05 09:00")


def offline_weather(site, ts, nwp_source):
    hours = pd.date_range(NOW.floor("D"), periods=192, freq="h")
    sun = np.maximum(np.sin((hours.hour - 5) / 14 * np.pi), 0) * 700
    values = {"t": 18, "prate": 0, "lcc": 20, "mcc": 20, "hcc": 20, "si10": 3, "dswrf": sun}
    table = pd.DataFrame(values | {"dlwrf": sun / 2, "vis": 24000}, hours).astype(float)
    return data.format_nwp_data(table, nwp_source, site)


def one_forecast():
    site = PVSite(latitude=49.46, longitude=11.29, capacity_kwp=4, tilt=30, orientation=180)
    assert forecast.predict_ocf(site, ts=NOW).power_kw.max() > 0


forecast.get_nwp = offline_weather
one_forecast()
print(time.process_time())
