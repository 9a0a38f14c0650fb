"""A velocity field that is known everywhere, and its flow by Runge-Kutta."""

import numpy as np


class Waves:
    """Periodic sums of sinusoids, of up to three periods on each axis."""

    def __init__(self, shape, largest=2.1, seed=0, terms=6, most_periods=3):
        rng, ndim = np.random.default_rng(seed), len(shape)
        periods = rng.integers(-most_periods, most_periods + 1, (ndim, terms, ndim))
        self.frequencies = 2 * np.pi * periods / shape
        self.phases = rng.uniform(0, 2 * np.pi, (ndim, terms))
        self.amplitudes = rng.normal(size=(ndim, terms))
        self.indices = np.indices(shape, float)
        self.amplitudes *= largest / np.abs(self.on_grid()).max()

    def _angles(self, points):
        return np.einsum("cta,a...->...ct", self.frequencies, points) + self.phases

    def __call__(self, points):
        return np.einsum("ct,...ct->c...", self.amplitudes, np.sin(self._angles(points)))

    def on_grid(self):
        return self(self.indices)

    def determinants(self):
        """Those of the Jacobian of x + field(x)."""
        cosines = np.cos(self._angles(self.indices))
        slopes = np.einsum("ct,...ct,cta->...ca", self.amplitudes, cosines, self.frequencies)
        return np.linalg.det(slopes + np.eye(len(self.indices)))

    def flow(self, steps=16):
        points, h = self.indices, 1 / steps
        for _ in range(steps):
            first = self(points)
            second = self(points + h / 2 * first)
            third = self(points + h / 2 * second)
            points = points + h / 6 * (first + 2 * second + 2 * third + self(points + h * third))
        return points - self.indices
