"""What must hold of the functions for segmentation and registration.

Each is held against plainer calls in float64, which the other cases hold against the oracle.
"""

import warnings

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import gpuhermite as gh
from support import oracle

from . import calls
from .draw import OF_FIELDS

_PADDINGS = {"grid-constant": "zeros", "mirror": "reflection", "grid-wrap": "circular"}
_FIELD_LENGTHS = {1: 200, 2: 60, 3: 16}


class PipelineTrial:
    def __init__(self, case, seed):
        self.case, self.rng = case, np.random.default_rng(seed)
        self.shape = calls.shape_for(case, self.rng)
        factors = self.rng.choice([0.3, 0.5, 0.8, 1, 1.3, 2], len(self.shape))
        self.new = tuple(np.maximum(np.round(self.shape * factors), 1).astype(int).tolist())
        self.planes = calls.samples_for(case, self.shape, self.rng)
        self.tolerance = {"f2": 0.13, "f8": 1e-8}.get(case["dtype"], 2e-3)

    def run(self):
        name = self.case["function"]
        getattr(self, "check_fields" if name in OF_FIELDS else f"check_{name.split()[-1]}")()

    def result_of(self, function, *arrays):
        """Calls on the case's kind of array, and checks that this comes back and is unchanged."""
        kind, layout = self.case["kind"], self.case["layout"]
        given = [calls.as_kind(array, kind, layout, self.rng) for array in arrays]
        result = function(*given)
        assert type(result) is type(given[0])
        result = calls.to_numpy(result)
        for array, each in zip(arrays, given, strict=True):
            assert_array_equal(calls.to_numpy(each), array)
        return result

    def compare(self, result, expected, tolerance=None):
        assert result.shape == expected.shape
        finite = np.isfinite(expected)
        if self.case["derivatives"] != "spline" and self.case["order"] not in (2, 4):
            assert_array_equal(np.isfinite(result), finite)
        finite &= np.isfinite(result)
        assert_allclose(result[finite], expected[finite], rtol=0, atol=tolerance or self.tolerance)

    def check_resize_argmax(self):
        case, axis = self.case, -1 if self.case["channels"] == "last" else 0
        order = calls.orders_for(case, self.rng) if case["orders"] == "by axis" else case["order"]
        scores = np.moveaxis(self.planes, 0, axis)
        labels = self.result_of(
            lambda x: gh.resize_argmax(x, self.new, class_axis=axis, order=order), scores
        )
        resized = gh.resize(
            self.planes,
            self.new,
            antialias=False,
            output=float,
            order=order,
            mode="nearest",
            channel_axis=0,
        )
        assert (labels.dtype, labels.shape) == (np.uint8, self.new)
        chosen = np.take_along_axis(resized, labels[None].astype(int), 0)[0]
        # How far B-splines spread a NaN depends on what is in memory.
        if not (case["hole"] and {2, 4} & set(np.ravel(order))):
            assert_allclose(chosen, resized.max(axis=0), rtol=0, atol=2e-3)

    def check_nnunet(self):
        data = np.nan_to_num(self.planes, nan=1, posinf=1)
        is_seg, order, spacing = self.case["labels"], self.case["order"], np.ones(3)
        spacing[self.rng.integers(3)] = self.rng.choice([1, 4])
        order_z = int(self.rng.integers(2))

        def resample(array):
            return gh.nnunet.resample_data_or_seg_to_shape(
                array, self.new, spacing, (1, 1, 1), is_seg, order, order_z, None
            )

        result, expected = self.result_of(resample, data), resample(data.astype(float))
        assert result.dtype.newbyteorder("=") == data.dtype
        if is_seg:  # near ties may fall either way
            assert np.count_nonzero(result != expected) <= 2 + 0.03 * result.size
        elif data.dtype != bool:
            assert_allclose(result, expected, atol=self.tolerance if data.dtype.kind == "f" else 1)
            assert data.min() <= result.min() and result.max() <= data.max()

    def check_interpolate(self):
        keywords, data = self._sampler_keywords(), self._tensor_samples()
        # PyTorch's own antialiasing cuts its kernel off at the edge, where ours repeats the edge.
        is_pytorchs = keywords["mode"] == "bilinear" and not self.case["labels"]
        antialias = self.case["antialias"] and not (is_pytorchs and len(self.shape) == 2)
        if keywords["mode"] == "bilinear":
            keywords["mode"] = ("linear", "bilinear", "trilinear")[len(self.shape) - 1]
        if is_pytorchs:
            # In float32 its positions are too coarse for a long axis.
            data = np.nan_to_num(data, nan=1, posinf=1).astype("f8")
        result = self.result_of(
            lambda x: gh.torch.interpolate(x[None], self.new, antialias=antialias, **keywords)[0],
            data,
        )
        expected = gh.resize(
            data.astype(float),
            self.new,
            antialias=antialias,
            mode="nearest",
            **self._array_keywords(),
        )
        assert result.dtype == data.dtype
        self.compare(result, expected)

    def check_warp(self):
        import torch

        data, mode = self._tensor_samples(), self.case["mode"]
        mode, cval = mode if mode in _PADDINGS else "nearest", float(self.case["cval"])
        # Odd multiples of 1/32, which every type holds and which lie on no sample.
        field = (2 * np.rint(self.rng.normal(0, 30, (len(self.shape), *self.new))) + 1) / 32
        moves = torch.from_numpy(field.astype("f8" if data.dtype == "f8" else "f4"))[None]
        keywords = self._sampler_keywords() | {"padding_mode": _PADDINGS.get(mode, "border")}
        result = self.result_of(
            lambda x: gh.torch.warp(x[None], moves, cval=cval, **keywords)[0], data
        )
        expected = gh.warp(
            data.astype(float), displacement=field, mode=mode, cval=cval, **self._array_keywords()
        )
        assert result.dtype == data.dtype
        self.compare(result, expected)

    def _tensor_samples(self):
        is_served = self.case["labels"] or self.planes.dtype.kind == "f"
        return self.planes if is_served else self.planes.astype("f4")

    def _sampler_keywords(self):
        mode = "hermite" if self.case["order"] > 1 else "bilinear"
        return {name: self.case[name] for name in ("derivatives", "clip", "labels")} | {
            "mode": mode
        }

    def _array_keywords(self):
        keywords = {name: self.case[name] for name in ("derivatives", "clip", "labels")}
        return keywords | {"order": 3 if self.case["order"] > 1 else 1, "channel_axis": 0}

    def check_fields(self):
        case, name = self.case, self.case["function"]
        batched = case["channels"] != "none"
        keywords = {key: case[key] for key in ("order", "mode", "derivatives")}
        # Iterating magnifies rounding where the interpolant jumps.
        if name in ("invert", "exponential"):
            keywords["order"] = max(case["order"], 1)
            if case["mode"] in ("constant", "wrap"):
                keywords["mode"] = f"grid-{case['mode']}"
        fields = [self._fields(2 if batched else 1) for _ in range(2 if name == "compose" else 1)]
        if name == "jacobian_determinant":
            keywords = {"mode": case["mode"]}
        if name == "resize field":
            keywords |= {"output_shape": self.new, "antialias": case["antialias"]}
        function = getattr(gh.fields, name.split()[0])

        def call(*given):
            if batched:
                return function(*given, batched=True, **keywords)
            return function(*(each[0] for each in given), **keywords)[None]

        with warnings.catch_warnings(record=True) as caught, np.errstate(invalid="ignore"):
            warnings.simplefilter("always", UserWarning)
            results = self.result_of(call, *fields)
            assert results.dtype.kind == "f" and len(results) == len(fields[0])
            for result, *each in zip(results, *fields, strict=True):
                wide = [field.astype(float) for field in each]
                if name == "invert":
                    self._check_inverse(wide[0], result, keywords, bool(caught))
                else:
                    self._check_field(result, self._expected_field(*wide, **keywords))
        is_smooth = keywords.get("order", 3) > 1 and case["derivatives"] != "monotone"
        # Where a field folds, its inverse jumps.
        is_smooth &= name != "invert" or not self._may_fold(keywords)
        if case["kind"] == "tensor" and is_smooth and not (case["hole"] or caught):
            self._check_gradients(call, fields)

    def _fields(self, count):
        """Smooth, and too gentle to fold. Integers are a whole shift with a few steps."""
        ndim = len(self.shape)
        shape = tuple(min(length, _FIELD_LENGTHS[ndim]) for length in self.shape)
        noise = self.rng.normal(size=(count, ndim, *shape))
        smooth = ndimage.gaussian_filter(noise, (0, 0, *[2] * ndim), mode="wrap")
        fields = (0.3 * smooth / np.abs(smooth).max() + 0.7).astype("f8")
        if self.case["dtype"] in ("u1", "i2", "i8"):
            fields = np.rint(fields + 0.7)
        fields = fields.astype(self.case["dtype"])
        if self.case["hole"] and self.case["function"] not in ("exponential", "invert"):
            fields.flat[self.rng.integers(fields.size)] = float(self.case["hole"])
        return fields

    def _expected_field(self, field, second=None, output_shape=None, **keywords):
        def at(values, moves):
            return gh.map_coordinates(
                values, np.indices(moves.shape[1:]) + moves, channel_axis=0, **keywords
            )

        name = self.case["function"]
        if name == "compose":
            return second + at(field, second)
        if name == "exponential":
            flow = at(field / 32, field / 64)
            for _ in range(5):
                flow = flow + at(flow, flow)
            return flow
        if name == "resize field":
            scales = np.divide(output_shape, field.shape[1:]).reshape(-1, *[1] * len(field))
            return gh.resize(field, output_shape, channel_axis=0, **keywords) * scales
        return oracle.jacobian_determinant(field, keywords["mode"])

    def _check_field(self, result, expected):
        finite = np.isfinite(expected) & np.isfinite(result)
        assert result.shape == expected.shape and (self.case["hole"] or finite.all())
        tolerance = {"f2": 1e-2, "f8": 1e-8, "i8": 1e-8}.get(self.case["dtype"], 1e-4)
        assert_allclose(result[finite], expected[finite], rtol=tolerance, atol=tolerance)

    def _check_inverse(self, field, inverse, keywords, was_warned):
        left = gh.fields.compose(field, inverse.astype(float), **keywords)
        assert was_warned or np.abs(left).max() < (1e-2 if self.case["dtype"] == "f2" else 2e-4)
        assert self._may_fold(keywords) or not was_warned

    def _may_fold(self, keywords):
        """Padding with zeros tears a field at its edge, and steps fold it."""
        return keywords["mode"] == "grid-constant" or self.case["dtype"][0] != "f"

    def _check_gradients(self, call, fields):
        import torch

        fields = [field.astype(float) + self.rng.normal(0, 1e-3, field.shape) for field in fields]
        directions = [self.rng.normal(size=field.shape) for field in fields]
        weights = torch.from_numpy(self.rng.random(call(*fields).shape))

        def loss(step):
            moved = [a + step * d for a, d in zip(fields, directions, strict=True)]
            leaves = [torch.tensor(each, requires_grad=True) for each in moved]
            return (call(*leaves) * weights).sum(), leaves

        found = torch.autograd.grad(*loss(0))
        slope = sum((g.numpy() * d).sum() for g, d in zip(found, directions, strict=True))
        differences = ((loss(h)[0] - loss(-h)[0]).item() / (2 * h) for h in (1e-4, 1e-6, 1e-8))
        scale = abs(slope) + np.sqrt(weights.numel())
        assert any(abs(difference - slope) < 1e-3 * scale for difference in differences), slope
