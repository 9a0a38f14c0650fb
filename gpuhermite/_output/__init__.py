"""This package is the one safe way to write files: an output appears whole or not at all.

`gpuhermite.files`, `gpuhermite.video` and the command write within `safe_outputs`. Its checks
refuse to replace anything that the output would not make up for.
"""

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
