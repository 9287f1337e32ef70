"""The kinds of random generator that users' code may hold, and the global ones among them."""

import random
from typing import Any

import numpy as np

GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)


def global_generators() -> dict[str, Any]:
    """The objects behind ``np.random.*`` and ``random.*``."""
    return {"NumPy": getattr(np.random.random, "__self__", None), "Python": getattr(random.random, "__self__", None)}


def is_global(generator: Any) -> bool:
    return any(generator is known for known in global_generators().values())


def state_of(generator: Any) -> Any:
    """The state of a generator of NumPy's or Python's, or None if it has none."""
    if isinstance(generator, random.Random):
        return None if isinstance(generator, random.SystemRandom) else generator.getstate()
    if isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)
    return getattr(generator, "bit_generator", generator).state


def set_state(generator: Any, state: Any) -> None:
    if isinstance(generator, np.random.RandomState):
        generator.set_state(state)
    elif not isinstance(generator, random.Random):
        getattr(generator, "bit_generator", generator).state = state
    elif state is not None:
        generator.setstate(state)
