"""The first release's own code, at one end of the link."""

import numpy as np

from pvedge._identity import read_seal
from pvedge.store import Store
from pvedge.store.series import Rows
from pvedge.updates.shelf import Shelf
from pvedge_trainer._known import known
from pvedge_trainer.records import Records
from tests.support.brokers import needs_mosquitto
from tests.support.commands import eventually, pvedge, trainer
from tests.support.linked import active, by_hand, contents, serving, sign_bundle
from tests.support.shared import ROOT
from tests.support.synthetic import NOON, write_site

pytestmark = needs_mosquitto


def measured(device):
    with Store(device.folder) as store:
        store.power.put(Rows.of(NOON + 60 * np.arange(50), 60, 5))
    return device


def test_a_released_device_and_this_host(host, listener, released_code, tmp_path):
    device = measured(by_hand(host, tmp_path / "device"))
    sign_bundle(host)
    old_key = set(Shelf(host.folder).ledger().keys)
    with released_code("pvedge", "run", device.folder) as service:
        try:
            assert "seal" not in listener.wait("status")
            assert "accepted: sequence 1" in trainer("push", host.folder).ok().out
            eventually(lambda: listener.all("batch"))
            listener.send(host.topic("up/batch"), b"", retain=True)
            assert "up to date" in trainer("collect", host.folder).ok().out
            assert contents(host) == contents(device)
            trainer("configure", host.folder).refused("too old")

            # It rotates while the host is away, and nothing that it retains can be believed.
            trainer("rotate-key", host.folder, "--wait", 0).ok()
            new_key = eventually(lambda: set(Shelf(device.folder).ledger().keys) - old_key)
            pvedge("rollback", device.folder).ok()
            listener.wait("status", lambda m: m["bundle"]["sequence"] is None)
            assert "accepted" in trainer("push", host.folder).ok().out
            assert active(device) > 2 and set(Shelf(host.folder).ledger().keys) == new_key
        finally:
            service.terminate()


def test_a_released_host_and_this_device(host, listener, released_code, tmp_path):
    def old_trainer(*arguments):
        return released_code("pvedge_trainer", *arguments, host.folder).communicate()[0]

    sign_bundle(host)
    with serving(device := measured(by_hand(host, tmp_path / "device"))):
        assert "accepted: sequence 1" in old_trainer("push")
        assert "up to date" in old_trainer("collect")
    assert contents(host) == contents(device) and Records(host).read().status["seal"]
    # A new card clears the old one's answer, which that host would believe.
    with serving(new := by_hand(host, tmp_path / "new")):
        eventually(lambda: (host.topic("update/result"), b"") in listener.heard)
        assert "accepted" in old_trainer("push") and active(new) == 1


def test_the_first_format_of_each_stored_file_opens(tmp_path, monkeypatch):
    monkeypatch.setenv("PVEDGE_KEYS", str(tmp_path / "keys"))
    trainer("restore", tmp_path / "site", ROOT / "tests/link/format-1/backup.zip").ok()
    site = write_site(tmp_path / "site")
    assert len(contents(site)[0]) == 50 and known(site).confirmed
    status = (ROOT / "tests/link/format-1/sealed-status.json").read_bytes()
    assert read_seal(site.topic("status"), status).device == known(site).key
