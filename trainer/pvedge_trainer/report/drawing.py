"""Figures with no window and no global state."""

import base64
import io
from typing import Any

import numpy as np
from matplotlib.figure import Figure


def new_figure(
    width: float, height: float, rows: int = 1, columns: int = 1
) -> tuple[Figure, list[Any]]:
    figure = Figure((width, height), dpi=100, layout="constrained")
    axes = list(np.ravel(figure.subplots(rows, columns)))
    for one in axes:
        one.spines[["top", "right"]].set_visible(False)
    return figure, axes


def as_data_url(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
