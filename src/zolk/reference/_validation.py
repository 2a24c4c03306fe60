"""The steps and the answer of the subspace method under seeds, in numpy."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from collections.abc import Callable

    from zolk._input.checks import Array
    from zolk.reference._corners import Corners


class Validation:
    """Sets the steps by trials on fresh seeds, and averages the iterates.

    `follow` gives the end of a step, and `best` is the step that was best for the first seed.
    """

    def __init__(
        self, corners: Corners, follow: Callable[[Array, float], Array], best: float, value: float
    ) -> None:
        self.corners = corners
        self.run = corners.run
        self.follow = follow
        self.share, self.variance, self.weights, self.curvature = 0.3, 0.1, 1.0, 1 / best
        self.peak = self.curvature
        self.length = self.share * best
        self.promise = self.lead = self.scatter = 0.0
        self.steps = self.reviews = self.trials = self.due = 0
        self.has_left = False
        self.average = self.reference = self.run.start
        self.answer = self.average, value

    def step(self, x: Array, k: int, least: float) -> Array:
        trial = max(self.length, least)
        trials = [self.follow(x, trial), self.follow(x, 2 * trial)] if k >= self.due else []
        end = self.follow(x, self.length)
        self.steps += 1
        weight = min(max(64 * self._trusted(), 4), 16) / self.steps
        self.average = end if weight >= 1 else self.average + weight * (end - self.average)
        if trials:
            self.due = k + min(1 + k // 16, 4)
            base, near, far, at_average, at_reference = self._values([x, *trials])
            promise = float(np.sum(((trials[0] - x) / (trial * self.corners.size)) ** 2))
            self.reviews += 1
            self._compare(at_reference - at_average, at_average)
            if promise > 0:
                curvature = (far - 2 * near + base) / trial**2
                fall = curvature * trial / 2 - (near - base) / trial
                self._learn(fall / promise, curvature / promise, promise)
        return end

    def _values(self, trials: list[Array]) -> list[float]:
        """Return F on one fresh seed, there and at the average and the reference."""
        self.corners.reseed()
        values = [self.run.call(x) + self.run.psi(x) for x in trials]
        points = [*trials]
        for x in self.average, self.reference:
            known = [value for y, value in zip(points, values, strict=True) if (x == y).all()]
            values.append(known[0] if known else self.run.call(x) + self.run.psi(x))
            points.append(x)
        return values

    def _compare(self, lead: float, value: float) -> None:
        """Keep the start as the reference until it is clearly beaten, and then the last average."""
        window = min(self.reviews, max(4, self.reviews / 4))
        if not self.has_left:
            self.scatter += ((lead - self.lead) ** 2 - self.scatter) / window
            self.lead += (lead - self.lead) / window
            self.has_left = self.reviews >= 4 and self.lead > 3 * math.sqrt(self.scatter / window)
        if self.has_left:
            self.reference = self.average
        is_ahead = self.has_left or self.lead > math.sqrt(self.scatter / window)
        self.answer = (self.average, value) if is_ahead else (self.reference, value + lead)

    def _learn(self, share: float, curvature: float, promise: float) -> None:
        """Average what share of the promised fall holds on fresh seeds, and the curvature."""
        self.trials += 1
        self.promise += (promise - self.promise) / min(self.trials, 4)
        window = min(self.trials + 1, 4 + (self.trials + 1) / 2)
        weight = promise / (promise + (window - 1) * self.promise)
        most = 6 * math.sqrt(max(self.variance, 0.1))
        miss = min(max(share - self.share, -most), most)
        curvature = min(max(curvature, 0), 20 * self.curvature)
        self.peak = max(curvature, 0.85 * self.peak)
        self.curvature = min(self.curvature + weight * (curvature - self.curvature), 2 * self.peak)
        self.variance += weight * (miss**2 - self.variance)
        self.share += weight * miss
        self.weights = (1 - weight) ** 2 * self.weights + weight**2
        self.curvature = max(self.curvature, self._trusted() / (4 * self.length))
        self.length = min(self._trusted() / self.curvature, 2 * self.length)

    def _trusted(self) -> float:
        error = math.sqrt(self.variance * self.weights)
        share = self.share / (1 + (1.5 * error / self.share) ** 2) if self.share > 0 else 0
        return min(share + 0.2 * error, 0.7)
