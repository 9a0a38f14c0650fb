"""HermiteSpline beside other cubic interpolators: a million points on an uneven 64^3 grid.

python bench/spline.py
"""

import interpn
import numpy as np
from harness import THREADS, best_seconds, describe_machine, print_table
from scipy.interpolate import RegularGridInterpolator

import gpuhermite as gh


def field(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    return np.sin(x / 5) * np.cos(y / 7) + np.sin(z / 6)


def main() -> None:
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
    seconds = {name: best_seconds(call) for name, call in calls.items()}
    ours, truth = seconds["`HermiteSpline`"], field(*points)
    print(describe_machine("scipy", "interpn"))
    print_table(
        ["Interpolator", "ns a point", "Time over ours", "RMSE"],
        (
            (
                name,
                f"{time * 1e3:.1f}",
                f"{time / ours:.2f}",
                f"{np.std(calls[name]() - truth):.1e}",
            )
            for name, time in seconds.items()
        ),
    )


if __name__ == "__main__":
    main()
