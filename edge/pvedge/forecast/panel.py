"""Ask every member, blend the answers, and put quantiles around them."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from pvedge.arrays import Array, divide, fill, unpack
from pvedge.forecast.context import MAX_RATIO, Context
from pvedge.forecast.cover import expected_loss
from pvedge.forecast.features import Windows
from pvedge.forecast.learned import Learned
from pvedge.forecast.members import ON_DEVICE, Member
from pvedge.forecast.members.trained import LIGHTGBM_PARTS, MEMBERS, NETWORKS
from pvedge.runtimes import Loader, Model, load_model
from pvedge.site import Site
from pvedge.updates.bundle import Bundle

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Prediction:
    """Ratios to clear sky, windows × slots."""

    members: dict[str, Array]
    blend: Array
    expected: Array
    """The blend, less snow and outages, within the AC limit."""
    quantiles: Array


@dataclass
class Panel:
    trained: dict[str, Member] = field(default_factory=dict)
    provider: str | None = None
    """The weather provider that the trained members know; None lets any feed them."""
    voting: list[str] = field(default_factory=lambda: list(ON_DEVICE))
    failed: dict[str, str] = field(default_factory=dict)

    @classmethod
    def open(
        cls,
        files: Mapping[str, bytes],
        names: list[str],
        provider: str | None,
        load: Loader = load_model,
    ) -> "Panel":
        """Load members from their files, `<member>/settings.npz` and the models beside it."""
        trained = {}
        for name in names:

            def open_model(file: str, folder: str = name) -> Model:
                return load(file, files[f"{folder}/{file}"])

            trained[name] = MEMBERS[name](unpack(files[f"{name}/settings.npz"]), open_model)
        return cls(trained, provider, [*ON_DEVICE, *names])

    @classmethod
    def of(cls, bundle: Bundle | None, site: Site, load: Loader = load_model) -> "Panel":
        if bundle is None:
            return cls()
        manifest = bundle.manifest
        any_provider = site.weather and site.weather.accept_other_provider
        provider = None if any_provider else manifest.weather_provider
        panel = cls.open(bundle.files, manifest.members, provider, load)
        if manifest.only:
            panel.voting = [manifest.only]
        return panel

    def foreign_weather(self, windows: Windows) -> Array:
        if self.provider is None:
            return np.zeros(windows.clear.shape, bool)
        return windows.has_weather & (windows.weather.provider != self.provider)

    def _ask(self, learned: Learned, windows: Windows) -> dict[str, Array]:
        said: dict[str, Array] = {}
        for name, member in self.trained.items():
            try:
                said |= member.predict(windows)
            except Exception as error:  # one broken model must not cost the forecast
                log.exception("member %s failed", name)
                self.failed[name] = str(error)
        if learned.forest and "ensemble" in said:
            spoke = ~np.isnan(said["ensemble"])
            opinions = np.stack([said[name][spoke] for name in NETWORKS], axis=1)
            said["ensemble"][spoke] = learned.forest.predict(opinions)
        foreign = self.foreign_weather(windows)
        said = {name: np.where(foreign, np.nan, ratio) for name, ratio in said.items()}
        said |= learned.linear.predict(windows)
        lit = windows.clear > 0
        return {name: np.where(lit, np.clip(x, 0, MAX_RATIO), np.nan) for name, x in said.items()}

    def predict(self, learned: Learned, context: Context, windows: Windows) -> Prediction:
        members = self._ask(learned, windows)
        votes = {name: members[name] for name in self.voting if name in members}
        if len(self.voting) == 1:
            blend = votes.get(self.voting[0], members["history"])
        else:
            blend = learned.blend.apply(votes, windows.lead, windows.has_weather)
        blend = fill(fill(blend, members["history"]), 0.0)

        trees = None
        if "lightgbm" in votes:
            mean, *quantiles = (members[name] for name in LIGHTGBM_PARTS)
            trees = np.stack(quantiles, axis=-1) - mean[..., None]
        spread = learned.intervals.around(
            blend, windows.clear / windows.peak_w, windows.lead, windows.has_weather, trees
        )

        loss = expected_loss(context, windows)
        # Covered or not is nearly either-or: the low side falls first, the high side last.
        kept = np.stack([1 - 2 * loss, 1.25 - 1.5 * loss, 4 - 4 * loss], axis=-1)
        spread = spread * np.clip(kept, [0, 0, 0.05], 1)
        ceiling = divide(learned.curve.limit_w, windows.clear, 0.0)
        expected = np.minimum(blend * (1 - loss), ceiling)
        return Prediction(members, blend, expected, np.minimum(spread, ceiling[..., None]))
