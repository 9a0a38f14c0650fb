"""Filters that estimate a node's derivatives from evenly spaced samples.

Row 0 weighs `f[i + m] - f[i - m]` for the first derivative, and row 1, if there is one, weighs
`f[i + m] - 2 f[i] + f[i - m]` for the second, with m from 1 up.

The *multiplicity* counts a node's value and derivatives: 2 for a cubic spline, and 3 for a quintic.
"""

import numpy as np

# By multiplicity. These minimise the error of the interpolant: tests/support/filter_design.py has
# the rule. Solving it anew would give other last digits with each BLAS.
_OPTIMAL = {
    2: [
        [
            0.9855232427712594,
            -0.42416226243170324,
            0.18939001922395066,
            -0.06745732575356661,
            0.012892105486911727,
        ]
    ],
    3: [
        [
            0.9688318647597334,
            -0.43950190095123637,
            0.24752612232384075,
            -0.14492763210803317,
            0.08271075132291922,
            -0.04411702515941802,
            0.020937733826814457,
            -0.008064235019633104,
            0.0021239648533160765,
            -0.00027134473652257185,
        ],
        [
            1.5739410020748712,
            -0.1202373582417459,
            -0.0997157995646355,
            0.13630883422938403,
            -0.12117846409636256,
            0.08988228704240775,
            -0.05705634170240295,
            0.028826892497099257,
            -0.009677309009406606,
            0.0015191020155140133,
        ],
    ],
}


def optimal_filters(multiplicity: int) -> np.ndarray:
    """Return the filters that minimise the interpolant's error, as [derivative - 1, m - 1]."""
    return np.array(_OPTIMAL[multiplicity])


def central_filters(multiplicity: int) -> np.ndarray:
    """Return the three-point differences, as [derivative - 1, m - 1]."""
    return np.array([[0.5], [1.0]])[: multiplicity - 1]


def pytorch_filters(multiplicity: int) -> np.ndarray:
    """Return the slope filter with which the cubic Hermite spline is PyTorch's "bicubic".

    `multiplicity` is ignored, since that spline is always cubic.
    """
    return np.array([[0.75]])


FILTERS = {"optimal": optimal_filters, "central": central_filters}
