"""Full-integer int8, gated on what it costs against float."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pvedge.arrays import Array
from pvedge.runtimes import LiteModel
from pvedge_trainer.export import keras_to_tflite
from pvedge_trainer.sky.fitting import outputs

MAX_COST = 1.02
_CALIBRATION_SIZES = (200, 60, 800)


class Quantized(NamedTuple):
    content: bytes
    float_rmse: float
    int8_rmse: float

    @property
    def passed(self) -> bool:
        return self.int8_rmse <= MAX_COST * self.float_rmse


def quantize(
    network: Any,
    views: Array,
    calibration_rows: Array,
    judged_rows: Array,
    rmse: Callable[[Array], float],
) -> Quantized:
    """Calibrate on other samples until int8 costs at most 2% RMSE; else the best attempt."""
    float_rmse, attempts = rmse(outputs(network, views, judged_rows)), []
    for seed, size in enumerate(_CALIBRATION_SIZES):
        picked = np.random.default_rng(seed).permutation(calibration_rows)[:size]
        content = keras_to_tflite(network, views.shape[1:], views[picked] / np.float32(255))
        int8_rmse = rmse(outputs(LiteModel(content), views, judged_rows))
        attempts.append(Quantized(content, float_rmse, int8_rmse))
        if attempts[-1].passed:
            break
    return min(attempts, key=lambda attempt: attempt.int8_rmse)
