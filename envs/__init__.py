"""Gymnasium environments in which an action is a treatment. Importing this registers them.

Make one with ``gymnasium.make("rankrl/NAME-v0", ...)``. ``help(env.unwrapped)`` then gives its
arguments.

    Replay                             the rows of a real table
    Synthetic                          effects plus noise, with gaps, drift, delays or contexts
    Outcomes                           named arms, from a protocol's figures
    Fertilizer, Materials, Clinical    invented experiments with conflicting goals
    Bernoulli, DruganNowe              0/1 arms
    Policies                           episodes of another environment's policies
"""

import gymnasium as _gymnasium

_ENTRY_POINTS = {
    "Replay-v0": "_replay:Replay",
    "Synthetic-v0": "_synthetic:Synthetic",
    "Fertilizer-v0": "_fertilizer:Fertilizer",
    "Materials-v0": "_materials:Materials",
    "Clinical-v0": "_clinical:Clinical",
    "Outcomes-v0": "_outcomes:Outcomes",
    "Bernoulli-v0": "_bernoulli:Bernoulli",
    "DruganNowe-v0": "_bernoulli:DruganNowe",
    "Policies-v0": "_policies:Policies",
}

for _name, _entry_point in _ENTRY_POINTS.items():
    # The checker would object to a vector reward. The tests run it instead.
    _gymnasium.register(f"rankrl/{_name}", f"{__name__}.{_entry_point}", disable_env_checker=True)

__all__: list[str] = []
