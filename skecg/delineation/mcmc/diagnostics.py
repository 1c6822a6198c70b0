"""Whether a chain can be trusted: split R-hat and the effective sample size."""

import numpy as np

from skecg.arrays import Floats
from skecg.delineation.mcmc.segments import kernel

# The paper judges its chains by eye. These tests are our addition.
MAX_R_HAT = 1.1  #: the customary limit
MIN_EFFECTIVE_SIZE = 20.0  #: draws; chosen. A median is then known to under a third of the SD.


@kernel
def diagnose(draws: Floats) -> tuple[float, float]:
    """Return the split R-hat and the effective sample size of one parameter's draws.

    The two halves count as two chains. Their autocorrelations are summed in pairs until a pair
    is negative. A chain that never moved has an infinite R-hat and no effective sample.
    """
    n = len(draws) // 2
    halves, means = np.empty((2, n)), np.empty(2)
    for h in range(2):
        half = draws[h * n : (h + 1) * n]
        means[h] = (half - half[0]).sum() / n + half[0]
        for i in range(n):
            halves[h, i] = half[i] - means[h]
    within = _autocovariance(halves, 0) * n / (n - 1)
    if not within > 0:
        return np.inf, 0.0
    pooled = within * (n - 1) / n + 0.5 * (means[0] - means[1]) ** 2
    time = -1.0
    for lag in range(0, n - 1, 2):
        covariance = _autocovariance(halves, lag) + _autocovariance(halves, lag + 1)
        pair = 2 - (2 * within - covariance) / pooled
        if pair < 0:
            break
        time += 2 * pair
    return np.sqrt(pooled / within), 2 * n / max(time, 1.0)


@kernel
def _autocovariance(halves: Floats, lag: int) -> float:
    total = 0.0
    for h in range(2):
        early, late = halves[h], halves[h, lag:]
        for i in range(len(late)):
            total += early[i] * late[i]
    return total / halves.size


def has_converged(draws: Floats) -> bool:
    """Tell whether every row of draws passes both tests."""
    return all(r < MAX_R_HAT and size >= MIN_EFFECTIVE_SIZE for r, size in map(diagnose, draws))
