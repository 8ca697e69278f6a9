"""Finds a site by its topics, or asks for its id."""

import re

import voluptuous as vol
from homeassistant.config_entries import ConfigFlow, ConfigFlowResult
from homeassistant.helpers.service_info.mqtt import MqttServiceInfo

from . import DOMAIN

_SITE_ID = re.compile(r"[\w.-]+")


class PvedgeFlow(ConfigFlow, domain=DOMAIN):
    async def async_step_user(self, user_input: dict[str, str] | None = None) -> ConfigFlowResult:
        site = (user_input or {}).get("site", "").strip()
        if _SITE_ID.fullmatch(site):
            await self.async_set_unique_id(site, raise_on_progress=False)
            self._abort_if_unique_id_configured()
            return self.async_create_entry(title=site, data={"site": site})
        return self.async_show_form(
            step_id="user",
            data_schema=vol.Schema({vol.Required("site"): str}),
            errors={"site": "bad_id"} if user_input else None,
        )

    async def async_step_mqtt(self, discovery_info: MqttServiceInfo) -> ConfigFlowResult:
        site = discovery_info.topic.split("/")[1]
        if discovery_info.payload != "online" or not _SITE_ID.fullmatch(site):
            return self.async_abort(reason="no_site")
        await self.async_set_unique_id(site)
        self._abort_if_unique_id_configured()
        self.context["title_placeholders"] = {"site": site}
        return await self.async_step_confirm()

    async def async_step_confirm(
        self, user_input: dict[str, str] | None = None
    ) -> ConfigFlowResult:
        found = {"site": str(self.unique_id)}
        if user_input is None:
            self._set_confirm_only()
            return self.async_show_form(step_id="confirm", description_placeholders=found)
        return self.async_create_entry(title=found["site"], data=found)
