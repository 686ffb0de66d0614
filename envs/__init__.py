"""Gymnasium environments in which an action is a treatment. Importing this registers them."""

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
