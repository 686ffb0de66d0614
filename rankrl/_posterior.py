"""Run the chains."""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np

from rankrl._errors import RankrlError
from rankrl._kernels import sampler
from rankrl._kernels.jit import Floats
from rankrl._kernels.random import random_state
from rankrl._limits import MOST_DRAWN_NUMBERS
from rankrl._model import Likelihood, Model
from rankrl._progress import progress_bar

_RELAX = 0.6
_PAIRS_PER_CHUNK = 3e7  # About a tenth of a second, after which Ctrl-C is noticed.
_CHUNKS_FOR_A_BAR = 30


def warming(trials: Floats, settling: int) -> Floats:
    """Heats for a warm-up. Newton proposals stall far from a sharp mode, so it starts flat."""
    sharpest = max(float(trials.max()), 1.0)
    steps = math.ceil(math.log(sharpest) / math.log(1.15))
    return np.concatenate([1.15 ** np.arange(-steps, 0.0), np.ones(settling)])


def sample(
    likelihood: Likelihood,
    model: Model,
    draws: int,
    chains: int,
    seed: np.random.SeedSequence,
    progress: bool = False,
) -> Floats:
    """Draws of θ, (chain, draw, K, M). Each chain has its own stream, whatever thread runs it."""
    features, treatments = likelihood.won.shape
    if chains * draws * features * treatments > MOST_DRAWN_NUMBERS:
        raise RankrlError(
            f"{chains} chains of {draws:,} draws for {treatments} treatments and {features}"
            f" features would take more than {MOST_DRAWN_NUMBERS * 8e-9:.0f} GB. Use fewer draws."
        )
    theta = np.empty((chains, draws, treatments, features))
    warm_up = warming(likelihood.trials, 50 if model.calibrated else 200)
    chunk = max(1, int(_PAIRS_PER_CHUNK / (features * treatments * (treatments + 60))))
    sweeps = chains * (warm_up.size + draws)
    seeds = seed.spawn(chains)
    stopped = False

    def run(chain: int, advance: Callable[[int], None]) -> None:
        state, random = model.start(features, treatments), random_state(seeds[chain])
        work = np.empty((sampler.WORK_ROWS, treatments))
        discarded = np.empty((warm_up.size, treatments, features))
        for heats, relax, kept in (warm_up, 0.0, discarded), (np.ones(draws), _RELAX, theta[chain]):
            for start in range(0, heats.size, chunk):
                if stopped:
                    return
                part = slice(start, start + chunk)
                sampler.run_chain(
                    likelihood.trials, likelihood.won, likelihood.plan, state, work, random,
                    *model.prior, heats[part], relax, kept[part],
                )  # fmt: skip
                advance(heats[part].size)

    threads = min(chains, _threads()) if sweeps > chunk / 20 else 1
    shown = progress and sweeps > _CHUNKS_FOR_A_BAR * chunk
    with progress_bar("Sampling", sweeps, shown) as advance, ThreadPoolExecutor(threads) as pool:
        each = pool.map if threads > 1 else map
        try:
            list(each(run, range(chains), [advance] * chains))
        finally:
            stopped = True  # After Ctrl-C, the other threads end with their chunk.

    if model.calibrated:
        _correct(theta, likelihood, np.random.default_rng(seed))
    return theta


def _threads() -> int:
    # Read afresh, since the runner sets it in workers that have imported Numba already.
    return max(1, int(os.environ.get("NUMBA_NUM_THREADS") or numba.config.NUMBA_NUM_THREADS))


def _correct(theta: Floats, likelihood: Likelihood, random: np.random.Generator) -> None:
    """Correlate the features' deviations from their mean, and add the balancing shift."""
    mean, (shift, spread) = theta.mean(axis=(0, 1)), likelihood.shift
    for chain in theta:
        chain -= mean
        chain -= np.einsum("dkm,mk->dm", chain, likelihood.centring)[:, None]
        if theta.shape[3] > 1:
            mixed = chain.transpose(1, 0, 2) @ likelihood.mixing.transpose(0, 2, 1)
            chain[:] = mixed.transpose(1, 0, 2)
        chain += random.standard_normal((len(chain), 1, 1)) * spread.T
        chain += mean + shift.T
