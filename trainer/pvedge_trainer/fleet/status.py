"""The fleet's table: last seen, bundle, recent error and alerts."""

from contextlib import suppress

from pvedge.site import Site
from pvedge.weather.run import MALFORMED
from pvedge_trainer.link.brokers import RETAINED_WAIT_S, linked
from pvedge_trainer.records import Records

COLUMNS = ("site", "link", "last seen", "bundle", "error", "alerts")


def fleet_status(sites: list[Site], address: str | None = None) -> list[dict[str, str]]:
    """From the brokers; for one that is out of reach, from what was last heard."""
    with linked(sites, address) as links:
        links.follow("status", "availability")
        online = {
            site.id: "online" if message.payload == b"online" else "offline"
            for site, leaf, message in links.messages(RETAINED_WAIT_S)
            if leaf == "availability"
        }
    rows = []
    for site in sites:
        row = dict.fromkeys(COLUMNS, "-") | {"site": site.id}
        row["link"] = "no broker" if site.id in links.failed else online.get(site.id, "never seen")
        status = Records(site).read().status or {}
        with suppress(*MALFORMED):
            row["last seen"] = str(status["issued"])
            bundle = status["bundle"]
            row["bundle"] = f"{bundle['sequence'] or '-'}{' (trial)' * bundle['on_trial']}"
            row["alerts"] = ", ".join(problem["code"] for problem in status["problems"]) or "-"
            row["error"] = f"{status['accuracy']['nrmse_percent']:.1f}%"
        rows.append(row)
    return rows
