"""Memory, disk, start-up and CPU of a device, beside Quartz: python -m benchmarks.footprint

The site is synthetic, with minute power, four weather forecasts a day, camera, inverter and page.
Its bundle has all five members and the sky networks at their normal size, briefly trained.
"""

import json
import os
import shutil
import subprocess
import sys
import time
from dataclasses import replace
from unittest import mock

import numpy as np
import psutil

from benchmarks.common import OUT, ROOT, SITES, peak_bytes, record
from pvedge.forecast.cycle import Forecaster
from pvedge.service import child
from pvedge.service.jobs import Outcome
from pvedge.service.main import Service
from pvedge.site.loading import read_site_text
from pvedge.store import Store
from pvedge.store.series import Rows
from pvedge.times import DAY, HOUR, iso
from pvedge.updates.install import install
from pvedge_trainer.demo.broker import free_port
from pvedge_trainer.effort import EFFORTS
from pvedge_trainer.provision.wheels import write_own_wheel
from tests.support import synthetic
from tests.support.brokers import Broker, Listener
from tests.support.bundles import with_every_member
from tests.support.commands import eventually
from tests.support.device import EVERY_FORM, SteppedClock, inverter_table, steady_inverter
from tests.support.servers import WebServer
from tests.support.weather import clear_sky_reply

WORK, NOW = OUT / "footprint", synthetic.START + 75 * DAY + 10 * HOUR
PYTHON = WORK / "venv/bin/python"
WARM = """
import sys, time, statistics
from pvedge.forecast.cycle import Forecaster
from pvedge.publish.forecast import forecast_message
from pvedge.site import load_site
from pvedge.store import Store
site, now, taken = load_site(sys.argv[1]), int(sys.argv[2]), []
forecaster = Forecaster(site, Store(site.folder))
for _ in range(6):
    began = time.process_time()
    forecast_message(site, forecaster.outlook(now), now)
    taken.append(time.process_time() - began)
print(statistics.median(taken[1:]))
"""


def run(*command, **options) -> str:
    return subprocess.run(
        list(map(str, command)), stdout=subprocess.PIPE, text=True, check=True, **options
    ).stdout


def install_device() -> None:
    """As deploy/install.sh does: pinned, without what is never loaded, compiled on first use."""
    uv = ROOT / ".tools/bin/uv"
    run(uv, "venv", "--quiet", "--python", sys.executable, WORK / "venv")
    wanted = ("-r", ROOT / "deploy/device-requirements.txt", write_own_wheel(WORK))
    run(
        uv,
        "pip",
        "install",
        "--quiet",
        "--link-mode=copy",
        "--no-deps",
        "--python",
        PYTHON,
        *wanted,
    )
    for folder in list((WORK / "venv/lib").rglob("tests")):
        shutil.rmtree(folder, ignore_errors=True)
    for pattern in ("libonnxruntime.so*", "apply_plugin_main"):
        for path in (WORK / "venv/lib").rglob(pattern):
            path.unlink()


def add_minutes(site, first_day: int, end_day: int) -> None:
    """Days counted back from the synthetic start."""
    made = synthetic.world(
        site, end_day - first_day, synthetic.START + first_day * DAY, seed=end_day % 7
    )
    with Store(site.folder) as store:
        store.power.put(
            Rows.of(
                made.time[0] + 60 * np.arange(15 * len(made.time)), 60, np.repeat(made.power, 15)
            )
        )
        for issued in made.runs() if end_day >= 0 else ():
            for hours in (0, 6, 12, 18):
                store.weather.put(replace(issued, issued=issued.issued + hours * HOUR))


def build_site():
    site = synthetic.write_site(WORK / "site")
    synthetic.fill(site, 75, frame_days=range(60, 70))
    brief = replace(
        EFFORTS["normal"], trials=0, embedding_epochs=5, lstm_epochs=3, unet_epochs=2, sky_steps=300
    )
    install(site, with_every_member(site, brief, NOW - 3 * DAY))
    add_minutes(site, 75 - 3 * 365, 76)
    return site


def nightly_cpu_s(site) -> float:
    """The whole child: start, learn one new day, forecast."""
    with Store(site.folder) as store:
        store.state.delete("learned")
        Forecaster(site, store).learn(NOW - DAY, keep=True)
    before = sum(psutil.Process().cpu_times()[2:4])
    command = [PYTHON, "-m", "pvedge.service.child", site.folder, "forecast", str(NOW)]
    subprocess.run(
        command,
        input=read_site_text(site.folder).encode(),
        stdout=subprocess.DEVNULL,
        check=True,
        cwd="/",
    )
    return round(sum(psutil.Process().cpu_times()[2:4]) - before, 1)


def service_figures(site, broker) -> dict:
    """Memory through a learning cycle, then the time from a restart to a fresh forecast."""
    with Store(site.folder) as store:
        store.state.delete("learned")
        Forecaster(site, store).learn(NOW - DAY, keep=True)
    command = [
        PYTHON,
        "-m",
        "pvedge",
        "run",
        site.folder,
        "--replay-from",
        iso(NOW),
        "--replay-speed",
        "60",
    ]
    peaks, restarts = np.zeros(3), []
    with Listener(broker.port) as listener:
        with subprocess.Popen(command, cwd="/") as service:
            process = psutil.Process(service.pid)
            while len(listener.all("nowcast")) < 30 or not listener.latest("nowcast")["camera_w"]:
                try:
                    both = (process, *process.children())
                    highest = [peak_bytes(one.pid) for one in both]
                    shared_once = sum(one.memory_full_info().pss for one in both)
                except (psutil.Error, OSError, IndexError):  # the child has just ended
                    continue
                peaks = np.maximum(peaks, [highest[0], sum(highest), shared_once])
                time.sleep(0.03)
            service.terminate()
        for _ in range(5):
            heard, began = len(listener.all("forecast")), time.monotonic()
            with subprocess.Popen(command, cwd="/") as service:
                eventually(lambda heard=heard: len(listener.all("forecast")) > heard)
                restarts.append(time.monotonic() - began)
                service.terminate()
    megabytes = dict(
        zip(
            ("resident_mb", "with_child_rss_mb", "with_child_pss_mb"),
            (peaks / 1e6).round().tolist(),
        )
    )
    return megabytes | {"restart_s": round(float(np.median(restarts)), 2)}


def beside_quartz(site) -> dict:
    """The two take turns, so that both meet the same machine."""
    starts, theirs, ours = [], [], []
    for _ in range(9):
        ours.append(float(run(PYTHON, "-c", WARM, site.folder, NOW, cwd="/")))
        began = time.monotonic()
        command = [ROOT / ".venv-quartz/bin/python", ROOT / "benchmarks/peer_quartz.py"]
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, cwd=WORK
        ) as peer:
            assert b"first\n" in iter(peer.stdout.readline, b"")
            starts.append(time.monotonic() - began)
            theirs.append(json.load(peer.stdout)["warm_cpu_s"])
    return {
        "quartz_start_s": round(float(np.median(starts)), 2),
        "quartz_warm_cpu_s": round(float(np.median(theirs)), 3),
        "warm_cpu_s": round(float(np.median(ours)), 3),
    }


def written_per_day_mb(site, weather) -> float:
    """One June day minute by minute, with real frames, as the kernel counts the writes."""
    clock, outcomes = SteppedClock(NOW + HOUR), []
    jobs = mock.Mock(busy=False, collect=lambda: outcomes.pop() if outcomes else None)
    jobs.start = lambda job, now: outcomes.append(Outcome(job, 0, child.forecast(site, now, True)))
    weather.answer = lambda _: clear_sky_reply(site, "open-meteo", clock.moment)
    with mock.patch("pvedge.service.main.monotonic", clock.now):
        service = Service(site, jobs, clock)
        # The pictures are another site's, so the sun is not where this one expects it.
        service._inputs.camera._checker.fault = lambda *_: None
        before = psutil.Process().io_counters().write_bytes
        for clock.moment in range(NOW + HOUR, NOW + 25 * HOUR, 60):
            for worker in service._inputs.workers:
                worker.poll_safely()
            service.tick()
        assert len(service._recorder.store.frames.times(NOW + HOUR)) > 900
        service.close()
    return round((psutil.Process().io_counters().write_bytes - before) / 1e6, 1)


def main() -> None:
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    shutil.rmtree(WORK, ignore_errors=True)
    WORK.mkdir(parents=True)
    install_device()
    site = build_site()
    nightly_cpu_s(site)  # compiles the modules
    result = {"nightly_cpu_s_3_years": nightly_cpu_s(site)}
    result |= beside_quartz(site)
    frames = sorted((SITES / "stanford-sky/images").iterdir())
    with (
        Broker(WORK) as broker,
        steady_inverter() as inverter,
        WebServer() as camera,
        WebServer() as weather,
    ):
        tables = f"{broker.table}{inverter_table(inverter.port)}{EVERY_FORM}"
        tables += f"[page]\nport = {free_port()}\n"
        tables += f'[upload]\nenabled = true\n[camera]\ndriver = "http"\nurl = "{camera.url}"\n'
        camera.answer = lambda _: synthetic.picture(
            site, NOW + 60 * len(camera.requests), 0.9, size=1536
        )
        result |= service_figures(synthetic.write_site(site.folder, tables), broker)
        camera.answer = lambda _: frames[len(camera.requests)].read_bytes()
        fetching = synthetic.write_site(site.folder, f'{tables}[weather]\nurl = "{weather.url}"')
        result["written_mb_per_day"] = written_per_day_mb(fetching, weather)
    site = synthetic.write_site(site.folder)
    add_minutes(site, 75 - 10 * 365, 75 - 3 * 365)
    result["nightly_cpu_s_10_years"] = nightly_cpu_s(site)
    result["install_mb"] = round(int(run("du", "-sB1", WORK / "venv").split()[0]) / 1e6)
    record("footprint", result)


if __name__ == "__main__":
    main()
