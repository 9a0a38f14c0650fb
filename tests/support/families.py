"""One call of each family of kernels."""

import numpy as np

import gpuhermite as gh

TURN = np.array([[0.9, 0.2, -0.1], [-0.2, 1.0, 0.3], [0.1, -0.2, 1.1]])


def every_family(data, points):
    yield gh.affine_transform(data, TURN)
    yield gh.map_coordinates(data, points, order=4)
    yield gh.zoom(data, 3)
    yield gh.resize(data, (5, 30, 6))
    yield gh.rotate(data, 30, (0, 2), labels=True)
    yield gh.estimate_derivatives(data)
    yield gh.ndimage.spline_filter(data)
    spline = gh.HermiteSpline.from_values(data)
    yield spline.gradient(points)
    yield spline.on_grid([[-1, 2.5]] * 3)
