"""The stacked ensemble of Oh et al. (2024): nine MLPs, and a random forest on their opinions."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import optuna
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor
from threadpoolctl import threadpool_limits

from pvedge.arrays import Array
from pvedge.forecast.members.forest import MAX_ROWS, fit_random_forest
from pvedge.forecast.members.trained import NETWORK_DEPTHS
from pvedge_trainer.effort import Effort
from pvedge_trainer.export import Exported, sklearn_to_onnx
from pvedge_trainer.forecast.examples import Examples, Rows
from pvedge_trainer.progress import progress
from pvedge_trainer.studies import open_study

Settings = dict[str, Any]


def _first_guess(depth: int) -> Settings:
    widths = {f"width_{layer}": 40 if layer == 0 else 24 for layer in range(depth)}
    return widths | {
        "alpha": 0.001,
        "batch_size": 100,
        "learning_rate": "constant",
        "learning_rate_init": 0.002,
        "max_iter": 100,
    }


def _suggest(trial: optuna.Trial, depth: int, effort: Effort) -> Settings:
    """The paper's Table 4. Below its effort, a few trials go to the part that trains well."""
    whole = effort.name == "paper"
    for layer in range(depth):
        trial.suggest_int(f"width_{layer}", 1 if whole else 12, 40)
    trial.suggest_float("alpha", 0.0001, 0.001, step=0.0001)
    trial.suggest_int("batch_size", 5 if whole else 80, 100)
    trial.suggest_categorical("learning_rate", ["constant", "adaptive"])
    trial.suggest_float("learning_rate_init", 0.0001, 0.1 if whole else 0.01, step=0.0001)
    trial.suggest_int("max_iter", 100, 2000, step=10)
    return trial.params


def _fit_network(rows: Rows, depth: int, settings: Settings, effort: Effort) -> MLPRegressor:
    network = MLPRegressor(
        hidden_layer_sizes=[settings[f"width_{layer}"] for layer in range(depth)],
        alpha=settings["alpha"],
        batch_size=min(settings["batch_size"], len(rows.target)),
        learning_rate=settings["learning_rate"],
        learning_rate_init=settings["learning_rate_init"],
        max_iter=min(settings["max_iter"], effort.network_epochs),
        random_state=depth,
    )
    # The slots of a day share its day-wide features; noise stops a network from learning by day.
    noise = np.random.default_rng(depth).normal(0, 0.8, rows.features.shape)
    features = rows.features + noise.astype(np.float32)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return network.fit(features, rows.target, rows.weight)


def _out_of_fold(rows: Rows, depth: int, settings: Settings, effort: Effort) -> Array:
    predicted = np.zeros(len(rows.target), np.float32)
    for fold in np.unique(rows.fold):
        held = rows.fold == fold
        network = _fit_network(rows.take(~held), depth, settings, effort)
        predicted[held] = network.predict(rows.features[held])
    return predicted


def tune(rows: Rows, depth: int, effort: Effort, studies: Path | None, name: str) -> Settings:
    """Search by five-fold error. With a `studies` file, finished trials are never repeated."""
    if not effort.trials:
        return _first_guess(depth)
    study, done = open_study(studies, f"{name}-{effort.name}-{depth}", depth)
    if not done:
        study.enqueue_trial(_first_guess(depth))

    def error(trial: optuna.Trial) -> float:
        predicted = _out_of_fold(rows, depth, _suggest(trial, depth, effort), effort)
        return float(np.average((predicted - rows.target) ** 2, weights=rows.weight))

    study.optimize(error, n_trials=max(effort.trials - done, 0))
    return study.best_params


def fit_ensemble(examples: Examples, effort: Effort, studies: Path | None, study: str) -> Exported:
    rows, exported, opinions = examples.rows().at_most(effort.network_rows), Exported(), []
    sample = rows.features[:200]
    # These matrices are too small to gain from threads.
    with progress("ensemble", len(NETWORK_DEPTHS)) as step, threadpool_limits(1):
        for depth in NETWORK_DEPTHS:
            settings = tune(rows, depth, effort, studies, study)
            opinions.append(_out_of_fold(rows, depth, settings, effort))
            network = _fit_network(rows, depth, settings, effort)
            name = f"ensemble/network-{depth}.onnx"
            exported.add_model(name, sklearn_to_onnx(network), sample, network.predict(sample))
            step()
    # The device adds its own rows to these, weighted by squared clear-sky power.
    weight = rows.weight * examples.windows.weight[examples.chosen].mean()
    days = len(np.unique(examples.windows.day))
    stacked = np.column_stack([*opinions, rows.target, weight * 24 * days / len(weight)])
    forest, inputs = fit_random_forest(stacked), stacked[:200, :-2].astype(np.float32)
    exported.add_model(
        "ensemble/forest.onnx", sklearn_to_onnx(forest), inputs, forest.predict(inputs)
    )
    exported.add_settings("ensemble", schema=vars(examples.schema))
    exported.notes["forest_rows"] = stacked[-MAX_ROWS:].astype(np.float16)
    return exported
