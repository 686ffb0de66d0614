"""Each treatment's chance of beating a rival: the probabilistic index of Thas et al. (2012).

    p_k = Σ_j (v_j / M) · mean over the rivals l of sigmoid(θ_kj − θ_lj)

Where treatments separate, the prior sets how far apart their θ lie. This chance is then near 0 or
1 whatever that gap is, so its intervals hold where those of the index do not.
"""

import numpy as np

from rankrl._base import Bools, Floats

_MOST_DRAWS, _MOST_RIVALS = 2000, 32  # Limits on the work. More rivals are pooled, by their θ.


def win_chances_of(theta: Floats, tried: Bools) -> Floats:
    """(draw, K), from one feature's ``theta`` (draw, K). The rivals are the others ``tried``."""
    theta = theta[:: -(-len(theta) // _MOST_DRAWS)]
    rivals = np.sort(theta[:, tried], axis=1)
    total, strengths = np.zeros(theta.shape), np.exp(theta)
    for group in np.array_split(rivals, min(rivals.shape[1], _MOST_RIVALS), axis=1):
        rival = np.exp(group.mean(axis=1, keepdims=True))
        total += group.shape[1] * strengths / (strengths + rival)
    return np.asarray((total - 0.5 * tried) / (rivals.shape[1] - tried)).clip(0, 1)
