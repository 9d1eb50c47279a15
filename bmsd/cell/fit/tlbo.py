"""Teaching-learning-based optimisation (Rao, Savsani and Vakharia 2011), as Zhang et al. 2015 use it."""

from collections.abc import Callable

import numpy as np

from bmsd.arrays import Floats

LEARNERS, LESSONS = 16, 30
"""Enough for two unknowns: about a thousand trials."""


def tlbo(cost: Callable[[Floats], float], lowest: Floats, highest: Floats, seed: int = 0) -> Floats:
    """The point of least cost that a class finds within the bounds."""
    random = np.random.default_rng(seed)
    learners = random.uniform(lowest, highest, (LEARNERS, len(lowest)))
    costs = np.array([cost(learner) for learner in learners])

    def try_towards(learner: int, direction: Floats) -> None:
        trial = np.clip(learners[learner] + random.random(len(direction)) * direction, lowest, highest)
        if (trial_cost := cost(trial)) < costs[learner]:
            learners[learner], costs[learner] = trial, trial_cost

    for _ in range(LESSONS):
        teacher, mean = learners[np.argmin(costs)].copy(), learners.mean(axis=0)
        for learner in range(LEARNERS):
            try_towards(learner, teacher - random.integers(1, 3) * mean)
        for learner in range(LEARNERS):
            other = (learner + random.integers(1, LEARNERS)) % LEARNERS
            try_towards(learner, (learners[other] - learners[learner]) * np.sign(costs[learner] - costs[other]))
    best: Floats = learners[np.argmin(costs)]
    return best
