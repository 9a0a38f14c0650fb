"""HermiteSpline beside other cubic interpolators: a million points on an uneven 64^3 grid.

python bench/spline.py
"""

import interpn
import numpy as np
from harness import THREADS, compare_ways, describe_machine
from scipy.interpolate import RegularGridInterpolator

import gpuhermite as gh


def field(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Return the smooth function that is interpolated."""
    return np.sin(x / 5) * np.cos(y / 7) + np.sin(z / 6)


def main() -> None:
    """Give the table of times and errors."""
    rng = np.random.default_rng(0)
    axes = [np.cumsum(rng.uniform(0.5, 1.5, 64)) for _ in range(3)]
    points = np.array([rng.uniform(nodes[0], nodes[-1], 1_000_000) for nodes in axes])
    values, by_rows = field(*np.ix_(*axes)), np.ascontiguousarray(points.T)
    spline = gh.HermiteSpline.from_values(values, axes, workers=THREADS)
    scipy = RegularGridInterpolator(axes, values, method="cubic")
    calls = {
        "`HermiteSpline`": lambda: spline(points),
        "`HermiteSpline`, `from_values` included": lambda: gh.HermiteSpline.from_values(
            values, axes, workers=THREADS
        )(points),
        "SciPy's cubic, set-up left out": lambda: scipy(by_rows),
        "interpn's cubic": lambda: interpn.interpn(
            list(points), axes, values, method="cubic", max_threads=THREADS
        ),
    }
    truth = field(*points)
    errors = {"RMSE": lambda name: f"{np.std(calls[name]() - truth):.1e}"}
    print(describe_machine("scipy", "interpn"))
    compare_ways("spline", "A million points", calls, errors)


if __name__ == "__main__":
    main()
