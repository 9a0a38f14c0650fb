"""What must hold of every case."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import gpuhermite as gh
from support import oracle

from . import calls
from .draw import BY_MATRIX

_POINTS_FOR_THE_ORACLE = 40


class Trial:
    """One case. Its reference is the call on one channel at a time, in NumPy's float64."""

    def __init__(self, case, seed):
        self.case, self.rng = case, np.random.default_rng(seed)
        self.shape = calls.shape_for(case, self.rng)
        self.map = calls.map_for(case, self.shape, self.rng)
        self.planes = calls.samples_for(case, self.shape, self.rng)
        self.cval = float(case["cval"])
        names = ("mode", "order", "derivatives", "clip", "labels")
        self.keywords = {name: case[name] for name in names} | {"cval": self.cval}
        if case["function"] in BY_MATRIX:
            self.keywords["antialias"] = case["antialias"]

        self.mode = case["mode"]
        if case["function"] == "resize" and self.mode in ("constant", "wrap"):
            self.mode = f"grid-{self.mode}"
        self.order = min(case["order"], 1) if case["labels"] else case["order"]
        self.family = "spline" if self.order in (2, 4) else case["derivatives"]
        if self.order < 2:
            self.family = "optimal"
        self.orders = None
        if case["orders"] == "by axis":
            self._draw_orders()
        self.votes = case["labels"] and self.order == 1
        self.filters = case["antialias"] and self.order > 0 and not case["labels"]
        self.clips = case["clip"] and self.order > 1
        is_limited = case["derivatives"] == "monotone" and {3, 5} & set(self.orders or [self.order])
        self.is_smooth = not (case["labels"] or is_limited)
        self.first = self.planes[0].real.astype(float)

    def _draw_orders(self):
        self.orders = self.keywords["order"] = calls.orders_for(self.case, self.rng)
        if not self.case["labels"] and {2, 4} & set(self.orders):
            self.family = "spline"

    def run(self):
        self.check_the_kind_of_array()
        self.check_the_oracle()
        self.check_that_constants_stay()
        if self.is_smooth and self.case["function"] == "map_coordinates":
            self.check_the_transpose()
        if self.is_smooth and self.case["kind"] == "tensor":
            self.check_gradients()

    def reference(self, plane, **changes):
        if plane.dtype.kind == "c":
            return self.reference(plane.real) + 1j * self.reference(plane.imag, cval=0.0)
        return self.map.call(plane.astype(float), self.map.parameter, **self.keywords | changes)

    def check_the_kind_of_array(self):
        case, kind = self.case, self.case["kind"]
        with np.errstate(invalid="ignore"):
            expected = np.stack([self.reference(plane) for plane in self.planes])
        expected, _ = calls.with_channels(expected, case["channels"])
        data, channel_axis = calls.with_channels(self.planes, case["channels"])
        given = calls.as_kind(data, kind, case["layout"], self.rng)
        wide = np.promote_types(data.dtype, float)
        dtype = {"wide": wide, "integer": np.dtype("i2"), "strided": wide}.get(
            case["output"], data.dtype
        )
        output = None if case["output"] is None else dtype
        if case["output"] in ("array", "strided"):
            layout = "strided" if case["output"] == "strided" else case["layout"]
            output = calls.as_kind(np.full(expected.shape, 77, dtype), kind, layout, self.rng)

        keywords = self.keywords | {"channel_axis": channel_axis, "output": output}
        result = self.map.call(given, self.map.parameter, **keywords)
        assert type(result) is type(given)
        assert result is output or case["output"] not in ("array", "strided")
        result = calls.to_numpy(result)
        assert (result.shape, result.dtype.newbyteorder("=")) == (expected.shape, dtype)
        assert_array_equal(calls.to_numpy(given), data)
        self._compare(result, expected)
        if self.clips or self.order < 2 or self.family == "monotone":
            self._check_the_range(result.real, np.isfinite(expected))

    def _compare(self, result, expected):
        finite = np.isfinite(expected)
        if result.dtype.kind in "fc":
            # How far B-splines spread a NaN depends on what is in memory.
            if self.family != "spline":
                is_clear = self._where_weights_are_clear()
                assert_array_equal(np.isfinite(result) & is_clear, finite & is_clear)
                finite = finite & np.isfinite(result)
            tolerance = 0.13 if result.dtype.itemsize == 2 else 2e-3
            if result.dtype.newbyteorder("=") in ("f8", "c16"):
                tolerance = 1e-8
        else:
            limits = (
                (0, 1)
                if result.dtype == bool
                else (np.iinfo(result.dtype).min, np.iinfo(result.dtype).max)
            )
            expected, tolerance = expected.clip(*map(float, limits)), 0.502
        assert_allclose(result[finite], expected[finite], rtol=0, atol=tolerance)

    def _where_weights_are_clear(self):
        """All but the centre of a rotation, where rounding decides if a neighbour counts."""
        if self.case["function"] != "rotate":
            return True
        is_off_centre = np.abs(self.map.points - np.indices(self.shape)).max(axis=0) > 1e-12
        planes = np.stack([is_off_centre] * len(self.planes))
        return calls.with_channels(planes, self.case["channels"])[0]

    def _check_the_range(self, result, finite):
        values = self.planes.real.astype(float).ravel()
        values = np.append(values, self.cval) if "constant" in self.mode else values
        values = values[np.isfinite(values)]
        if finite.any():
            # Only `clip` promises this to the bit.
            slack = 0 if self.clips else 1e-4
            low, high = values.min() - slack, values.max() + slack
            if result.dtype.kind != "f":
                low, high = np.floor(low), np.ceil(high)
            assert low <= result[finite].min() and result[finite].max() <= high

    def check_the_oracle(self):
        found = self.reference(self.first)
        if self.orders:
            return self._check_the_product_of_axes(found)
        if self.filters:
            return self._check_the_filter(found)
        chosen = self.rng.integers(found.size, size=_POINTS_FOR_THE_ORACLE)
        points = self.map.points.reshape(len(self.shape), -1)[:, chosen]
        near = (np.abs(points.T - np.clip(points.T, 0, self.shape)) < 4).all(axis=1)
        points, found = points[:, near], found.ravel()[chosen][near]
        if not near.any() or self.family == "monotone":
            return None
        # Where rounding decides on which side of a jump a point lies, the oracle has no say.
        nudges = 1e-11 * np.concatenate([np.eye(len(points)), -np.eye(len(points))])
        nudged = np.hstack([points, *(points + nudge[:, None] for nudge in nudges)])
        # Nor has it where a sample that is not finite counts. It tries two values in its place.
        tries = [
            self._oracle(nudged, stand_in).reshape(-1, len(found)) for stand_in in (-999, 9999)
        ]
        is_clear = np.ptp(np.vstack(tries), axis=0) < 1e-7
        has_holes = not np.isfinite([*self.first.flat, self.cval]).all()
        if has_holes and self.clips:  # whose bounds can hide that a stand-in counts
            is_clear &= np.isfinite(self.reference(self.first, order=1).ravel()[chosen][near])
        if not (has_holes and self.family == "spline"):
            assert_allclose(found[is_clear], tries[0][0][is_clear], rtol=0, atol=1e-6)
        return None

    def _oracle(self, points, stand_in):
        data = np.where(np.isfinite(self.first), self.first, stand_in)
        mode, cval = self.mode, self.cval if np.isfinite(self.cval) else stand_in
        if self.case["function"] == "rotate" and data.ndim > 2:  # each plane is an image of its own
            others = np.rint(points[2:]).astype(int)
            values = np.empty(points.shape[1])
            for index in np.unique(others, axis=1).T:
                among = (index == others.T).all(axis=1)
                values[among] = self._interpolated(
                    data[:, :, *index], points[:2, among], mode, cval
                )
            return values
        return self._interpolated(data, points, mode, cval)

    def _interpolated(self, data, points, mode, cval):
        if self.votes:
            return oracle.winning_labels(data, points, mode, cval)
        if self.family == "spline" and mode == "reflect":
            # SciPy starts this mode's filter inexactly on a short axis, and a period exactly.
            period = np.pad(data, [(0, length) for length in data.shape], "symmetric")
            values = ndimage.map_coordinates(period, points, order=self.order, mode="grid-wrap")
        elif self.family == "spline":
            values = ndimage.map_coordinates(data, points, order=self.order, mode=mode, cval=cval)
        else:
            values = oracle.map_coordinates(data, points, self.order, mode, cval, self.family)
        if self.clips:
            return values.clip(*oracle.clip_bounds(data, points, mode, cval, margin=7))
        return values

    def _check_the_product_of_axes(self, found):
        """Linear rules multiply: each axis has the weights that a line would have at its order."""
        is_finite = np.isfinite([*self.first.flat, self.cval]).all()
        if self.filters or self.clips or not (self.is_smooth and is_finite):
            return
        expected, is_clear = self.first - self.cval, np.ones(found.shape, bool)
        for axis, order in enumerate(self.orders):
            line = np.moveaxis(self.map.points[axis], axis, 0).reshape(found.shape[axis], -1)[:, 0]
            weights, *nudged = (
                gh.map_coordinates(
                    np.eye(self.shape[axis]),
                    [line + nudge],
                    order=order,
                    mode=self.mode,
                    derivatives=self.case["derivatives"],
                    channel_axis=1,
                )
                for nudge in (0, -1e-11, 1e-11)
            )
            expected = np.moveaxis(np.tensordot(weights, expected, (1, axis)), 0, axis)
            jumps = np.ptp([weights, *nudged], axis=0).max(axis=1) > 1e-7
            np.moveaxis(is_clear, axis, 0)[jumps] = False
        assert_allclose(found[is_clear], expected[is_clear] + self.cval, rtol=0, atol=1e-6)

    def _check_the_filter(self, found):
        is_finite = np.isfinite([*self.first.flat, self.cval]).all()
        is_plain = self.family in ("optimal", "central") and not self.clips
        if self.case["function"] == "resize" and is_finite and is_plain:
            settings = self.order, self.mode, self.cval, self.family
            assert_allclose(found, oracle.resize(self.first, found.shape, *settings), atol=1e-7)

    def check_that_constants_stay(self):
        result = self.reference(np.full(self.shape, 7.0), cval=7.0)
        assert_allclose(result, 7, rtol=1e-9)

    def check_the_transpose(self):
        options = {name: self.keywords[name] for name in ("order", "mode", "derivatives")}
        data, points = self.rng.random(self.shape), self.map.points
        values = self.rng.random(points.shape[1:])
        kind = "numpy" if self.case["kind"] == "dask" else self.case["kind"]
        spread = gh.splat(calls.as_kind(values, kind, "F", self.rng), points, self.shape, **options)
        sampled = gh.map_coordinates(data, points, **options)
        assert_allclose(
            (calls.to_numpy(spread) * data).sum(),
            (sampled * values).sum(),
            rtol=1e-9,
            atol=1e-9,
        )

    def check_gradients(self):
        import torch

        data = self.rng.random(self.planes.shape)
        data, channel_axis = calls.with_channels(data, self.case["channels"])
        keywords = self.keywords | {"cval": 0.4, "channel_axis": channel_axis}
        weights = self.rng.random(self.map.call(data, self.map.parameter, **keywords).shape)

        def call(*given):
            return self.map.call(*(*given, self.map.parameter)[:2], **keywords)

        tracked = call(torch.tensor(data, requires_grad=True))
        assert_allclose(tracked.detach(), call(data), rtol=0, atol=1e-8)
        arguments = [data]
        # A filter's width has no gradient, and a projective map's depends on all its entries.
        changes_filter = self.filters and self.case["function"] == "projective"
        if self.map.parameter is not None and not changes_filter:
            arguments.append(self.map.parameter)
        directions = [self.rng.normal(size=np.shape(argument)) for argument in arguments]

        def loss(step):
            moved = [a + step * d for a, d in zip(arguments, directions, strict=True)]
            leaves = [torch.tensor(each, requires_grad=True) for each in moved]
            return (call(*leaves) * torch.from_numpy(weights)).sum(), leaves

        found = torch.autograd.grad(*loss(0), materialize_grads=True)
        slope = sum((g.numpy() * d).sum() for g, d in zip(found, directions, strict=True))
        # Now and then a step crosses a kink or a jump, which a shorter one does not.
        differences = ((loss(h)[0] - loss(-h)[0]).item() / (2 * h) for h in (1e-6, 1e-8, 1e-10))
        scale = abs(slope) + np.sqrt(weights.size)
        assert any(abs(difference - slope) < 1e-4 * scale for difference in differences), slope
