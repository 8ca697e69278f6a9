"""Train sites in parallel on Dask. Data travels with the task, and keys stay here."""

import logging
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from distributed import Client, LocalCluster, as_completed

from pvedge.errors import InputError
from pvedge.forecast.learning import known_before
from pvedge.site import Site
from pvedge.site.settings import Weather
from pvedge.store import STORE_FILE, Store
from pvedge_trainer.backtest import whole_history
from pvedge_trainer.effort import Effort
from pvedge_trainer.export import Exported
from pvedge_trainer.forecast.examples import Examples, choose_provider
from pvedge_trainer.forecast.training import TRAINING_DAYS, Plan, examples_before, validation_days
from pvedge_trainer.progress import say
from pvedge_trainer.records import Records
from pvedge_trainer.sky.training import SkyPlan
from pvedge_trainer.training import Draft, last_measured_day, train

MAX_POOLED_SITES = 50
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "TF_NUM_INTRAOP_THREADS", "TF_NUM_INTEROP_THREADS"), "1"
)


@dataclass(frozen=True)
class Parcel:
    """A site without its passwords, and a copy of its store."""

    site: Site
    store: bytes

    @classmethod
    def of(cls, site: Site) -> "Parcel":
        weather = site.weather and Weather.model_construct(provider=site.weather.provider)
        limits = site.curtailment.model_copy(update={"export_meter": None})
        if site.curtailment.export_meter:
            limits = limits.model_copy(update={"export_limit_w": None})
        bare = Site(site=site.site, array=site.array, curtailment=limits)
        with Store(site.folder, read_only=True) as store, tempfile.TemporaryDirectory() as folder:
            copy = Path(folder) / STORE_FILE
            store.database.execute("VACUUM INTO ?", (str(copy),))
            return cls(bare.model_copy(update={"weather": weather}), copy.read_bytes())

    @contextmanager
    def opened(self) -> Iterator[Store]:
        with tempfile.TemporaryDirectory() as folder:
            (Path(folder) / STORE_FILE).write_bytes(self.store)
            with Store(Path(folder)) as store:
                yield store


def pooling_examples(parcel: Parcel) -> tuple[Examples, Examples]:
    """Without the validation days, and with them."""
    with parcel.opened() as store:
        history = whole_history(parcel.site, store)
    end_day = last_measured_day(history) + 1
    _, days = choose_provider(known_before(history, end_day, TRAINING_DAYS))
    return examples_before(history, int(validation_days(days)[0])), examples_before(
        history, end_day
    )


def fit_pooled(sites: list[tuple[Examples, Examples]], effort: Effort) -> tuple[Exported, Exported]:
    from pvedge_trainer.forecast.embedding import fit_embedding

    drafts, finals = zip(*sites)
    return fit_embedding(list(drafts), effort), fit_embedding(list(finals), effort)


def train_parcel(parcel: Parcel, plan: Plan, sky: SkyPlan) -> Draft:
    with parcel.opened() as store:
        return train(parcel.site, store, plan, sky)


@contextmanager
def cluster(scheduler: str | None, workers: int | None) -> Iterator[Client]:
    logging.getLogger("distributed").setLevel(logging.ERROR)
    if scheduler:
        with Client(scheduler, timeout=20) as client:
            yield client
        return
    with (
        LocalCluster(
            n_workers=workers or os.cpu_count(),
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            silence_logs=logging.ERROR,
            env=_ONE_THREAD,
        ) as local,
        Client(local) as client,
    ):
        yield client


def for_each_site(
    client: Client, sites: list[Site], submit: Callable[[Site], Any]
) -> Iterator[tuple[Site, Any]]:
    """Each site with its task's result or exception, as it ends. A few are under way at a time."""
    waiting, pending = list(reversed(sites)), as_completed()
    running: dict[Any, Site] = {}
    while waiting or running:
        while waiting and len(running) < 2 * max(sum(client.nthreads().values()), 1):
            site = waiting.pop()
            try:
                future = submit(site)
            except (InputError, OSError) as error:
                yield site, error
                continue
            running[future] = site
            pending.add(future)
        if running:
            future = next(pending)
            try:
                outcome = future.result()
            except Exception as error:  # whatever it is, it is this site's alone
                outcome = error
            yield running.pop(future), outcome


def train_fleet(
    client: Client, sites: list[Site], plan: Plan, sky: SkyPlan, pooled: bool
) -> Iterator[tuple[Site, str | Exception]]:
    """Sign each site's bundle as it arrives. Dask runs a killed worker's task again elsewhere."""

    def send(task: Callable[..., Any], site: Site, *arguments: Any) -> Any:
        return client.submit(task, Parcel.of(site), *arguments, pure=False)

    if pooled:
        sample = sites[:: len(sites) // MAX_POOLED_SITES + 1]
        outcomes = for_each_site(client, sample, lambda site: send(pooling_examples, site))
        found = sorted(outcomes, key=lambda pair: pair[0].id)
        if usable := [examples for _, examples in found if isinstance(examples, tuple)]:
            try:
                plan = replace(plan, pooled=client.submit(fit_pooled, usable, plan.effort).result())
            except Exception as error:  # one site's data must not cost the others their bundles
                say(f"warning: the pooled model failed, so each site trains alone: {error}")

    def start(site: Site) -> Any:
        return send(train_parcel, site, plan, replace(sky, earlier=Records(site).running()))

    for site, outcome in for_each_site(client, sites, start):
        try:
            if isinstance(outcome, Draft):
                manifest, _ = outcome.sign(site)
                outcome = f"bundle {manifest.sequence} ({', '.join(manifest.members) or 'physics'})"
        except (InputError, OSError) as error:
            outcome = error
        yield site, outcome
