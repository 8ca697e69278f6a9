"""Compare two bundles on days that neither has seen."""

from pvedge.forecast._trial import (
    CLEARLY_WORSE,
    MIN_DAYS,
    TRIAL_DAYS,
    Comparison,
    compare,
    judge_trial,
)

__all__ = ["CLEARLY_WORSE", "Comparison", "MIN_DAYS", "TRIAL_DAYS", "compare", "judge_trial"]
