"""The `fleet` commands, on a folder of site folders."""

import json
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from pvedge.cli.shell import warn
from pvedge_trainer.cli.devices import print_answers, print_lines
from pvedge_trainer.cli.options import BrokerOption, EffortOption, WaitOption
from pvedge_trainer.effort import EFFORTS
from pvedge_trainer.fleet import load_fleet
from pvedge_trainer.fleet.rollout import roll_out
from pvedge_trainer.fleet.status import COLUMNS, fleet_status
from pvedge_trainer.link.collect import collect as collect_sites
from pvedge_trainer.link.push import Answer

app = typer.Typer(help="Work on a folder of sites.", no_args_is_help=True, rich_markup_mode=None)
FleetFolder = Annotated[Path, Argument(metavar="FLEET", help="A folder of site folders.")]


@app.command()
def status(
    folder: FleetFolder,
    broker: BrokerOption = None,
    as_json: Annotated[bool, Option("--json")] = False,
) -> None:
    """Each site's link, last message, bundle, recent error and alerts."""
    sites, broken = load_fleet(folder)
    for reason in broken.values():
        warn(reason)
    rows = fleet_status(sites, broker)
    if as_json:
        print(json.dumps(rows))
        return
    table = [COLUMNS, *(tuple(ascii(row[name])[1:-1] for name in COLUMNS) for row in rows)]
    widths = [max(map(len, column)) for column in zip(*table)]
    for cells in table:
        print("  ".join(cell.ljust(width) for cell, width in zip(cells, widths)).rstrip())


@app.command()
def collect(folder: FleetFolder, broker: BrokerOption = None, wait: WaitOption = 15) -> None:
    """Store what every device has sent."""
    sites, broken = load_fleet(folder)
    results = collect_sites(sites, broker, wait)
    print_lines({**results, **broken}, bool(broken) or any(r.error for r in results.values()))


@app.command()
def train(
    folder: FleetFolder,
    effort: EffortOption = "normal",
    scheduler: Annotated[str | None, Option(help="A Dask scheduler's address.")] = None,
    workers: Annotated[int | None, Option(min=1, help="Local processes.")] = None,
    pooled: Annotated[bool, Option(help="One embedding model over all sites.")] = True,
) -> None:
    """Train and sign a bundle for every site. Exit 1 if any site fails."""
    from pvedge_trainer.fleet.training import cluster, train_fleet
    from pvedge_trainer.forecast.training import Plan
    from pvedge_trainer.sky.training import SkyPlan

    (sites, broken), level, failed = load_fleet(folder), EFFORTS[effort], False
    with cluster(scheduler, workers) as client:
        for site, outcome in train_fleet(client, sites, Plan(level), SkyPlan(level), pooled):
            failure = isinstance(outcome, Exception)
            print(f"{site.id}: {'failed: ' * failure}{outcome}", flush=True)
            failed |= failure
    print_lines(broken, failed or bool(broken))


@app.command()
def push(
    folder: FleetFolder,
    canary: Annotated[list[str] | None, Option(help="A site's id. Default: the first.")] = None,
    soak: Annotated[float, Option(min=0, help="Seconds to watch the canaries.")] = 120,
    broker: BrokerOption = None,
    wait: WaitOption = 120,
) -> None:
    """Send each site its newest bundle: the canaries first, then the rest."""
    sites, broken = load_fleet(folder)
    answers = roll_out(sites, canary or [], broker, wait, soak)
    print_answers(answers | {name: Answer("failed", why) for name, why in broken.items()})
