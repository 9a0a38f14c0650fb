"""Resampling from one grid in world space to another."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._arguments.arrays import per_axis
from .._arguments.options import ComputeKeywords, Device, parse_options
from .._arguments.output import output_dtype
from .._base.memory import check_fits, empty
from .._interpolation import affine_transform, map_coordinates
from .._operators.convert import converted
from .._spline import HermiteSpline
from ._headers import make_image
from ._transforms import Field, read_transform
from ._volume import Grid, open_volume

_SLAB_POINTS = 1 << 22

# Arrays here have their axes reversed, (channels..., z, y, x): the C order of NIfTI's voxels.
_REVERSED = np.ix_([2, 1, 0, 3], [2, 1, 0, 3])


def resample(
    image: Any,
    *,
    spacing: Any = None,
    like: Any = None,
    transform: Any = None,
    labels: bool = False,
    order: int = 3,
    derivatives: str = "optimal",
    cval: float = 0.0,
    dtype: Any = None,
    series: str | int | None = None,
    device: Device = None,
    workers: int | None = None,
) -> Any:
    """Resample a volume, or a series of them, onto a new grid in world space.

    Parameters
    ----------
    image : path or nibabel image
        A NIfTI or MGZ file, or a DICOM file or folder.
    spacing : float or three floats, optional
        The new voxel size in mm. The field of view keeps its centre and, to the nearest voxel,
        its size.
    like : path or nibabel image, optional
        The image whose grid to take. With `spacing`, its field of view.
    transform : array_like, path, nibabel image or SimpleITK transform, optional
        From points of the output to points of the input, as registration programs save it: a
        4 x 4 matrix in RAS mm; an ITK or ANTs transform file or warp field; or displacements in
        RAS mm on the output's grid, of shape ``(X, Y, Z, 3)``.
    cval : float
        The value outside the input's field of view, which ends half a voxel past its outer voxels.
    dtype : dtype, optional
        By default the input's, or a float type where the file scales its integers.
    series : str or int, optional
        The UID or number of the series, in a DICOM folder with several.
    labels, order, derivatives, device, workers
        As in `gpuhermite.map_coordinates`.

    Returns
    -------
    nibabel image
        With the input's header, brought up to date. NIfTI for DICOM.
    """
    parse_options(order, "nearest", cval, True, derivatives, labels, device, workers)
    source = open_volume(image, "image", series)
    reference = source if like is None else open_volume(like, "like")
    grid = reference.grid if spacing is None else _with_spacing(reference.grid, spacing)
    check_fits((*grid.shape, *map(int, source.image.shape[3:])), source.image.dataobj.dtype)
    mapping = np.eye(4) if transform is None else read_transform(transform, grid)

    data = source.read(exact=labels or order == 0).T
    result = empty((*data.shape[:-3], *grid.shape[::-1]), output_dtype(dtype, data.dtype))
    placement = ComputeKeywords(device=device, workers=workers)
    options: dict[str, Any] = {
        "order": order,
        "derivatives": derivatives,
        "labels": labels,
        "mode": "nearest",
    }
    options |= {**placement, "channel_axis": range(data.ndim - 3)}
    fill = converted(np.full(1, cval), result.dtype)[0]
    if isinstance(mapping, Field) or source.depths is not None:
        sample = _point_sampler(data, source.depths, result.dtype, options)
        for slab, points in _slabs(source.grid, grid, mapping, placement):
            values = result[..., slab, :, :]
            values[...] = sample(points)
            np.copyto(values, fill, where=~_in_view(points, source.grid))
    else:
        matrix = _index_matrix(source.grid, mapping @ grid.affine)
        affine_transform(data, matrix, output=result, **options)
        if (outside := _outside_view(matrix, source.grid, grid, placement)) is not None:
            np.copyto(result, fill, where=outside)
    return make_image(result.T, grid, source, source if transform is None else reference)


def _with_spacing(grid: Grid, spacing: Any) -> Grid:
    try:
        new = per_axis(spacing, 3, "spacing")
    except RuntimeError as error:
        raise ValueError(str(error)) from None
    if not ((new > 1e-12) & np.isfinite(new)).all():
        raise ValueError(f"spacing must be positive and finite, not {spacing!r}")
    steps = new / np.linalg.norm(grid.affine[:3, :3], axis=0)
    shape = np.maximum(np.floor(grid.shape / steps + 0.5), 1)
    to_old = np.diag([*steps, 1])
    to_old[:3, 3] = (np.array(grid.shape) - 1 - (shape - 1) * steps) / 2
    return Grid(tuple(map(int, shape)), grid.affine @ to_old)


def _index_matrix(source: Grid, to_world: np.ndarray) -> np.ndarray:
    """From output to input indices, both reversed."""
    matrix = np.linalg.solve(source.affine, to_world)[_REVERSED]
    # Headers round to float32. Without that noise, grids that are aligned take separable passes
    # and voxels that coincide are copied.
    matrix[:, :3] = np.where(np.abs(matrix - np.rint(matrix)) < 2e-7, np.rint(matrix), matrix)[
        :, :3
    ]
    matrix[:, 3] = np.where(np.abs(matrix - np.rint(matrix)) < 1e-9, np.rint(matrix), matrix)[:, 3]
    return matrix[:3]


def _in_view(points: np.ndarray, grid: Grid) -> np.ndarray:
    inside = np.ones(points.shape[1:], bool)
    for line, length in zip(points, grid.shape[::-1], strict=True):
        inside &= (line >= -0.5) & (line < length - 0.5)
    return inside


def _outside_view(
    matrix: np.ndarray, source: Grid, grid: Grid, placement: ComputeKeywords
) -> np.ndarray | None:
    corners = np.indices((2, 2, 2)).reshape(3, -1) * (np.array(grid.shape[::-1])[:, None] - 1)
    if _in_view(matrix[:, :3] @ corners + matrix[:, 3:], source).all():
        return None
    nowhere = np.zeros(source.shape[::-1], bool)
    options: dict[str, Any] = {"order": 0, "mode": "grid-constant", "cval": 1}
    return affine_transform(nowhere, matrix, output_shape=grid.shape[::-1], **options, **placement)


def _apply(matrix: np.ndarray, lines: Any) -> np.ndarray:
    return np.array(
        [row[0] * lines[0] + row[1] * lines[1] + (row[2] * lines[2] + row[3]) for row in matrix]
    )


def _slabs(
    source: Grid, grid: Grid, mapping: np.ndarray | Field, placement: ComputeKeywords
) -> Iterator[tuple[slice, np.ndarray]]:
    """Stretches of the output's slowest axis, each with its positions in the source."""
    depth, *plane = grid.shape[::-1]
    is_field = isinstance(mapping, Field)
    matrix = _index_matrix(source, grid.affine if is_field else mapping @ grid.affine)
    step = max(_SLAB_POINTS // (plane[0] * plane[1]), 1)
    for start in range(0, depth, step):
        slab = slice(start, min(start + step, depth))
        indices = np.ogrid[slab, : plane[0], : plane[1]]
        points = _apply(matrix, indices)
        if isinstance(mapping, Field):
            # As in ITK, a field is linear between its voxels, and zero outside its view.
            on_field = _apply(_index_matrix(mapping.grid, grid.affine), indices)
            vectors = mapping.vectors.transpose(0, 3, 2, 1)
            moves = map_coordinates(
                vectors, on_field, order=1, mode="nearest", channel_axis=0, **placement
            )
            moves *= _in_view(on_field, mapping.grid)
            points += np.einsum("ij,j...->i...", np.linalg.inv(source.affine)[2::-1, :3], moves)
        yield slab, points


def _point_sampler(
    data: np.ndarray, depths: np.ndarray | None, dtype: np.dtype, options: dict[str, Any]
) -> Callable[[np.ndarray], np.ndarray]:
    if depths is None:
        return lambda points: map_coordinates(data, points, dtype, **options)
    if options["labels"] or options["order"] <= 1:
        # Between two slices these depend only on the share of the gap.
        numbers = np.arange(len(depths))
        return lambda p: map_coordinates(
            data, [np.interp(p[0], depths, numbers), *p[1:]], dtype, **options
        )

    axes = [depths, *map(np.arange, data.shape[-2:])]
    channels = range(data.ndim - 3)
    settings = {name: options[name] for name in ("order", "derivatives", "device", "workers")}
    spline = HermiteSpline.from_values(
        np.moveaxis(data, channels, range(3, data.ndim)), axes, **settings
    )

    def sample(points: np.ndarray) -> np.ndarray:
        values = spline([line.clip(0, nodes[-1]) for line, nodes in zip(points, axes, strict=True)])
        return converted(np.moveaxis(np.asarray(values), range(3, data.ndim), channels), dtype)

    return sample
