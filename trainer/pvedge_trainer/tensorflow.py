"""TensorFlow and Keras, imported quietly. They use a GPU when there is one."""

import logging
import os
import warnings
from collections.abc import Callable
from typing import Any

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
os.environ["KERAS_BACKEND"] = "tensorflow"

import keras
import tensorflow as tf

for name in ("tensorflow", "absl"):
    logging.getLogger(name).setLevel(logging.ERROR)
warnings.filterwarnings("ignore", module="tensorflow.lite")
for gpu in tf.config.list_physical_devices("GPU"):
    tf.config.experimental.set_memory_growth(gpu, True)

__all__ = ["each_epoch", "fresh_start", "keras", "tf"]


def fresh_start(seed: int = 0) -> None:
    keras.backend.clear_session()
    keras.utils.set_random_seed(seed)


def each_epoch(step: Callable[[], None]) -> Any:
    return keras.callbacks.LambdaCallback(on_epoch_end=lambda *_: step())
