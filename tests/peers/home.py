"""Home Assistant with its recorder and its APIs on loopback, and pvedge's Python beside it."""

import asyncio
import json
import os
import subprocess
from datetime import UTC, datetime
from pathlib import Path

import pytest
from homeassistant.components.recorder import get_instance
from homeassistant.components.recorder.db_schema import Statistics
from homeassistant.components.recorder.models import StatisticMeanType
from homeassistant.setup import async_setup_component
from pytest_homeassistant_custom_component.components.recorder.common import (
    async_wait_recording_done,
)

ROOT = Path(__file__).parents[2]
PYTHON = os.environ["PVEDGE_PYTHON"]
POWER = {"device_class": "power", "state_class": "measurement", "unit_of_measurement": "W"}


@pytest.fixture(scope="session")
def surroundings():
    command = [PYTHON, "-m", "tests.peers.surroundings"]
    with subprocess.Popen(command, cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as run:
        yield json.loads(run.stdout.readline())


@pytest.fixture
async def home_url(recorder_mock, hass, hass_client_no_auth):
    for component in ("api", "websocket_api", "sensor"):
        assert await async_setup_component(hass, component, {})
    await hass.config.async_update(
        latitude=49.46, longitude=11.29, time_zone="Europe/Berlin", location_name='Hof "Süd"'
    )
    return str((await hass_client_no_auth()).make_url("")).rstrip("/")


def past(surroundings):
    now = datetime.now(UTC).timestamp()
    return [(at, watts) for at, watts in surroundings["hourly_w"] if at + 3600 <= now]


async def record(hass, entity, unit, values, table=Statistics):
    """`values`: (start, mean power or the sum of energy), as the recorder would have compiled."""
    counts = unit.endswith("h")
    about = {
        "statistic_id": entity,
        "source": "recorder",
        "name": None,
        "has_sum": counts,
        "mean_type": StatisticMeanType.NONE if counts else StatisticMeanType.ARITHMETIC,
        "unit_class": "energy" if counts else "power",
        "unit_of_measurement": unit,
    }
    rows = [
        {"start": datetime.fromtimestamp(at, UTC), "sum" if counts else "mean": value}
        for at, value in values
    ]
    get_instance(hass).async_import_statistics(about, rows, table)
    await async_wait_recording_done(hass)


async def python(*arguments):
    """The exit status, the output and the errors of pvedge's Python."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    process = await asyncio.create_subprocess_exec(PYTHON, *map(str, arguments), **pipes)
    out, err = await process.communicate()
    return process.returncode, out.decode(), err.decode()
