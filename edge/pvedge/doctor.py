"""Try each part of a site, and say how to mend what fails."""

import os
import shutil
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import NamedTuple

from pvedge.errors import InputError
from pvedge.publish.publisher import site_broker
from pvedge.service.clock import Clock
from pvedge.service.sampler import open_meters
from pvedge.site import Site, load_site
from pvedge.sky.checks import FAULTS, picture_fault
from pvedge.sky.image import crop, decode, find_region
from pvedge.solar.sun import sun_at
from pvedge.store import Store
from pvedge.times import HOUR, iso
from pvedge.updates.shelf import Shelf
from pvedge.weather.fetching import SERVICES, Fetcher
from pvedge_bridge import settings
from pvedge_bridge.cameras import open_camera
from pvedge_bridge.mqtt import Connection
from pvedge_bridge.reading import DriverError, NotReady

_MIN_FREE_BYTES = 200 * 2**20
_METER_REMEDIES = {
    "sunspec": "switch Modbus on in the inverter; check host, port (SolarEdge: 1502) and unit "
    "(SMA: 126). Some take one client only, so stop the service first, and some are off at night",
    "modbus": "check host or device, unit, address and table against the maker's register list",
    "fronius": "switch the Solar API on in the inverter's settings, and check url",
    "http": "open url in a browser, and check path and the login",
    "home-assistant": "check url and entity, and make a long-lived token in your profile",
    "mqtt": "check that something publishes on topic, and that path leads to a number",
}
_CAMERA_REMEDY = "check the lens, the cable, and path or url and login in [camera]"
_WEATHER_REMEDY = "check the internet link, and url and api_key in [weather]"
_BROKER_REMEDY = "start the broker; check host, port, login and tls in [mqtt], and its ACL"


class Finding(NamedTuple):
    verdict: str
    part: str
    detail: str
    remedy: str = ""


def _clock(site: Site) -> str:
    clock = Clock.for_site(site)
    clock.start(0)
    if clock.problem:
        raise InputError(f"it reads {iso(time.time())}, and is not synchronised")
    return iso(clock.now())


def _disk(site: Site) -> str:
    with tempfile.TemporaryFile(dir=site.folder) as probe:
        probe.write(b"pvedge")
        os.fsync(probe.fileno())
    if (free := shutil.disk_usage(site.folder).free) < _MIN_FREE_BYTES:
        raise InputError(f"only {free >> 20} MB are free")
    return f"writable, {free >> 20:,} MB free"


def _store(site: Site) -> str:
    with Store(site.folder, read_only=True) as store:
        if (verdict := store.database.value("PRAGMA quick_check(1)")) != "ok":
            raise InputError(f"it is damaged: {verdict}")
        span = store.power.span()
    return f"power from {iso(span[0])} to {iso(span[1])}" if span else "no power yet"


def _bundle(site: Site) -> str:
    bundle, problems = Shelf(site.folder).serving()
    if "bundle" in problems:
        raise InputError(problems["bundle"])
    return f"sequence {bundle.manifest.sequence}" if bundle else "none yet; physics serves"


def _meter(table: settings.Meter, site: Site) -> str:
    with closing(open_meters(site, [table])) as meter:
        try:
            reading = meter.read()
        except NotReady:
            return "answers with an energy counter"
    return f"{reading.value:g}, {reading.state}"


def _camera(table: settings.Camera, site: Site) -> str:
    picture = open_camera(table, site.folder).capture()
    if picture is None:
        raise InputError("there is no picture")
    image = decode(picture.content)
    zenith = float(sun_at([time.time()], site.site.latitude, site.site.longitude).zenith[0])
    if picture.age_s > HOUR and zenith < 80:
        raise InputError(f"the newest picture is {picture.age_s / HOUR:.0f} hours old")
    if fault := picture_fault(crop(image, find_region([image])), zenith):
        raise InputError(FAULTS[fault])
    return "gives a readable picture"


def _weather(site: Site) -> str:
    if site.weather is None or site.weather.provider not in SERVICES:
        return "is pushed over MQTT"
    fetcher = Fetcher(site, site.weather, Store(None))
    run = fetcher.fetch(int(time.time()))
    if run is None or fetcher.state.get("problem"):
        raise InputError(fetcher.state.get("problem", "no forecast came"))
    return f"{run.provider}, until {iso(run.time[-1])}"


def _broker(site: Site) -> str:
    topic, heard = site.topic("doctor"), threading.Event()
    with Connection(site_broker(site)).open(5) as connection:
        connection.subscribe(topic, lambda _: heard.set())
        connection.publish(topic, "{}", retain=False)
        if not heard.wait(3):
            raise InputError(f"it accepts the login, but passes nothing on {topic}")
    return f"{connection.address} takes this site's messages"


def examine(folder: Path) -> Iterator[Finding]:
    """Raises InputError if the site file itself is wrong."""
    site = load_site(folder)
    yield Finding("ok", "site file", f"site {site.id}")
    checks: list[tuple[str, Callable[[Site], str] | None, str]] = [
        ("clock", _clock, "let the device reach a time server, or fit a clock module"),
        ("disk", _disk, "free some space, and let this user write to the site's folder"),
        ("store", _store, f"stop the service and run: pvedge repair {folder}"),
        ("bundle", _bundle, "install or push the bundle again"),
    ]
    meters = [("inverter", table) for table in site.inverter]
    others = {"pyranometer": site.pyranometer, "export meter": site.curtailment.export_meter}
    meters += [(part, table) for part, table in others.items() if table]
    checks += [
        (part, partial(_meter, table), _METER_REMEDIES[table.driver]) for part, table in meters
    ]
    if not site.inverter:
        checks.append(("inverter", None, ""))
    checks += [
        ("camera", partial(_camera, site.camera) if site.camera else None, _CAMERA_REMEDY),
        ("weather", _weather if site.weather else None, _WEATHER_REMEDY),
        ("broker", _broker if site.mqtt else None, _BROKER_REMEDY),
    ]
    for part, check, remedy in checks:
        try:
            yield Finding("ok", part, check(site)) if check else Finding("-", part, "not set up")
        except (InputError, DriverError, OSError) as error:
            yield Finding("FAIL", part, str(error), remedy)
