"""One call of a public function, with its arguments checked."""

from typing import TYPE_CHECKING, NamedTuple

from .._arguments.image import Image, check_rank
from .._arguments.options import Options
from .._arguments.output import Output, OutputArgument, parse_output
from .._base.arrays import needs_grad
from .._math.boundary import Regions
from .._math.positions import Positions, fields_of
from .._operators.interface import Operator
from .._operators.sample import SAMPLE

if TYPE_CHECKING:
    from torch import Tensor


class Request(NamedTuple):
    image: Image
    positions: Positions
    output: Output
    options: Options
    operator: Operator = SAMPLE
    regions: Regions | None = None  # what `image` holds, if it is a piece of the input
    matrix: "Tensor | None" = None  # that of the positions, at origin 0, if it requires grad

    @property
    def needs_gradients(self) -> bool:
        arrays = self.image.array, *fields_of(self.positions)
        return self.matrix is not None or any(map(needs_grad, arrays))

    @classmethod
    def of(
        cls,
        image: Image,
        positions: Positions,
        output: OutputArgument,
        options: Options,
        matrix: "Tensor | None" = None,
    ) -> "Request":
        check_rank(len(positions.shape), "the output")
        if options.cval.imag and image.dtype.kind != "c":
            raise TypeError(f"cval must be real for a real input, not {options.cval}")
        shape = image.with_channels(positions.shape)
        return cls(
            image, positions, parse_output(output, shape, image.array), options, matrix=matrix
        )
