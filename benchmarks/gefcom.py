"""GEFCom2014's solar track by its rules: python -m benchmarks.gefcom [FIRST_TASK LAST_TASK]

Each month is forecast from all earlier data and none of its own power, in 99 quantiles. That is
not the device's job, so this harness takes the product's curve, features, quantile LightGBM and
embedding network, leaves out lagged power, and pools the three zones. Tasks 1 to 3 are for tuning.
"""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.accuracy import measured
from benchmarks.common import fresh_site, record
from pvedge.arrays import divide, weighted_mean
from pvedge.forecast.context import Context
from pvedge.forecast.features import _usual_windows
from pvedge.forecast.learning import learn_curve
from pvedge.forecast.members.inputs import EMBEDDED
from pvedge.store import Store
from pvedge_trainer.backtest import whole_history
from pvedge_trainer.forecast.embedding import build_network
from pvedge_trainer.forecast.examples import Rows
from pvedge_trainer.forecast.trees import fit_booster
from pvedge_trainer.tensorflow import fresh_start, keras

ZONES = [f"gefcom-{n}" for n in (1, 2, 3)]
LEVELS = np.arange(1, 100) / 100
KNOTS = np.array([0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99])
CAPACITY_W = 100_000
LAGGED = ("ratio_", "slot_", "lead", "weather:bias", "weather:age")
SHARED_FEATURES = [
    "weather:index",
    "weather:index_3h",
    "weather:air:cloud_cover",
    "weather:air:precipitation",
]


def hourly_table(history, month_start: int) -> pd.DataFrame:
    """Features and clear-sky power for every hour, with the curve fitted before the month."""
    blind = replace(history, power=np.where(history.known_at <= month_start, history.power, np.nan))
    context = Context.of(blind, learn_curve(blind))
    windows = _usual_windows(context, blind.days, np.array(0))
    offset = int(-windows.start[0, 0] % 3600 // 900)

    def by_hour(grid):
        flat = grid.ravel()[offset:]
        return flat[: len(flat) // 4 * 4].reshape(-1, 4)

    clear = by_hour(windows.clear)
    columns = {
        n: weighted_mean(by_hour(x), clear)
        for n, x in windows.numbers.items()
        if not n.startswith(LAGGED)
    }
    table = pd.DataFrame(columns, by_hour(windows.start)[:, 0]).dropna(axis=1, how="all")
    return table.assign(clear_share=clear.mean(1) / CAPACITY_W)


def network_quantiles(rows: Rows, features, seed: int):
    levels = LEVELS.astype(np.float32)

    def pinball(wanted, said):
        return keras.ops.mean(
            keras.ops.maximum(levels * (wanted - said), (levels - 1) * (wanted - said)), -1
        )

    fresh_start(seed)
    vocabulary = dict.fromkeys(EMBEDDED, []) | {"plant": ZONES}
    network = build_network(features.shape[1] - len(EMBEDDED), vocabulary, len(LEVELS))
    for layer in network.layers:
        if isinstance(layer, keras.layers.Dropout):
            layer.rate = 0.1
        elif isinstance(layer, keras.layers.GaussianNoise):
            layer.stddev = 0.1
    epochs = 30
    rate = keras.optimizers.schedules.CosineDecay(0.005, epochs * len(rows.target) // 256)
    network.compile(keras.optimizers.Adam(rate), pinball, steps_per_execution=32)
    inputs = (rows.features[:, None], rows.target[:, None, None], 256, epochs)
    network.fit(*inputs, sample_weight=np.sqrt(rows.weight)[:, None], verbose=0)
    return network(features[:, None]).numpy()[:, 0]


def task_losses(histories: dict, truths: dict, task: int) -> dict[str, float]:
    month = pd.Timestamp("2013-03-01", tz="UTC") + pd.DateOffset(months=task)
    start, end = int(month.timestamp()), int((month + pd.DateOffset(months=1)).timestamp())
    tables = {zone: hourly_table(histories[zone], start) for zone in ZONES}
    neighbours = (sum(table[SHARED_FEATURES] for table in tables.values()) / len(ZONES)).add_prefix(
        "all "
    )
    codes = dict.fromkeys(EMBEDDED, 0)
    table = pd.concat(
        tables[zone].join(neighbours).assign(**codes | {"plant": n}, truth=truths[zone])
        for n, zone in enumerate(ZONES, start=1)
    ).dropna(subset="truth")
    table = table[table.index < end]
    truth, clear = table.pop("truth").to_numpy(), table.clear_share.to_numpy()
    known, asked, lit = table.index < start, table.index >= start, clear > 0
    numbers = table.iloc[:, : -len(EMBEDDED)]
    scaled = (
        ((numbers - numbers[known & lit].mean()) / numbers[known & lit].std()).fillna(0).clip(-6, 6)
    )
    features = np.hstack([scaled, table[list(EMBEDDED)]]).astype(np.float32)
    ratio = np.clip(divide(truth, clear, 0.0), 0, 2).astype(np.float32)
    rows = Rows(features, ratio, (clear**2).astype(np.float32), clear).take(known & lit)
    rows = replace(rows, weight=rows.weight / rows.weight.mean())

    at_knots = np.sort(
        [fit_booster(rows, 200, level).predict(features[asked]) for level in KNOTS], axis=0
    )
    said = {
        "lightgbm": np.array([np.interp(LEVELS, KNOTS, column) for column in at_knots.T]),
        "embedding": np.mean(
            [network_quantiles(rows, features[asked], seed) for seed in (0, 1)], 0
        ),
    }
    said["blend"] = (said["lightgbm"] + said["embedding"]) / 2
    losses = {}
    for name, quantiles in said.items():
        miss = truth[asked, None] - np.clip(np.sort(quantiles) * clear[asked, None], 0, 1)
        losses[name] = np.maximum(LEVELS * miss, (LEVELS - 1) * miss).mean()
    return losses


if __name__ == "__main__":
    first, last = map(int, sys.argv[1:] or (4, 15))
    histories, truths = {}, {}
    for zone in ZONES:
        site, power = fresh_site(zone), measured(zone) / CAPACITY_W
        with Store(site.folder) as store:
            histories[zone] = whole_history(site, store)
        truths[zone] = power.set_axis(power.index.as_unit("s").astype("int64"))
    losses = pd.DataFrame([task_losses(histories, truths, task) for task in range(first, last + 1)])
    record(
        f"gefcom-{first}-{last}",
        losses.mean().round(6).to_dict() | {"by_task": losses.blend.round(5).tolist()},
    )
