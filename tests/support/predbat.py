"""A stand-in for the way Predbat reads forecast sensors, its guess at their unit included."""

from collections import Counter
from datetime import datetime


def energy_by_date(sensors):
    """kWh, as Predbat would plan with. `sensors`: (state, attributes), today's first."""
    state, attributes = sensors[0]
    listed = 0
    for period in attributes["detailedForecast"]:
        listed += period["pv_estimate"]
    listed, stated = round(listed, 2), round(float(state), 2)
    per_kwh = round(listed / stated, 1) if listed and stated else 1
    energy = Counter()
    for _, attributes in sensors:
        for period in attributes["detailedForecast"]:
            start = datetime.strptime(period["period_start"], "%Y-%m-%dT%H:%M:%S%z")
            energy[start.date().isoformat()] += period["pv_estimate"] / per_kwh
    return dict(energy)
