"""Feeds Home Assistant's Energy dashboard from a pvedge site's MQTT forecast."""

import json
import logging
from collections import defaultdict

from homeassistant.components import mqtt
from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.exceptions import ConfigEntryNotReady
from homeassistant.util import dt

DOMAIN = "pvedge"
_LOGGER = logging.getLogger(__name__)


def hourly_energy(payload: str | bytes) -> dict[str, float]:
    """Wh by the start of each local hour, today's past hours included."""
    forecast = json.loads(payload)
    hours: dict[str, float] = defaultdict(float)
    for point in forecast["earlier"] + forecast["points"]:
        start = dt.as_local(dt.parse_datetime(point["start"], raise_on_error=True))
        hours[start.replace(minute=0).isoformat()] += point["power_w"] / 4
    return dict(hours)


async def async_setup_entry(hass: HomeAssistant, entry: ConfigEntry) -> bool:
    if not await mqtt.async_wait_for_mqtt_client(hass):
        raise ConfigEntryNotReady("MQTT is not set up")
    entry.runtime_data = {}

    @callback
    def received(message: mqtt.ReceiveMessage) -> None:
        try:
            entry.runtime_data = hourly_energy(message.payload)
        except (ValueError, KeyError, TypeError):
            _LOGGER.warning("ignored a message on %s that is no forecast", message.topic)

    topic = f"pvedge/{entry.data['site']}/forecast"
    entry.async_on_unload(await mqtt.async_subscribe(hass, topic, received, qos=1))
    return True


async def async_unload_entry(hass: HomeAssistant, entry: ConfigEntry) -> bool:
    return True
