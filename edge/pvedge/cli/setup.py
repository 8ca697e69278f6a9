"""Commands that set a site up."""

import re
import secrets
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer import Option

from pvedge.cli.shell import SiteFolder, split_address
from pvedge.errors import InputError
from pvedge.files import write_atomically
from pvedge.site.loading import SITE_FILE, parse_site
from pvedge.site.template import site_template

OpenPage = Annotated[
    bool | None,
    Option("--open-page/--local-page", help="Let other machines see the page, with a token."),
]


def wants_open_page(given: bool | None, ask: bool) -> bool:
    question = "Open the device's page to your network (with a token)?"
    return typer.confirm(question, err=True) if given is None and ask else bool(given)


def open_page_keys() -> dict[str, str]:
    return {"host": "0.0.0.0", "token": secrets.token_urlsafe(12)}


def _ask(question: str, kind: Callable[[str], Any], flag: str | None = None) -> Any:
    """An empty answer is None, unless the value is required, which `flag` says."""
    while True:
        print(
            f"{question}{'' if flag else ' (Enter to skip)'}: ", end="", file=sys.stderr, flush=True
        )
        line = sys.stdin.readline()
        if flag and not line:
            raise InputError(f"{flag} is required")
        if not (line.strip() or flag):
            return None
        try:
            return kind(line.strip().replace(",", ".") if kind is float else line.strip())
        except ValueError:
            print("That is not a number.", file=sys.stderr)


def init(
    folder: SiteFolder,
    site_id: Annotated[str | None, Option("--id", help="Default: the folder's name.")] = None,
    latitude: float | None = None,
    longitude: float | None = None,
    timezone: Annotated[str | None, Option(help="Such as Europe/Berlin.")] = None,
    capacity_w: Annotated[float | None, Option(help="The inverter's AC limit.")] = None,
    peak_w: Annotated[float | None, Option(help="The panels' rated power.")] = None,
    tilt: float | None = None,
    azimuth: Annotated[float | None, Option(help="90 is east, 180 south.")] = None,
    inverter: Annotated[str | None, Option(help="HOST[:PORT] of a SunSpec inverter.")] = None,
    unit: Annotated[int | None, Option(help="Its Modbus unit.")] = None,
    broker: Annotated[str | None, Option(help="HOST[:PORT] of the MQTT broker.")] = None,
    open_page: OpenPage = None,
    upload: Annotated[bool | None, Option(help="Send data to the host that retrains.")] = None,
) -> None:
    """Write a commented site.toml. Asks for what the flags leave out."""
    path = folder / SITE_FILE
    if path.exists():
        raise InputError(f"{path} exists already; edit it, or choose another folder")
    asking = None in (latitude, longitude, timezone)
    if asking:
        latitude = _ask("Latitude", float, "--latitude") if latitude is None else latitude
        longitude = _ask("Longitude", float, "--longitude") if longitude is None else longitude
        timezone = timezone or _ask("Time zone, such as Europe/Berlin", str, "--timezone")
        capacity_w = capacity_w or _ask("The inverter's AC limit in W", float)
        inverter = inverter or _ask("Address of a SunSpec inverter", str)
        if inverter and unit is None:
            unit = _ask("Its Modbus unit (1 as a rule, 126 for SMA)", int)
        broker = broker or _ask("Address of the MQTT broker, if not this machine", str)
    array = {"peak_w": peak_w, "tilt": tilt, "azimuth": azimuth}
    if len({value is None for value in array.values()}) > 1:
        raise InputError("give --peak-w, --tilt and --azimuth together, or none of them")
    opened = wants_open_page(open_page, asking and sys.stdin.isatty())
    if upload is None and asking and sys.stdin.isatty():
        upload = typer.confirm("Send data over the broker, for your host to retrain?", err=True)
    place = {"latitude": latitude, "longitude": longitude, "timezone": timezone}
    site_id = site_id or re.sub(r"[^\w.-]+", "-", folder.resolve().name, flags=re.ASCII).strip(
        "-._"
    )
    answers: dict[str, dict[str, Any] | None] = {
        "site": place | {"id": site_id, "capacity_w": capacity_w},
        "array": None if peak_w is None else array,
        "inverter": {"driver": "sunspec", "unit": unit, **split_address(inverter)}
        if inverter
        else None,
        "weather": {"provider": "open-meteo"},
        "mqtt": split_address(broker or "127.0.0.1:1883"),
        "publish": {},
        "page": open_page_keys() if opened else {"host": "127.0.0.1"},
        "upload": {"enabled": True} if upload else {},
    }
    text = site_template(answers)
    parse_site(text, folder)
    write_atomically(path, text.encode(), mode=0o600)
    print(f"wrote {path}; check it with: pvedge doctor {folder}")


def doctor(folder: SiteFolder) -> None:
    """Try the site file, clock, disk, inverter, camera, weather and broker. Exit 1 on a failure."""
    from pvedge.doctor import examine

    failed = False
    for finding in examine(folder):
        print(f"{finding.verdict:<5} {finding.part}: {finding.detail}", flush=True)
        if finding.remedy:
            print(f"      to mend it: {finding.remedy}")
        failed |= finding.verdict == "FAIL"
    if failed:
        raise typer.Exit(1)
