"""What an environment says of itself, as seen from outside its wrappers."""

from collections.abc import Iterator
from typing import Any

from rankrl._base import RankrlError
from rankrl._goals import GoalsLike


def actions_of(env: Any) -> range:
    try:
        first = int(getattr(env.action_space, "start", 0))
        return range(first, first + int(env.action_space.n))
    except (AttributeError, TypeError):
        raise _unsuitable() from None


def problem_of(env: Any) -> tuple[int | range, GoalsLike]:
    """An agent's first two arguments. Actions that start at 0 are given by their number."""
    actions, holder = actions_of(env), holder_of(env, "goals")
    if holder is None:
        raise _unsuitable()
    return actions if actions.start else len(actions), holder.goals


def _unsuitable() -> RankrlError:
    return RankrlError(
        "This needs one Gymnasium environment, with Discrete actions and a `goals` attribute."
    )


def layers(env: Any) -> Iterator[Any]:
    """From the outermost wrapper to the environment itself."""
    yield env
    while env is not getattr(env, "unwrapped", env):
        env = env.env
        yield env


def holder_of(env: Any, name: str) -> Any:
    """The outermost layer with this attribute, or None. A property is not worked out."""
    found = (x for x in layers(env) if name in vars(x) or hasattr(type(x), name))
    return next(found, None) or next((x for x in layers(env) if hasattr(x, name)), None)


def attribute(env: Any, name: str, default: Any) -> Any:
    return getattr(holder_of(env, name), name, default)


def may_change_actions(env: Any, inner: Any) -> bool:
    """Whether ``inner`` may get another action than the one given to ``env``."""
    import gymnasium as gym

    for layer in layers(env):
        if layer is inner:
            break
        ours = type(layer).step.__module__.startswith(("gymnasium.", "mo_gymnasium."))
        if not ours or isinstance(layer, gym.ActionWrapper):
            return True
    return False


def doses_of(env: Any) -> Any:
    """The labels of the actions, or True if they have none."""
    holder = holder_of(env, "treatments")
    if holder is not None and may_change_actions(env, holder):
        raise RankrlError(
            "A wrapper may change the actions, so the environment's labels may not be their doses."
            " Give dose as a list, or give the wrapper a `treatments` of its own.",
            options=["dose"],
        )
    return getattr(holder, "treatments", True)
