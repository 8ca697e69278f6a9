"""How hard training tries."""

from dataclasses import dataclass
from typing import Literal

from pvedge.forecast.members import TRAINED

EffortName = Literal["quick", "normal", "paper"]


@dataclass(frozen=True)
class Effort:
    name: EffortName
    members: tuple[str, ...]
    """Those tried when none is named."""
    trials: int
    """Optuna trials for each of the nine networks."""
    network_rows: int
    network_epochs: int
    trees: int
    embedding_epochs: int
    lstm_epochs: int
    lstm_windows: tuple[int, ...]
    unet_epochs: int
    sky_steps: int
    sky_networks: int
    sky_trials: int


EFFORTS: dict[str, Effort] = {
    effort.name: effort
    for effort in (
        Effort("quick", TRAINED[:2], 0, 2000, 10, 80, 15, 10, (30,), 8, 600, 1, 0),
        Effort("normal", TRAINED, 2, 4500, 12, 300, 80, 40, (90,), 30, 2000, 5, 0),
        Effort(
            "paper", TRAINED, 1000, 10**6, 2000, 600, 750, 100, (7, 14, 30, 90), 60, 2000, 8, 30
        ),
    )
}
