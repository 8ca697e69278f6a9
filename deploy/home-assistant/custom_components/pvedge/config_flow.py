"""Asks for the site's id."""

import re

import voluptuous as vol
from homeassistant.config_entries import ConfigFlow, ConfigFlowResult

from . import DOMAIN


class PvedgeFlow(ConfigFlow, domain=DOMAIN):
    async def async_step_user(self, user_input: dict[str, str] | None = None) -> ConfigFlowResult:
        site = (user_input or {}).get("site", "").strip()
        if re.fullmatch(r"[\w.-]+", site):
            await self.async_set_unique_id(site)
            self._abort_if_unique_id_configured()
            return self.async_create_entry(title=site, data={"site": site})
        return self.async_show_form(
            step_id="user",
            data_schema=vol.Schema({vol.Required("site"): str}),
            errors={"site": "bad_id"} if user_input else None,
        )
