"""Weigh the members by their recent out-of-sample errors, for each lead."""

from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import nnls

from pvedge.arrays import Array, divide, fill
from pvedge.forecast.experience import Experience
from pvedge.forecast.members.linear import LEADS, lead_group

HALF_LIFE_DAYS = 30
# In units of squared error summed over slots, at peak power. Dark months give little of that,
# so a winter cannot talk the blend out of physics.
_PRIOR_STRENGTH = 3.0
_SUM_STRENGTH = 100.0
_PHYSICS_SHARE = 0.3
_HISTORY_SHARE = np.array([0.01, 0.02, 0.1, 0.3, 0.5])


def prior_weights(names: list[str], group: int, with_weather: bool) -> Array:
    """Before any evidence: physics for a third, history more with each day ahead."""
    if not with_weather:
        return np.full(len(names), 1 / len(names))
    learned = [name for name in names if name not in ("physics", "history")]
    shares = {"physics": _PHYSICS_SHARE if learned else 1.0}
    shares |= {name: (0.3 if name == "lstm" else 1.0) * 0.7 / len(learned) for name in learned}
    weights = np.array([shares.get(name, 0.0) for name in names])
    weights = divide(weights, weights.sum(), 0.0) * (1 - _HISTORY_SHARE[group])
    return weights + (np.array(names) == "history") * (1 - weights.sum())


def _key(group: int, with_weather: bool) -> str:
    return f"{LEADS[group]}:{'weather' if with_weather else 'none'}"


def _opinions(predictions: Array, prior: Array) -> Array:
    """Where a member is silent, it repeats the mean of the others."""
    spoke = ~np.isnan(predictions)
    consensus = divide(fill(predictions, 0.0) @ (prior + 1e-6), spoke @ (prior + 1e-6))
    return fill(predictions, consensus[:, None])


@dataclass(frozen=True)
class Blend:
    weights: dict[str, dict[str, float]] = field(default_factory=dict)

    def weights_for(self, names: list[str], group: int, with_weather: bool) -> Array:
        prior = prior_weights(names, group, with_weather)
        learned = self.weights.get(_key(group, with_weather), {})
        weights = np.array([learned.get(name, share) for name, share in zip(names, prior)])
        if not learned or weights.sum() < 0.05:
            return prior
        return weights * sum(learned.values()) / weights.sum()

    def apply(self, predictions: dict[str, Array], lead: Array, has_weather: Array) -> Array:
        blended = np.full(has_weather.shape, np.nan)
        groups = lead_group(lead)
        for group in np.unique(groups):
            for with_weather in (False, True):
                slots = (groups == group)[:, None] & (has_weather == with_weather)
                names = [name for name, x in predictions.items() if not np.isnan(x[slots]).all()]
                if names:
                    weights = self.weights_for(names, group, with_weather)
                    said = np.stack([predictions[name][slots] for name in names], axis=1)
                    blended[slots] = _opinions(said, weights) @ weights
        return blended


def fit_blend(experience: Experience, members: list[str]) -> Blend:
    """Non-negative weights that nearly sum to one, pulled towards the prior."""
    weights = {}
    for group, lead in enumerate(LEADS):
        rows = experience.select(experience.lead == lead)
        importance = rows["clear"] * np.sqrt(rows.recency(HALF_LIFE_DAYS))
        target = rows["target"]
        for with_weather in (False, True):
            slots = ~np.isnan(target) & (rows["weather"] == with_weather)
            names = [name for name in members if not np.isnan(rows[name][slots]).all()]
            if not names:
                continue
            prior = prior_weights(names, group, with_weather)
            said = _opinions(np.stack([rows[name][slots] for name in names], axis=1), prior)
            scale = np.where(np.isnan(said[:, 0]), 0, importance[slots])
            pull, total = np.sqrt(_PRIOR_STRENGTH), np.sqrt(_SUM_STRENGTH)
            system = np.vstack(
                [fill(said, 0) * scale[:, None], pull * np.eye(len(names)), [total] * len(names)]
            )
            wanted = np.concatenate([target[slots] * scale, pull * prior, [total]])
            weights[_key(group, with_weather)] = dict(zip(names, nnls(system, wanted)[0].tolist()))
    return Blend(weights)
