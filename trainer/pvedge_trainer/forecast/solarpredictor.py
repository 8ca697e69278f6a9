"""SolarPredictor (Polasek and Čadík): a residual U-Net, and a composer that sums its levels."""

from typing import Any

import numpy as np

from pvedge.arrays import Array, fill, weighted_mean
from pvedge.forecast.members.inputs import day_inputs, last_day_power
from pvedge.times import SLOTS_PER_DAY
from pvedge_trainer.effort import Effort
from pvedge_trainer.export import Exported, keras_to_tflite
from pvedge_trainer.forecast.examples import Examples
from pvedge_trainer.progress import progress
from pvedge_trainer.tensorflow import each_epoch, fresh_start, keras

layers, ops = keras.layers, keras.ops
_OUTLIER_DEVIATIONS = 3.5


def _conv(signal: Any, filters: int, size: int = 3, strides: int = 1) -> Any:
    """Causal in time. Signals are (time, 1, channels): TFLite convolves in two dimensions."""
    if size > 1:
        signal = layers.ZeroPadding2D(((size - 1, 0), (0, 0)))(signal)
    convolved = layers.Conv2D(
        filters,
        (size, 1),
        strides=strides,
        kernel_initializer="glorot_normal",
        kernel_regularizer=keras.regularizers.L2(2e-5),
    )(signal)
    return layers.BatchNormalization(momentum=0.9)(layers.LeakyReLU(0.3)(convolved))


def _down(signal: Any, filters: int) -> Any:
    main = layers.AveragePooling2D((2, 1))(_conv(_conv(signal, filters), filters))
    return main + _conv(signal, filters, 1, strides=2)


def _level(signal: Any, filters: int) -> Any:
    main = _conv(_conv(signal, filters), filters)
    return layers.Dropout(0.1)(main + _conv(signal, filters, 1))


def _stretch(signal: Any, factor: int) -> Any:
    length, _, channels = signal.shape[1:]
    copies = layers.Concatenate(axis=2)([signal] * factor) if factor > 1 else signal
    return layers.Reshape((length * factor, 1, channels))(copies)


def _up(signal: Any, skip: Any, filters: int) -> Any:
    wide = _stretch(signal, 2)
    main = layers.Concatenate()([_conv(wide, filters), skip])
    return _conv(_conv(main, filters), filters) + _conv(wide, filters, 1)


def build_network(features: int) -> Any:
    given = keras.Input((SLOTS_PER_DAY, 1 + features))
    signal = layers.Reshape((SLOTS_PER_DAY, 1, 1 + features))(given)
    power, weather = signal[..., :1], layers.GaussianNoise(0.4)(signal[..., 1:])

    def stem() -> Any:
        return layers.Concatenate()([_down(power, 4), _down(weather, 4)])

    down = [stem()]
    for filters in (8, 16, 32):
        down.append(_down(down[-1], filters))
    up = [_level(_level(down[-1], 64), 64)]
    for filters, skip in zip((32, 16, 8, 4), [*down[-2::-1], power]):
        up.append(_up(up[-1], skip, filters))

    composed = _stretch(_level(_level(stem(), 16), 8), 2)
    for level in down + up[1:]:
        detail = layers.Conv2D(1, 1, kernel_initializer="zeros")(level)
        composed = composed + _stretch(detail, SLOTS_PER_DAY // level.shape[1])
    half = keras.initializers.Constant(0.5)
    last = layers.Conv2D(1, 1, kernel_initializer="zeros", bias_initializer=half)
    return keras.Model(given, layers.Reshape((SLOTS_PER_DAY, 1))(last(_level(composed, 4))))


def smooth_loss(wanted: Any, predicted: Any) -> Any:
    """Our design; the paper's supplement names it without defining it.

    A pseudo-Huber loss on the power, plus the squared error of its slope, which keeps the curve
    from jittering, and of the day's energy. `wanted` holds the ratio and its scale.
    """
    error = (predicted[..., 0] - wanted[..., 0]) * wanted[..., 1]
    level = 2 * (ops.sqrt(1 + ops.square(error)) - 1)
    slope = ops.square(error[:, 1:] - error[:, :-1])
    return ops.mean(level, 1) + 0.2 * ops.mean(slope, 1) + 0.2 * ops.square(ops.mean(error, 1))


def outliers(examples: Examples) -> Array:
    """Windows whose energy is far from what their weather, or the week before, suggests."""
    windows = examples.windows
    expected = fill(windows.number("weather:physics"), windows.number("ratio_5d"))
    surprise = fill(weighted_mean(examples.target - expected, examples.weight), 0.0)
    return np.abs(surprise - surprise.mean()) > _OUTLIER_DEVIATIONS * surprise.std() + 1e-9


def fit_solarpredictor(examples: Examples, effort: Effort) -> Exported:
    windows, schema = examples.windows, examples.schema
    features = day_inputs(windows, schema, last_day_power(windows))
    wanted = np.stack([fill(examples.target, 0.0), np.sqrt(examples.weight)], -1).astype(np.float32)
    watched = examples.fold == examples.fold.max()
    trained = ~watched & ~outliers(examples)

    fresh_start()
    network = build_network(len(schema.names))
    network.compile(keras.optimizers.Adam(0.005, amsgrad=True), smooth_loss)
    callbacks = [
        keras.callbacks.ReduceLROnPlateau(factor=0.1, patience=5, min_lr=1e-4, min_delta=0),
        keras.callbacks.EarlyStopping(patience=8, restore_best_weights=True),
    ]
    with progress("solarpredictor", effort.unet_epochs) as step:
        network.fit(
            features[trained],
            wanted[trained],
            validation_data=(features[watched], wanted[watched]),
            batch_size=int(np.clip(trained.sum() // 10, 32, 256)),
            epochs=effort.unet_epochs,
            callbacks=[*callbacks, each_epoch(step)],
            verbose=0,
        )
    exported, sample = Exported(), features[-8:]
    content = keras_to_tflite(network, features.shape[1:])
    exported.add_model("solarpredictor/model.tflite", content, sample, network(sample).numpy())
    exported.add_settings("solarpredictor", schema=vars(schema))
    return exported
