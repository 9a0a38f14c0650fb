"""One call of a public function, with its arguments checked."""

from typing import NamedTuple

from .._arguments.image import Image, check_rank
from .._arguments.options import Options
from .._arguments.output import Output, OutputArgument, parse_output
from .._math.boundary import Regions
from .._math.positions import Positions
from .._operators.interface import Operator
from .._operators.sample import SAMPLE


class Request(NamedTuple):
    image: Image
    positions: Positions
    output: Output
    options: Options
    operator: Operator = SAMPLE
    regions: Regions | None = None  # what `image` holds, if it is a piece of the input

    @classmethod
    def of(
        cls, image: Image, positions: Positions, output: OutputArgument, options: Options
    ) -> "Request":
        check_rank(len(positions.shape), "the output")
        if options.cval.imag and image.dtype.kind != "c":
            raise TypeError(f"cval must be real for a real input, not {options.cval}")
        shape = image.with_channels(positions.shape)
        return cls(image, positions, parse_output(output, shape, image.dtype), options)
