"""The paper's model as one would write it in NumPyro.

As a script it ranks the eelworm table given as its argument. It imports nothing from rankrl.
"""

import sys
import time
from typing import Any

import jax
import numpy as np
import numpyro
import pandas as pd
from numpyro import distributions
from numpyro.infer import MCMC, NUTS


def model(wins: Any, trials: Any) -> None:
    features, treatments, _ = wins.shape
    r, s = np.triu_indices(treatments, 1)
    d = numpyro.sample("d", distributions.Uniform(0, 10.0 * features).expand([treatments]))
    w = numpyro.sample("w", distributions.Dirichlet(np.ones(features)).expand([treatments]))
    theta = (d[:, None] * w).T
    gaps = theta[:, r] - theta[:, s]
    # The binomial without its constant, which also lets a tie be half a win
    numpyro.factor("wins", (wins[:, r, s] * gaps - trials[:, r, s] * jax.nn.softplus(gaps)).sum())


def timed_draws(wins: Any, trials: Any, warm_up: int, draws: int) -> tuple[Any, float]:
    """Draws of d (1, draw, K), and the CPU seconds of warm-up and sampling without compiling."""
    kernel, data = NUTS(model), (wins, trials)
    state = kernel.init(jax.random.PRNGKey(0), warm_up, None, data, {})

    def step(state: Any, _: None) -> tuple[Any, Any]:
        state = kernel.sample(state, data, {})
        return state, state.z["d"]

    chain = jax.jit(lambda state: jax.lax.scan(step, state, length=warm_up + draws)[1])
    compiled = chain.lower(state).compile()
    start = time.process_time()
    logits = np.asarray(compiled(state), dtype=float)
    seconds = time.process_time() - start
    return (10.0 * len(wins) / (1 + np.exp(-logits)))[None, warm_up:], seconds


def rank_eelworms(path: str) -> None:
    plots = pd.read_csv(path)
    scores = plots[["final", "grain", "straw", "weeds"]] * [-1, 1, 1, -1]
    groups = {name: group.to_numpy() for name, group in scores.groupby(plots["fumigant"])}
    values = list(groups.values())
    wins = np.array(
        [[(np.sign(a[:, None] - b) / 2 + 0.5).sum((0, 1)) for b in values] for a in values]
    )
    wins = wins.transpose(2, 0, 1)
    chains = MCMC(
        NUTS(model),
        num_warmup=1000,
        num_samples=1000,
        num_chains=4,
        chain_method="sequential",
        progress_bar=False,
    )
    chains.run(jax.random.PRNGKey(0), wins, wins + wins.transpose(0, 2, 1))
    best = np.asarray(chains.get_samples()["d"]).argmax(axis=1)
    print(pd.Series(np.bincount(best, minlength=len(groups)) / best.size, list(groups)))


if __name__ == "__main__":
    rank_eelworms(sys.argv[1])
