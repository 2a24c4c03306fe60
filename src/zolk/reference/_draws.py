"""The random draws, word for word as the compiled methods make them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from zolk._problem.checks import Array


class Draws:
    def __init__(self, seed: list[int], coordinates: list[int]) -> None:
        self.words = np.random.SFC64(0)
        state = np.array([*seed, 1], dtype=np.uint64)
        self.words.state = {**self.words.state, "state": {"state": state}}
        self.words.random_raw(12)
        self.pool = list(coordinates)

    def uniform(self) -> float:
        return (self.words.random_raw() >> 11) * 2.0**-53

    def coordinates(self, count: int) -> list[int]:
        """Draw without replacement, by the first steps of a Fisher-Yates shuffle."""
        pool = self.pool
        for i in range(count):
            j = i + int(self.uniform() * (len(pool) - i))
            pool[i], pool[j] = pool[j], pool[i]
        return pool[:count]

    def sphere(self) -> Array:
        """Draw a unit vector, from Box-Muller pairs."""
        n = len(self.pool)
        u = (self.words.random_raw(n + n % 2) >> np.uint64(11)) * 2.0**-53
        radius, angle = np.sqrt(-2 * np.log(1 - u[::2])), 2 * np.pi * u[1::2]
        normal: Array = np.column_stack([radius * np.cos(angle), radius * np.sin(angle)]).ravel()
        return normal[:n] / np.linalg.norm(normal[:n])
