"""Which of a DICOM folder's images to take."""

from typing import NamedTuple


class Choice(NamedTuple):
    series: str | int | None = None
    echo: int | None = None
    acquisition: int | None = None
    series_argument: str = "series= or --series"  # for messages
    with_pixels: bool = True
