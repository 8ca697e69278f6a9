"""The self-retraining LSTM: no irradiance, no array data, a sliding window of recent days."""

from itertools import product
from typing import Any

import numpy as np

from pvedge.arrays import Array, fill
from pvedge.forecast.members import inputs
from pvedge_trainer.effort import Effort
from pvedge_trainer.export import Exported, keras_to_tflite
from pvedge_trainer.forecast.examples import Examples
from pvedge_trainer.progress import progress
from pvedge_trainer.tensorflow import each_epoch, fresh_start, keras

STEPS, INPUTS = 48, 5


def build_network(unroll: bool = False) -> Any:
    return keras.Sequential(
        [
            keras.Input((STEPS, INPUTS)),
            keras.layers.LSTM(64, return_sequences=True, unroll=unroll),
            keras.layers.LSTM(32, return_sequences=True, unroll=unroll),
            keras.layers.Dense(1),
        ]
    )


def _fit(
    examples: Examples, days: Array, cap: str, epochs: int
) -> tuple[Any, dict[str, Any], Array]:
    """Train on `days`; return the network, its settings and its squared error per window."""
    windows = examples.windows
    rows = np.isin(windows.day, days) & (windows.lead <= 1)
    raw = inputs.lstm_raw_inputs(windows, cap)[rows]
    low = fill(np.fmin.reduce(raw, axis=(0, 1)), 0.0)
    span = fill(np.fmax.reduce(raw, axis=(0, 1)), 0.0) - low
    settings: dict[str, Any] = {"cap": cap, "low": low, "span": np.where(span > 0, span, np.inf)}
    features = inputs.lstm_inputs(windows, **settings)
    power = np.where(examples.chosen, examples.target, np.nan) * windows.clear / windows.peak_w
    power = inputs.half_hours(np.where(windows.clear > 0, power, 0))
    known = ~np.isnan(power)

    fresh_start()
    network = build_network()
    network.compile(keras.optimizers.Adam(0.004), "mse", steps_per_execution=8)
    with progress(f"lstm ({len(days)} days, {cap})", epochs) as step:
        network.fit(
            features[rows],
            fill(power, 0.0)[rows, :, None],
            sample_weight=known[rows].astype(np.float32),
            batch_size=32,
            epochs=epochs,
            callbacks=[each_epoch(step)],
            verbose=0,
        )
    return network, settings, np.nansum((network(features).numpy()[..., 0] - power) ** 2, axis=1)


def _choose(examples: Examples, days: Array, effort: Effort) -> tuple[int, str]:
    """The window length and the cap that do best on the last week."""
    if len(effort.lstm_windows) == 1 or len(days) < 21:
        return effort.lstm_windows[-1], inputs.LSTM_CAPS[0]
    last_week = np.isin(examples.windows.day, days[-7:])

    def error(choice: tuple[int, str]) -> float:
        earlier = days[:-7][-choice[0] :]
        return _fit(examples, earlier, choice[1], effort.lstm_epochs)[2][last_week].sum()

    return min(product(effort.lstm_windows, inputs.LSTM_CAPS), key=error)


def fit_lstm(examples: Examples, effort: Effort) -> Exported:
    days = np.unique(examples.windows.day)
    length, cap = _choose(examples, days, effort)
    network, settings, _ = _fit(examples, days[-length:], cap, effort.lstm_epochs)
    # Unrolled, the file needs none of the control-flow operators that runtimes differ in.
    unrolled = build_network(unroll=True)
    unrolled.set_weights(network.get_weights())
    exported, sample = Exported(), inputs.lstm_inputs(examples.windows, **settings)[-8:]
    content = keras_to_tflite(unrolled, (STEPS, INPUTS))
    exported.add_model("lstm/model.tflite", content, sample, network(sample).numpy())
    exported.add_settings("lstm", **settings, uses_weather=examples.uses_weather, days=length)
    return exported
