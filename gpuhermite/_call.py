"""One call of a public function, from its checked arguments to its result."""

from collections.abc import Callable
from typing import Any

from ._arrays import is_dask, merged_view
from ._channels import Image, check_rank
from ._engine import resample_arrays
from ._options import Options
from ._placement import Destination, Placement
from ._plan import Array, Backend, Region
from ._positions import Positions

# Takes the back end, the source, its regions, the positions, the output and the options. Both
# arrays have one channel axis, their last.
Routine = Callable[[Backend, Array, tuple[Region, ...] | None, Positions, Array, Options], None]


def resample(
    image: Image,
    positions: Positions,
    output: Any,
    options: Options,
    routine: Routine = resample_arrays,
    margins: tuple[int, ...] | None = None,
) -> Array:
    """`margins` are the samples per axis that `routine` reads beyond the reach of the basis."""
    check_rank(len(positions.shape), "the output")
    if options.cval.imag and image.dtype.kind != "c":
        raise TypeError(f"cval must be real for a real input, not {options.cval}")
    destination = Destination(output, image.with_channels(positions.shape), image.dtype)
    if is_dask(image.array):
        from ._dask import resample_lazily

        return resample_lazily(image, positions, destination, options, routine, margins)
    with Placement(image.array, options.device, options.workers) as placement:
        if placement.gpu is not None and placement.home is None:
            from ._streaming import resample_from_host

            return resample_from_host(
                placement, image, positions, destination, options, routine, margins
            )
        return resample_in_memory(placement, image, None, positions, destination, options, routine)


def resample_in_memory(
    placement: Placement,
    image: Image,
    regions: tuple[Region, ...] | None,
    positions: Positions,
    destination: Destination,
    options: Options,
    routine: Routine,
) -> Array:
    """`image` holds the `regions` of the source, or all of it."""
    source = placement.take(image.array)
    if positions.field is not None:
        positions = positions._replace(field=placement.take(positions.field))
    result = destination.open(placement, (source, positions.field))
    if result.size:
        if positions.function is not None:
            positions = positions.evaluated()
            positions = positions._replace(field=placement.take(positions.field))
        _run(placement.backend, image, source, regions, positions, result, options, routine)
    return destination.close(placement, result)


def _run(
    backend: Backend,
    image: Image,
    source: Array,
    regions: tuple[Region, ...] | None,
    positions: Positions,
    result: Array,
    options: Options,
    routine: Routine,
) -> None:
    """Gives both arrays one channel axis, and complex ones a run for each part."""
    if not image.channel_axes:
        source, output, target = source[..., None], result[..., None], None
    else:
        source = image.channels_last(source).reshape((*image.shape, image.channels))
        target = image.channels_last(result)
        output = merged_view(target, len(positions.shape), target.ndim)
        if output is None:
            output = backend.empty((*positions.shape, image.channels), result.dtype)
        else:
            target = None

    if output.dtype.kind != "c":
        routine(backend, source, regions, positions, output, options)
    else:
        routine(backend, source.real, regions, positions, output.real, options)
        if source.dtype.kind == "c":
            imaginary = options._replace(cval=options.cval.imag)
            routine(backend, source.imag, regions, positions, output.imag, imaginary)
        else:
            output.imag[...] = 0
    if target is not None:
        target[...] = output.reshape(target.shape)
