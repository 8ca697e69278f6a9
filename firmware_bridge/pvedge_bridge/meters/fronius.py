"""The Fronius Solar API. Its P_PV leaves a hybrid's battery out."""

from pvedge_bridge import settings, web
from pvedge_bridge.meters.values import Converter, at_path
from pvedge_bridge.reading import BadReply, Reading


class FroniusMeter:
    def __init__(self, table: settings.Fronius) -> None:
        self._url = table.url.rstrip("/") + "/solar_api/v1/GetPowerFlowRealtimeData.fcgi"
        self._timeout_s = table.timeout_s

    def read(self) -> Reading:
        reply = web.get(self._url, self._timeout_s).checked().json()
        if code := at_path(reply, "Head.Status.Code"):
            raise BadReply(f"the Fronius inverter reports status {str(code)[:20]}")
        return Converter().reading(at_path(reply, "Body.Data.Site.P_PV"), "W")

    def close(self) -> None:
        """Each reading is its own request."""
