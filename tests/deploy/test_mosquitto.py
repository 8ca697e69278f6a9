"""The shipped configuration and ACL, on a real Mosquitto with TLS."""

import re
import subprocess

import pytest

from pvedge_bridge.reading import Unreachable
from tests.support.brokers import Broker, Listener, needs_mosquitto
from tests.support.commands import eventually, pvedge, trainer
from tests.support.device import EVERY_FORM, replaying
from tests.support.shared import ROOT
from tests.support.synthetic import write_site

pytestmark = needs_mosquitto


@pytest.fixture
def secured(tmp_path):
    (tmp_path / "certs").mkdir()
    certificate = "openssl req -x509 -newkey ed25519 -nodes -keyout certs/server.key"
    certificate += " -out certs/server.crt -subj /CN=broker -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(certificate.split(), cwd=tmp_path, check=True, capture_output=True)
    (passwords := tmp_path / "pvedge.passwords").write_text(
        "".join(f"{user}:pw\n" for user in ("barn", "shed", "_host", "_home"))
    )
    subprocess.run(["mosquitto_passwd", "-U", passwords], check=True)
    (tmp_path / "pvedge.acl").write_text((ROOT / "deploy/mosquitto/pvedge.acl").read_text())
    config = (
        (ROOT / "deploy/mosquitto/pvedge.conf").read_text().replace("/etc/mosquitto", str(tmp_path))
    )
    with Broker(tmp_path, config.replace("listener 8883", "listener {port} 127.0.0.1")) as broker:
        broker.ca_file = str(tmp_path / "certs/server.crt")
        broker.login = lambda user, password="pw": Listener(
            broker.port, username=user, password=password, ca_file=broker.ca_file
        )
        yield broker


def test_a_device_reaches_only_its_own_topics(secured):
    with (
        secured.login("_host") as host,
        secured.login("shed") as shed,
        secured.login("barn") as barn,
    ):
        for listener, name in ((shed, "shed"), (barn, "barn")):
            eventually(lambda: listener.send(f"pvedge/{name}/doctor", "x") or listener.heard)  # noqa: B023
        for topic in (
            "pvedge/shed/forecast",
            "pvedge/shed/update/offer",
            "pvedge/barn/update/offer",
            "pvedge/barn/status",
        ):
            barn.send(topic, "from barn")
        eventually(lambda: host.all("barn/status"))
        host.send("pvedge/shed/update/offer", "from host")
        host.send("pvedge/barn/up/ack", "from host")
        eventually(lambda: shed.all("offer") and barn.all("ack"))
        assert [topic for topic, payload in host.heard if payload == b"from barn"] == [
            "pvedge/barn/status"
        ]
        assert all("/barn/" in topic for topic, _ in barn.heard) and all(
            "/shed/" in topic for topic, _ in shed.heard
        )


def test_a_wrong_password_and_an_unknown_certificate_are_named(secured):
    with pytest.raises(Unreachable, match="Not authorized"):
        secured.login("barn", "guess")
    with pytest.raises(Unreachable, match="certificate"):
        Listener(secured.port, username="barn", password="pw", tls=True)


def test_the_whole_service_works_within_the_acl(secured, trained, tmp_path, monkeypatch):
    tables = f'{secured.table}username = "barn"\npassword = "pw"\nca_file = "{secured.ca_file}"\n'
    host, device = (
        write_site(f, f"{tables}{EVERY_FORM}[upload]\nenabled = true")
        for f in (trained.folder, tmp_path / "device")
    )
    pvedge("trust", device.folder, trainer("key", host.folder).out).ok()
    assert re.search("ok +broker", pvedge("doctor", device.folder).ok().out)
    monkeypatch.setenv("PVEDGE_MQTT_USERNAME", "_host")
    monkeypatch.setenv("PVEDGE_MQTT_PASSWORD", "pw")
    with secured.login("_home") as home, replaying(device):
        eventually(
            lambda: all(map(home.all, ("forecast", "config", "ha/state", "evcc", "power_now_w")))
        )
        assert "accepted" in trainer("push", host.folder).ok().out
        assert "up to date" in trainer("collect", host.folder).ok().out
        assert not home.all("batch") and not home.all("offer")
