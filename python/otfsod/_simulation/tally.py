"""Running statistics of one point, taken over channels."""

import math
from dataclasses import dataclass

# One bad channel can give any number of errors, so an error count says little until it is spread.
MIN_FAILED_CHANNELS = 30


@dataclass(frozen=True)
class Outcome:
    """One channel's NMSE or error rate, with its errors out of `units` bits or packets."""

    value: float
    errors: int = 0
    units: int = 1


@dataclass(frozen=True)
class Stop:
    """A point ends after `trials` channels, or sooner once it has counted `errors` (if not 0)."""

    trials: int
    errors: int = 0


@dataclass(frozen=True)
class Tally:
    """`failures` counts channels with errors."""

    mean: float = 0.0
    trials: int = 0
    units: int = 0
    errors: int = 0
    failures: int = 0
    mean_without_failures: float = 0.0
    variance: float = 0.0

    def plus(self, outcome: Outcome) -> "Tally":
        """A new tally, so that an interruption never leaves one half updated."""
        trials, failures = self.trials + 1, self.failures + bool(outcome.errors)
        mean = self.mean + (outcome.value - self.mean) / trials
        square = (outcome.value - self.mean) * (outcome.value - mean)
        others_mean = self.mean_without_failures
        if not outcome.errors:
            others_mean += (outcome.value - others_mean) / (trials - failures)
        return Tally(
            mean=mean,
            trials=trials,
            units=self.units + outcome.units,
            errors=self.errors + outcome.errors,
            failures=failures,
            mean_without_failures=others_mean,
            variance=self.variance + (square - self.variance) / trials,
        )

    def reached(self, stop: Stop) -> bool:
        enough_errors = 0 < stop.errors <= self.errors and self.failures >= MIN_FAILED_CHANNELS
        return enough_errors or self.trials >= stop.trials

    def interval(self, is_rate: bool) -> tuple[float, float]:
        """A 95 % interval for the mean, taken on its logarithm, since the values are skewed."""
        if self.trials < 2:
            return 0.0, 1.0 if is_rate else math.inf
        if is_rate and self.mean in (0, 1):
            # The largest share of channels that could behave otherwise and not have shown.
            unseen = 1 - 0.05 ** (1 / self.trials)
            return max(0.0, self.mean - unseen), min(1.0, self.mean + unseen)
        freedom = self.trials - 1
        student_t = 1.96 + 2.4 / freedom + 2.3 / freedom**2 + 6 / freedom**4
        spread = math.sqrt(self.variance / freedom) / self.mean if self.mean else 0.0
        factor = math.exp(student_t * spread)
        return self.mean / factor, min(self.mean * factor, 1.0 if is_rate else math.inf)
