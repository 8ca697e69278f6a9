"""Commands that reach a device: through its card, or through the broker."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Argument, Option

from pvedge.cli.device import read_bundle
from pvedge.cli.setup import OpenPage, open_page_keys, wants_open_page
from pvedge.cli.shell import SiteFolder
from pvedge.errors import InputError
from pvedge.files import write_atomically
from pvedge.site import Site, load_site
from pvedge.updates.bundle import verify_bundle
from pvedge.updates.shelf import Shelf
from pvedge_trainer.cli.options import BrokerOption, WaitOption, check_writable
from pvedge_trainer.link import collect as collecting
from pvedge_trainer.link import push as pushing
from pvedge_trainer.records import Records
from pvedge_trainer.signing import new_key, public_key, site_key

System = Literal["bookworm", "trixie"]
OrderFile = Annotated[Path | None, Option(help="Write a file for 'pvedge install' instead.")]


def print_lines(results: Mapping[str, object], failed: bool) -> None:
    """One line for each site. What a device says is shown as text only."""
    for name, result in results.items():
        print("".join(c if c.isprintable() else "?" for c in f"{name}: {result}"))
    if failed:
        raise typer.Exit(1)


def print_answers(answers: dict[str, pushing.Answer]) -> None:
    print_lines(answers, any(a.outcome not in ("accepted", "waiting") for a in answers.values()))


def deliver(site: Site, content: bytes, broker: str | None, wait: float) -> None:
    answers = pushing.push([(site, content)], broker, wait)
    if answers[site.id].outcome == "failed":
        raise InputError(answers[site.id].detail)
    print_answers(answers)


def demo(
    broker: Annotated[str | None, Option(help="HOST:PORT. Default: an embedded one.")] = None,
    seconds: Annotated[float, Option(min=1, help="How long the replay runs.")] = 110,
    site: Annotated[Path | None, Option(help="Replay this folder in the plain forms.")] = None,
    stay: Annotated[bool, Option(help="Replay slowly until Ctrl-C.")] = False,
    picture: Annotated[Path, Option(help="Where the chart goes.")] = Path("pvedge-demo.png"),
) -> None:
    """The whole system on one machine."""
    from pvedge_trainer.demo.run import run_demo

    check_writable(picture)
    run_demo(site, broker, None if stay else seconds, picture)


def key(
    folder: SiteFolder,
    new: Annotated[bool, Option(help="Add a fresh key, as after losing the old one.")] = False,
) -> None:
    """Print the public key that a device must trust."""
    site = load_site(folder)
    if new:
        Shelf(site.folder).trust(public_key(new_key()))
    print(public_key(site_key(site)))


def wheels(
    out: Annotated[Path, Argument(metavar="FOLDER")],
    system: Annotated[System, Option("--os")] = "trixie",
    machine: Literal["aarch64", "x86_64"] = "aarch64",
) -> None:
    """Gather the device's wheels, for 'provision --wheels' and 'install.sh --wheels'."""
    from pvedge_trainer.provision.wheels import download_wheels, write_own_wheel

    out.mkdir(parents=True, exist_ok=True)
    if any(out.glob("*.whl")):
        raise InputError(f"{out} holds wheels already; choose an empty folder")
    download_wheels(out, system, machine)
    write_own_wheel(out)
    print(f"wrote {len(list(out.glob('*.whl')))} wheels to {out}")


def provision(
    folder: SiteFolder,
    boot: Annotated[Path, Option(help="The card's mounted boot partition.")],
    system: Annotated[System | None, Option("--os", help="Default: told from the card.")] = None,
    wheels: Annotated[Path | None, Option(help="Take the wheels from this folder.")] = None,
    open_page: OpenPage = None,
) -> None:
    """Prepare a freshly written 64-bit Raspberry Pi OS Lite card."""
    from pvedge_trainer.provision.card import provision as write_card

    site, keys = load_site(folder), {}
    closed = site.page is None or site.page.host == "127.0.0.1"
    if closed and wants_open_page(open_page, sys.stdin.isatty()):
        keys = open_page_keys()
        if site.page and site.page.token:
            del keys["token"]
    found, size = write_card(site, boot, system, wheels, keys)
    print(f"wrote {size >> 20} MB for {found} to {boot}; eject the card and start the device")
    if "token" in keys:
        print(f"the page's token is {keys['token']}")


def collect(
    folder: SiteFolder,
    broker: BrokerOption = None,
    wait: WaitOption = 15,
    follow: Annotated[bool, Option(help="Keep collecting until Ctrl-C.")] = False,
) -> None:
    """Store the measurements, weather and frames that the device has sent."""
    site = load_site(folder)
    result = collecting.collect([site], broker, wait, follow)[site.id]
    if result.error:
        raise InputError(result.error)
    print_lines({site.id: result}, failed=False)


def push(
    folder: SiteFolder,
    bundle: Annotated[Path | None, Argument(help="Default: the newest one trained.")] = None,
    broker: BrokerOption = None,
    wait: WaitOption = 120,
) -> None:
    """Send a bundle to the device, and report its answer. Exit 1 if it is refused."""
    site = load_site(folder)
    content = read_bundle(bundle) if bundle else Records(site).newest()
    if content is None:
        raise InputError(f"no bundle has been trained for {site.id}; run 'pvedge-trainer train'")
    verify_bundle(content, Shelf(site.folder).ledger().keys, site.id, 0)
    deliver(site, content, broker, wait)


def rollback(
    folder: SiteFolder, out: OrderFile = None, broker: BrokerOption = None, wait: WaitOption = 120
) -> None:
    """Tell the device, by a signed order, to go back to its previous bundle."""
    site = load_site(folder)
    _, order = Records(site).sign({}, kind="rollback")
    if out:
        write_atomically(out, order)
    else:
        deliver(site, order, broker, wait)


def rotate_key(
    folder: SiteFolder, out: OrderFile = None, broker: BrokerOption = None, wait: WaitOption = 120
) -> None:
    """Replace the site's key, by an order signed with the old one."""
    site = load_site(folder)
    records = Records(site)
    successor = records.read().pending_key or public_key(new_key())
    _, order = records.sign({}, kind="rotate", new_key=successor)
    records.update(pending_key=successor)
    if out:
        write_atomically(out, order)
        records.adopt_key(successor)
    else:
        deliver(site, order, broker, wait)
    print(f"the new key is {successor}")
