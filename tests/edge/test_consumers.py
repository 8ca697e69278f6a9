import json
from datetime import datetime

import numpy as np
import pytest

from pvedge.publish import consumers, home_assistant
from pvedge.publish.publisher import compact
from pvedge.times import parse_time
from tests.support.messages import messages_at
from tests.support.synthetic import write_site


@pytest.fixture(
    params=[
        ("Europe/Berlin", 11.29, "2026-03-29T09:20Z", 23),
        ("Europe/Berlin", 11.29, "2026-10-25T00:40Z", 25),
        ("Europe/Berlin", 11.29, "2026-06-04T21:59Z", 24),
        ("Europe/Berlin", 11.29, "2026-06-04T22:00Z", 24),
        ("Pacific/Auckland", 175, "2026-06-05T00:00Z", 24),
        ("Asia/Kathmandu", 85, "2026-06-05T03:00Z", 24),
    ],
    ids=lambda case: case[2],
)
def case(request, tmp_path):
    zone, longitude, at, hours = request.param
    site = write_site(tmp_path, timezone=zone, longitude=longitude)
    return site, *messages_at(site, parse_time(at)), hours


def centre(times, powers):
    return np.average(times, weights=powers)


def slots_of(forecast, day):
    slots = [
        p
        for p in forecast["earlier"] + forecast["points"]
        if day["start"] <= p["start"] < day["end"]
    ]
    return centre([parse_time(p["start"]) + 450 for p in slots], [p["power_w"] for p in slots])


def test_evcc_integrates_to_the_same_energy_and_peak_time(case):
    _, forecast, *_ = case
    for day in forecast["days"][:6]:
        rates = [r for r in consumers.evcc(forecast) if day["start"] <= r["start"] <= day["end"]]
        times, values = [parse_time(r["start"]) for r in rates], [r["value"] for r in rates]
        assert np.trapezoid(values, times) / 3600 == pytest.approx(day["energy_wh"])
        assert centre(times, values) == pytest.approx(slots_of(forecast, day), abs=1)


@pytest.mark.parametrize("minutes", [15, 30, 60])
def test_emhass_starts_at_the_current_step_and_sums(case, minutes):
    _, forecast, *_ = case
    powers = {
        parse_time(at): w
        for at, w in consumers.emhass(forecast, minutes)["pv_power_forecast"].items()
    }
    assert 0 <= parse_time(forecast["issued"]) - min(powers) < minutes * 60
    assert set(np.diff(list(powers))) == {minutes * 60}
    day = forecast["days"][1]
    inside = {
        at + minutes * 30: w
        for at, w in powers.items()
        if parse_time(day["start"]) <= at < parse_time(day["end"])
    }
    assert sum(inside.values()) * minutes / 60 == pytest.approx(day["energy_wh"])
    assert centre(list(inside), list(inside.values())) == pytest.approx(
        slots_of(forecast, day), abs=120
    )


def test_predbat_gets_whole_local_days_that_agree_with_the_state(case):
    _, forecast, _, _, hours = case
    states = home_assistant.day_states(forecast)
    assert len(states["ha/today"]["detailedForecast"]) == 2 * hours
    for state, day in zip(states.values(), forecast["days"], strict=True):
        periods = state["detailedForecast"]
        starts = [datetime.strptime(p["period_start"], "%Y-%m-%dT%H:%M:%S%z") for p in periods]
        assert (starts[0].date().isoformat(), starts[0].hour, starts[0].minute) == (
            day["date"],
            0,
            0,
        )
        assert sum(p["pv_estimate"] for p in periods) / 2 == pytest.approx(
            state["energy_kwh"], abs=0.001
        )
        assert centre(
            [s.timestamp() + 900 for s in starts], [p["pv_estimate"] for p in periods]
        ) == pytest.approx(slots_of(forecast, day), abs=60)
        assert len(json.dumps(state)) < 16_384


def test_no_sensor_vanishes_and_no_forecast_counts_as_a_statistic(case):
    site, forecast, nowcast, status, _ = case
    states = home_assistant.day_states(forecast) | {
        "ha/state": home_assistant.state(forecast, nowcast, status)
    }
    components = json.loads(compact(home_assistant.discovery(site)))["components"].values()
    assert len({component["unique_id"] for component in components}) == 17
    for component in components:
        field = component["value_template"].split(".")[1].strip(" }")
        assert field in states[component["state_topic"].removeprefix("pvedge/barn/")]
        assert component["expire_after"] > 0
        assert component.get("device_class") != "energy" or "state_class" not in component
    assert (
        consumers.values(forecast, nowcast)["energy_today_wh"] == forecast["days"][0]["energy_wh"]
    )
