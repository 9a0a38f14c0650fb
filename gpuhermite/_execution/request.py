"""The request: one call of a public function with its arguments checked, ready to be run."""

from typing import TYPE_CHECKING, NamedTuple

from .._arguments.cval import check_cval
from .._arguments.image import Image, check_rank
from .._arguments.options import Options
from .._arguments.output import Output, OutputArgument, parse_output
from .._base.arrays import needs_grad
from .._math.positions import Positions, fields_of
from .._math.regions import Regions
from .._operators import antialias
from .._operators.interface import Operator
from .._operators.sample import SAMPLE

if TYPE_CHECKING:
    from torch import Tensor


class Request(NamedTuple):
    """What to resample and where, into which output, and by which options and operator."""

    image: Image
    positions: Positions
    output: Output
    options: Options
    operator: Operator = SAMPLE
    regions: Regions | None = None  # what `image` holds, if it is a piece of the input
    matrix: "Tensor | None" = None  # that of the positions, at origin 0, if it requires grad

    @property
    def needs_gradients(self) -> bool:
        """Whether PyTorch wants derivatives by the image or by the positions."""
        arrays = self.image.array, *fields_of(self.positions)
        return self.matrix is not None or any(map(needs_grad, arrays))

    def antialiased(self) -> "Request":
        """Return the request that also removes the detail that is too fine for its output."""
        operator = antialias.for_matrix(
            self.positions, self.image.shape, self.options, has_gradients=self.matrix is not None
        )
        return self._replace(operator=operator)

    @classmethod
    def of(
        cls,
        image: Image,
        positions: Positions,
        output: OutputArgument,
        options: Options,
        matrix: "Tensor | None" = None,
    ) -> "Request":
        """Check the output and `cval`, and return the request to interpolate.

        `matrix` is the positions' matrix as a tensor if it requires grad, and otherwise None.
        """
        check_rank(len(positions.shape), "the output")
        checked = parse_output(output, image.with_channels(positions.shape), image.array)
        options = check_cval(options, image.dtype, checked.dtype)
        return cls(image, positions, checked, options, matrix=matrix)
