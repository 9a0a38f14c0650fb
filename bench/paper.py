"""Every table of the paper, beside our figures and those of the peers that SciPy has.

python bench/paper.py
"""

from collections.abc import Callable, Iterator
from typing import Any

import harness  # noqa: F401  (which makes the tests' data importable)
import numpy as np
from results import give_table
from scipy.interpolate import Akima1DInterpolator, make_interp_spline
from support.paper import PROBLEMS, STEPS, grid_error, plane_error

import gpuhermite as gh

# Interpolates along the first axis: (nodes, values, positions) -> values.
Peer = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


def spline_peer(degree: int) -> Peer:
    """Return SciPy's interpolating B-spline of a degree."""
    return lambda nodes, values, x: make_interp_spline(nodes, values, min(degree, len(nodes) - 1))(
        x
    )


PEERS: dict[str, Peer] = {
    "Linear spline": spline_peer(1),
    "Makima": lambda nodes, values, x: Akima1DInterpolator(nodes, values, method="makima")(x),
    "Cubic spline C2": spline_peer(3),
    "B-spline, degree 7": spline_peer(7),
}


# The paper's figures, as it prints them. A method is (nodes, multiplicity), or a name.
EXAMPLES = {
    "exp(x + y), 2 x 2 nodes": (PROBLEMS["exp(x + y), 2 x 2 nodes"], {(None, 2): "0.0085"}),
    "Two Gaussians, 6 x 6 nodes": (
        PROBLEMS["Two Gaussians, 6 x 6 nodes"],
        {(None, 2): "0.0054", (None, 3): "0.0002", "Linear spline": "0.0554"}
        | {"Cubic spline C1": "0.0237", "Makima": "0.0255", "Cubic spline C2": "0.0223"},
    ),
    "Two Gaussians, 4 x 5 x 3 nodes": (
        PROBLEMS["Two Gaussians, 4 x 5 x 3 nodes"],
        {(None, 1): "0.0152", (None, 2): "0.0001", (None, 3): "1.2776e-06"}
        | {"Linear spline": "0.0528", "Cubic spline C1": "0.0187", "Makima": "0.0209"}
        | {"Cubic spline C2": "0.0152"},
    ),
    "Sines, 15 x 15 x 15 nodes": (
        PROBLEMS["Sines, 15 x 15 x 15 nodes"],
        {(3, 2): "0.0015", "Linear spline": "1.3318", "Cubic spline C1": "0.6699"}
        | {"Makima": "0.7748", "Cubic spline C2": "0.7461"},
    ),
}
PLANE = {
    (5, 2): "2.90e-06 0.0021 0.0614 0.5406",
    (5, 3): "8.27e-10 4.99e-07 9.21e-05 0.0049",
    (3, 2): "6.89e-04 0.0355 0.2690 1.3867",
    (3, 3): "1.34e-07 2.63e-04 0.0070 0.0908",
    "OMOMS, degree 4": "2.01e-03 0.1549 2.3366 5.7276",
    "OMOMS, degree 7": "5.84e-03 0.0683 1.0745 5.5602",
    "B-spline, degree 7": "5.80e-03 0.0591 1.0787 5.4837",
    "Cubic spline, 6 points": "0.0544 2.2847 2.3734 5.21262",
    "Cubic spline, 8 points": "0.9726 0.2756 1.5178 4.3010",
    "Lagrange, 6 points": "0.0261 1.5501 2.5616 5.1176",
    "Linear spline": "0.5071 1.9670 3.6143 5.3497",
    "Cubic spline C1": "8.70e-05 1.0489 3.0353 5.3414",
    "Makima": "1.18e-04 1.2054 3.1658 4.9920",
    "Cubic spline C2": "3.17e-06 0.4332 2.7713 5.3440",
}
# The paper's table of conditions for its continuity example: value, slope and curvature at 0 to 6.
CONDITIONS = np.array(
    [
        [-160, -456, -714, -1288, -2052, 2640, 59234],
        [-985, -142, -397, -766, -265, 15530, 128243],
        [3448, -158, -316, -386, 2992, 40058, 228412],
    ]
).T


def name_of(method: Any) -> str:
    """Return a method's name in the table."""
    if isinstance(method, str):
        return method
    window = "one polynomial" if method[0] is None else f"{method[0]} nodes"
    return f"Hermite, {window}, multiplicity {method[1]}"


def runnable(method: Any) -> Any:
    """Return a method as the tests' functions take it, or None if SciPy lacks it."""
    return (
        PEERS.get(method, {"Lagrange, 6 points": (6, 1)}.get(method))
        if isinstance(method, str)
        else method
    )


def compare(printed: str, ours: float | None) -> tuple[str, str, str]:
    """Return the paper's figure, ours, and whether ours rounds to the digits that it prints."""
    if ours is None:
        return printed, "", "not in SciPy"
    mantissa, _, exponent = printed.partition("e")
    unit = 10.0 ** (int(exponent or 0) - len(mantissa.partition(".")[2]))
    return printed, f"{ours:.6g}", "yes" if abs(ours - float(printed)) <= unit / 2 else "**no**"


def error_rows() -> Iterator[tuple[str, ...]]:
    """Yield a row for each error that the paper prints."""
    for example, (problem, figures) in EXAMPLES.items():
        for method, printed in figures.items():
            run = runnable(method)
            yield example, name_of(method), *compare(printed, run and grid_error(*problem, run))
    for method, figures in PLANE.items():
        for step, printed in zip(STEPS, figures.split(), strict=True):
            run = runnable(method)
            ours = run and plane_error(step, run)
            yield f"Oblique plane, step {step}", name_of(method), *compare(printed, ours)


def continuity_rows() -> Iterator[tuple[Any, ...]]:
    """Yield the largest jump of each derivative at a node, for each multiplicity."""
    inner = np.arange(1.0, 6)[None]
    for multiplicity in (1, 2, 3):
        spline = gh.HermiteSpline([range(7)], CONDITIONS, nodes=4, multiplicity=multiplicity)
        jumps = [spline(inner, nu) - spline(np.nextafter(inner, 0), nu) for nu in range(4)]
        yield multiplicity, *(f"{np.abs(jump).max():.2g}" for jump in jumps)


if __name__ == "__main__":
    give_table("paper", ["Example", "Method", "Paper's RMSE", "Here", "Reproduces"], error_rows())
    print("\nThe largest jump at a node, for the paper's 4-node spline on its table of conditions:")
    give_table(
        "paper-jumps", ["Multiplicity", "Value", "1st derivative", "2nd", "3rd"], continuity_rows()
    )
