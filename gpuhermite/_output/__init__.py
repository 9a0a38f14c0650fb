"""The one safe way to write files: an output appears whole or not at all, and nothing is lost."""

from .drafts import Outputs, safe_outputs, verifying
from .replacing import (
    check_image_replacement,
    check_input_survives,
    check_sequence_survives,
    check_target,
)

__all__ = [
    "Outputs",
    "check_image_replacement",
    "check_input_survives",
    "check_sequence_survives",
    "check_target",
    "safe_outputs",
    "verifying",
]
