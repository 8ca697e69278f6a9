"""The stacked ensemble's forest, refitted on the device and kept as plain arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pvedge.arrays import Array

TREES = 128
FEATURES_PER_SPLIT = 3
MAX_ROWS = 30_000
_ROWS_PER_TREE = 700


def fit_random_forest(rows: Array) -> Any:
    """`rows`: the nine networks' out-of-sample predictions, the target, the weight."""
    from sklearn.ensemble import RandomForestRegressor

    # Drawing rows by weight, rather than weighting them, lets every leaf hold equal evidence.
    chance = rows[:, -1].astype(float)
    drawn = rows[np.random.default_rng(0).choice(len(rows), 8000, p=chance / chance.sum())]
    forest = RandomForestRegressor(
        TREES,
        max_features=FEATURES_PER_SPLIT,
        min_samples_leaf=30,
        max_samples=_ROWS_PER_TREE,
        random_state=0,
    )
    return forest.fit(drawn[:, :-2], drawn[:, -2])


@dataclass(frozen=True)
class Forest:
    roots: Array
    feature: Array
    threshold: Array
    children: Array
    """Left and right of each node; a leaf points at itself."""
    value: Array
    importance: Array

    @classmethod
    def from_sklearn(cls, forest: Any) -> "Forest":
        trees = [estimator.tree_ for estimator in forest.estimators_]
        roots = np.cumsum([0] + [tree.node_count for tree in trees[:-1]])
        children = []
        for root, tree in zip(roots, trees):
            pair = np.stack([tree.children_left, tree.children_right], axis=1)
            children.append(root + np.where(pair < 0, np.arange(len(pair))[:, None], pair))
        return cls(
            roots,
            np.concatenate([np.maximum(tree.feature, 0) for tree in trees]).astype(np.int8),
            np.concatenate([tree.threshold for tree in trees]),
            np.concatenate(children).astype(np.int32),
            np.concatenate([tree.value[:, 0, 0] for tree in trees]).astype(np.float32),
            forest.feature_importances_,
        )

    def predict(self, inputs: Array) -> Array:
        node = np.tile(self.roots, (len(inputs), 1))
        row_starts = np.arange(len(inputs))[:, None] * inputs.shape[1]
        while True:
            right = inputs.take(row_starts + self.feature.take(node)) > self.threshold.take(node)
            following = self.children.take(2 * node + right)
            if np.array_equal(following, node):
                return self.value[node].mean(1)
            node = following
