"""The rule from which the optimal filters come."""

import numpy as np

# By multiplicity: radius, band as a fraction of Nyquist, the power p of the weight w**-p, and the
# degree up to which polynomials are differentiated exactly. Wider bands score better on repeated
# rotation but amplify some frequencies: these keep the gain under 1.002.
_OPTIMAL_DESIGNS = {2: (5, 0.75, 2, 3), 3: (10, 0.8, 3, 7)}


def optimal_filters(polynomials: np.ndarray) -> np.ndarray:
    """The filters that minimise the error of the interpolant with this two-node basis.

    Row 0 weighs `f[i + m] - f[i - m]` for the first derivative, and row 1, if there is one, weighs
    `f[i + m] - 2 f[i] + f[i - m]` for the second, with m from 1 up.
    """
    multiplicity = len(polynomials) // 2
    radius, band, power, degree = _OPTIMAL_DESIGNS[multiplicity]
    steps = np.arange(1, radius + 1)
    t, t_weights = _quadrature(1.0, len(polynomials) + 8)
    w, w_weights = _quadrature(band * np.pi, 64)

    # At fraction t, the sinusoid exp(i w x) comes out as the sum over derivatives k of
    # spread[k] times the k-th filter's response to w.
    basis = polynomials @ t ** np.arange(len(polynomials))[:, None]
    spread = basis[:multiplicity, None] + np.exp(1j * w)[:, None] * basis[multiplicity:, None]
    responses = [2j * np.sin(np.outer(w, steps)), 2 * np.cos(np.outer(w, steps)) - 2]
    design = np.concatenate(
        [spread[k][..., None] * responses[k - 1][:, None] for k in range(1, multiplicity)], axis=-1
    )
    weight = np.sqrt(np.outer(w_weights, t_weights)) * w[:, None] ** -power
    design = (design * weight[..., None]).reshape(-1, design.shape[-1])
    target = ((np.exp(1j * np.outer(w, t)) - spread[0]) * weight).ravel()

    taps = _constrained_least_squares(
        np.concatenate([design.real, design.imag]),
        np.concatenate([target.real, target.imag]),
        *_exactness_conditions(multiplicity, steps, degree),
    )
    return taps.reshape(multiplicity - 1, radius)


def _quadrature(end: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) * end / 2, weights * end / 2


def _exactness_conditions(
    multiplicity: int, steps: np.ndarray, degree: int
) -> tuple[np.ndarray, np.ndarray]:
    """Filter k must give the k-th derivative of x**j at 0. Symmetry settles every other j."""
    rows, values = [], []
    for k in range(1, multiplicity):
        for j in range(k, degree + 1, 2):
            scale = float(steps[-1]) ** -j
            row = np.zeros((multiplicity - 1, len(steps)))
            row[k - 1] = 2 * steps.astype(float) ** j * scale
            rows.append(row.ravel())
            values.append(k * scale if j == k else 0.0)
    return np.array(rows), np.array(values)


def _constrained_least_squares(
    design: np.ndarray, target: np.ndarray, conditions: np.ndarray, values: np.ndarray
) -> np.ndarray:
    particular = np.linalg.lstsq(conditions, values)[0]
    free = np.linalg.svd(conditions)[2][len(values) :].T
    return particular + free @ np.linalg.lstsq(design @ free, target - design @ particular)[0]
