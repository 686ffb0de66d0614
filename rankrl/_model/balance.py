"""The shift to the equal-weight fit, which makes the index the same whatever the allocation.

Where the Bradley–Terry form fits badly, weighing each pair by its trials pulls the fit towards
the large groups. The index is defined with equal weights, so each draw is moved there:

    θ + shift + z·spread,    z ~ Normal(0, 1)

``_kernels.balance`` derives both terms.
"""

import numpy as np

from rankrl._base import Floats
from rankrl._kernels import EqualFit, Likelihood, NewtonSpace, fill_balance, quickest
from rankrl._model.counts import Tally
from rankrl._model.fitting import RIDGE, steps_to_fit


def balancing_shift(tally: Tally, likelihood: Likelihood) -> Floats:
    """How far θ would move if each pair's win share were that of the equal-weight fit.

    The result (2, M, K) is that shift, and its standard deviation along the same direction.
    """
    features, size = likelihood.won.shape
    shift = np.zeros((2, features, size))
    if size > 2:  # One pair always fits.
        equal = Likelihood(np.zeros((features, size, size)), np.zeros((features, size)))
        ridges, theta = np.full(features, RIDGE), np.empty((features, size))
        fill = quickest(fill_balance, steps_to_fit(features, size))
        fill(tally.sums, likelihood, EqualFit(equal, ridges, theta, NewtonSpace.empty(size)), shift)
    # Rounded, so that the order of the rows does not reach the draws.
    return shift.round(8)
