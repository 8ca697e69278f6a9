import json
import shutil
import urllib.error
import urllib.request
from contextlib import closing

import pytest
from playwright.sync_api import expect, sync_playwright

from pvedge.page.server import PageServer
from pvedge.publish.publisher import Board
from pvedge_trainer.demo.broker import free_port
from tests.support.commands import eventually
from tests.support.device import CAMERA, inverter_table, replaying, show, steady_inverter
from tests.support.synthetic import NOON, picture, write_site

NAME = "<img src=x onerror=alert(1)> Süd"


def get(port, path, method="GET", **headers):
    request = urllib.request.Request(
        f"http://127.0.0.1:{port}{path}", headers=headers, method=method
    )
    try:
        with urllib.request.urlopen(request) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, ""
    except OSError:
        return None, ""


def test_the_server_only_reads_and_only_for_its_own_name(tmp_path):
    site = write_site(tmp_path, f"[page]\nport = {(port := free_port())}")
    with closing(PageServer(site, Board())) as page, closing(PageServer(site, Board())) as second:
        page.ensure_serving()
        second.ensure_serving()
        assert "cannot listen" in second.problem and site.page.host == "127.0.0.1"
        paths = ("/", "/healthz", "/api/forecast", "/metrics", "/../site.toml", "/api/evcc")
        assert [get(port, path)[0] for path in paths] == [200, 503, 503, 200, 404, 404]
        assert get(port, "/api/status", "POST")[0] == 501
        assert get(port, "/metrics", Host="elsewhere.example")[0] == 403


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_the_page_in_a_browser(trained):
    port = free_port()
    with steady_inverter() as inverter, sync_playwright() as playwright:
        tables = inverter_table(inverter.port) + CAMERA + f'[page]\nport = {port}\ntoken = "s3crët"'
        with replaying(site := write_site(trained.folder, tables, name=NAME), speed=5):
            eventually(lambda: get(port, "/healthz")[0] == 200)
            show(site, picture(site, NOON, 1))
            eventually(lambda: json.loads(get(port, "/api/today?token=s3cr%C3%ABt")[1])["frame"])
            assert get(port, "/api/status")[0] == get(port, "/metrics?token=no")[0] == 401
            assert (
                'pvedge_measured_power_w{site="barn"} 4000'
                in get(port, "/metrics?token=s3cr%C3%ABt")[1]
            )

            quiet = ["--disable-background-networking", "--disable-component-update"]
            browser = playwright.chromium.launch(
                executable_path=shutil.which("chromium"), args=quiet
            )
            backgrounds, faults, addresses = set(), [], []
            for scheme, width in (("light", 1200), ("dark", 360)):
                page = browser.new_page(
                    color_scheme=scheme, viewport={"width": width, "height": 800}
                )
                page.on("pageerror", lambda error: faults.append(error))
                page.on("request", lambda request: addresses.append(request.url))
                page.goto(f"http://127.0.0.1:{port}/")
                page.get_by_label("token").fill("s3crët")
                page.get_by_role("button").click()
                expect(page.locator("h1")).to_have_text(NAME, timeout=60_000)
                expect(page.locator("canvas")).to_have_count(4)
                expect(page.locator("#days div")).to_have_count(7)
                expect(page.locator("#sun")).to_be_visible(timeout=60_000)
                expect(page.locator("#accuracy-note")).to_contain_text("persistence")
                assert page.evaluate("() => document.documentElement.scrollWidth") <= width
                backgrounds.add(
                    page.evaluate("() => getComputedStyle(document.body).backgroundColor")
                )
            browser.close()
    assert len(backgrounds) == 2 and not faults
    assert all(f"127.0.0.1:{port}" in address for address in addresses)
