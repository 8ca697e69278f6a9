"""Runs inside Home Assistant: make test-peers."""

import json
import re
from pathlib import Path

import custom_components.pvedge  # noqa: F401  (before the plugin's own folder of that name)
import pytest
from homeassistant.components.energy.websocket_api import async_get_energy_platforms
from pytest_homeassistant_custom_component.common import async_fire_mqtt_message

ROOT = Path(__file__).parents[2]
CASES = json.loads((ROOT / "build/peer-messages.json").read_text())


@pytest.fixture
def expected_lingering_timers():
    """Sensors with expire_after keep one."""
    return True


async def publish(hass, case):
    for topic, message in CASES[case].items():
        async_fire_mqtt_message(hass, topic, json.dumps(message))
        await hass.async_block_till_done()
    async_fire_mqtt_message(hass, "pvedge/barn/availability", "online")
    await hass.async_block_till_done()
    return CASES[case]["pvedge/barn/forecast"]


async def test_discovery_and_the_documented_predbat_sensors(hass, mqtt_mock, caplog):
    documented = re.findall(r"sensor\.pvedge\w+", (ROOT / "docs/consumers.md").read_text())
    assert len(documented) == 4
    for case in CASES:
        forecast = await publish(hass, case)
        sensors = hass.states.async_all("sensor")
        assert len(sensors) == 15 and all(sensor.state != "unavailable" for sensor in sensors)
        for entity, day in zip(documented, forecast["days"]):
            sensor = hass.states.get(entity)
            assert float(sensor.state) == day["energy_wh"] / 1000
            total = (
                sum(period["pv_estimate"] for period in sensor.attributes["detailedForecast"]) / 2
            )
            assert total == pytest.approx(float(sensor.state), abs=0.001)
        peak = hass.states.get("sensor.pvedge_barn_peak_time_today").state
        assert peak == forecast["days"][0]["peak_time"].replace("Z", "+00:00")
    assert hass.states.get("sensor.pvedge_barn_problems").attributes["messages"] == [
        'It says "{{ 1 }}".'
    ]
    assert hass.states.get("sensor.pvedge_barn_recent_error").state == "unknown"
    assert not [r for r in caplog.get_records("call") if r.levelname == "ERROR"]
    async_fire_mqtt_message(hass, "pvedge/barn/availability", "offline")
    await hass.async_block_till_done()
    assert hass.states.get(documented[0]).state == "unavailable"


async def test_the_energy_dashboard_gets_the_same_totals(
    hass, mqtt_mock, enable_custom_integrations
):
    await hass.config.async_set_time_zone("Europe/Berlin")
    flow = await hass.config_entries.flow.async_init("pvedge", context={"source": "user"})
    assert (await hass.config_entries.flow.async_configure(flow["flow_id"], {"site": "a/#"}))[
        "errors"
    ]
    entry = (await hass.config_entries.flow.async_configure(flow["flow_id"], {"site": "barn"}))[
        "result"
    ]
    await hass.async_block_till_done()
    ask = (await async_get_energy_platforms(hass))["pvedge"]
    assert await ask(hass, entry.entry_id) is None
    for case, second_day_hours in (("23 hours", 23), ("25 hours", 24)):
        forecast = await publish(hass, case)
        async_fire_mqtt_message(hass, "pvedge/barn/forecast", "nonsense")
        hours = (await ask(hass, entry.entry_id))["wh_hours"]
        by_day = [
            [wh for at, wh in hours.items() if at.startswith(day["date"])]
            for day in forecast["days"]
        ]
        assert [sum(day) for day in by_day] == [day["energy_wh"] for day in forecast["days"]]
        assert len(by_day[1]) == second_day_hours
    assert len(by_day[0]) == 25
    assert await hass.config_entries.async_unload(entry.entry_id)
