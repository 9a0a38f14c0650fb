"""This module serves the options `reorient` and `modulate` of `medical.resample`.

Interpolation only moves values. Vectors, tensors and diffusion gradients must also rotate with the
anatomy, and amounts must scale with its volume. A "frame" is the matrix from components to RAS.

RAS is the world frame whose axes point right, anterior and superior. A gradient table holds a
diffusion series' direction and strength for each volume. A `Content` is an opened image. A
`Chain` is a sequence of matrices and displacement fields, and `time` numbers a series' volumes.
"""

from dataclasses import replace

import numpy as np

from .._base.errors import warn
from .._formats.content import Content, Detail, Meaning
from .._formats.volumes.diffusion_keys import has_b_matrices
from .._formats.volumes.directions import (
    GradientTable,
    frame_of_axes,
    has_directions,
    is_identity,
    rotate_components,
)
from .._formats.volumes.images import storage_of
from .._math.inversion import determinant
from .._math.rotation import rotation_in
from . import _sidecars
from ._chain import Chain


class Reorientation:
    """The rotation of one image's vectors, tensors or gradient table under a transform.

    `chain` leads from the new grid's indices to the input's world.
    """

    def __init__(self, source: Content, chain: Chain, reorient: bool) -> None:
        self._source, self._chain, self._reorient = source, chain, reorient
        times = range((*source.array.shape, 1)[3])
        # The chain leads backwards, so the anatomy rotates by the transposes.
        self._rotations = np.array([self._rotation_at(time).T for time in times])
        self._rotates_anatomy = chain.has_fields or not is_identity(self._rotations)
        self.rotates_axes = not is_identity(
            frame_of_axes(source.grid).T @ frame_of_axes(chain.grid)
        )
        # NIfTI's tensors lie along the voxel axes, whichever those are.
        follows_axes = source.meaning == Meaning.TENSORS and not storage_of(source).from_itk
        is_known = source.frame is not None
        self._frame = frame_of_axes(chain.grid) if follows_axes and is_known else source.frame
        self._is_needed = has_directions(source) and (
            self._rotates_anatomy or (self.rotates_axes and (follows_axes or not is_known))
        )

    def _rotation_at(self, time: int) -> np.ndarray:
        """Return the rotation in the chain's matrices, from the output's world to the input's."""
        return rotation_in(
            (self._chain.matrix(time) @ np.linalg.inv(self._chain.grid.affine))[:3, :3]
        )

    @property
    def rotates_voxels(self) -> bool:
        """Whether `rotate` must be called for the components of each time."""
        return self._is_needed and self._reorient

    @property
    def is_rotated(self) -> bool:
        """Whether the anatomy is oriented differently on the new axes than on the old."""
        return self._rotates_anatomy or self.rotates_axes

    def describe(self, result: Content) -> Content:
        """Return the result with its frame and gradient table, and warn of what is not rotated.

        Raise ValueError if components must be rotated and their frame is unknown.
        """
        source = self._source
        if self.rotates_voxels and source.frame is None:
            raise ValueError(
                f"{source.name} does not say in which frame its components are, so `reorient` "
                "cannot turn them: save it with five axes, as ITK does, or as an NRRD"
            )
        if self._is_needed and not self._reorient:
            warn(
                f"{source.name} holds {source.meaning.name.lower()}, which are moved but not "
                "turned: pass `reorient=True`"
            )
        table = self._table()
        has_matrices = has_b_matrices(source.details.get(Detail.ITK_KEYS, {}))
        if has_matrices and self._rotates_anatomy:
            warn(f"the B-matrices of {source.name} are not turned, and do not hold any more")
        is_plain = table is None and not (has_matrices or has_directions(source))
        if self._reorient and is_plain and self.is_rotated and len(source.array.shape) > 3:
            warn(
                f"{source.name} is not marked as vectors or tensors and has no gradient table, "
                "so `reorient` turns nothing"
            )
        return replace(result, frame=self._frame).with_details({Detail.GRADIENTS: table})

    def _table(self) -> GradientTable | None:
        """Return the gradient table rotated for the result, or None if it needs none.

        A table in the image's header or in nibabel's `extra` is always returned. One in `.bvec` and
        `.bval` files beside the image is read only if the result is rotated or `reorient` is set,
        since those files otherwise hold for the result too.
        """
        source = self._source
        table = source.details.get(Detail.GRADIENTS) or _sidecars.table_in_memory(source)
        if table is None and (self._reorient or self.is_rotated):
            files = _sidecars.table_files(source)
            try:
                table = _sidecars.read_table(files, source) if files else None
            except ValueError as error:
                if self._reorient:
                    raise
                warn(f"{files[0]} does not hold for the result, which is turned. Also, {error}")
        if table is None:
            return None
        if self._chain.has_fields:
            warn(
                f"the gradient table of {source.name} cannot follow a field, which turns each "
                "voxel in its own way: it is turned by the chain's matrices alone"
            )
        elif not self._reorient and (self._rotates_anatomy or table.files):
            origin = table.files[0] if table.files else f"the gradient table of {source.name}"
            warn(
                f"{origin} does not hold for the result, whose axes or anatomy are turned, so the "
                "result gets a turned table: pass `reorient=True` to ask for that"
            )
        return table._replace(vectors=np.einsum("tij,tj->ti", self._rotations, table.vectors))

    def rotate(self, components: np.ndarray, time: int) -> None:
        """Rotate one time's resampled vectors or tensors, of (components, z, y, x), in place."""
        assert self._frame is not None and self._source.frame is not None
        to_new = np.linalg.inv(self._frame)
        for slab in self._chain.slabs(points_each=16):
            backwards = rotation_in(self._chain.jacobians(slab, time))
            rows = np.einsum(
                "ij,kj...,kl->il...", to_new, backwards, self._source.frame, optimize=True
            )
            components[:, slab] = rotate_components(components[:, slab], rows, self._source.meaning)


def volume_changes(chain: Chain, time: int) -> np.ndarray:
    """Return the absolute Jacobian determinant of the chain, and warn if it folds.

    The shape is (z, y, x), or (1, 1, 1) if the chain has no fields.
    """
    slabs = chain.slabs(points_each=4) if chain.has_fields else [slice(0, 1)]
    factors = np.concatenate([determinant(list(chain.jacobians(slab, time))) for slab in slabs])
    if folded := min(np.count_nonzero(factors < 0), np.count_nonzero(factors > 0)):
        warn(f"the transform folds at {folded} voxels, where `modulate` cannot keep the total")
    return np.abs(np.nan_to_num(factors))
