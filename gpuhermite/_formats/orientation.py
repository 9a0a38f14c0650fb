"""This module applies the orientation tag of TIFF and EXIF, for the TIFF and picture readers.

A `Content` is an opened image: its samples, axes and metadata.
"""

import re
from dataclasses import replace

import numpy as np

from .content import Content, Detail

ORIENTATION_TAG = 274
# For each value: the stored axes to reverse, and whether to swap the two afterwards.
_STEPS = {
    2: ("X", False),
    3: ("YX", False),
    4: ("Y", False),
    5: ("", True),
    6: ("Y", True),
    7: ("YX", True),
    8: ("X", True),
}
_XMP_ORIENTATION = re.compile(rb"""(tiff:Orientation(?:=["']|>))[2-8]""")


def upright(content: Content, orientation: int) -> Content:
    """Return the content flipped and transposed as the tag says, with XMP's copy of it reset.

    An `orientation` outside 2 to 8 leaves the content as it is.
    """
    if orientation not in _STEPS:
        return content
    (reversed_axes, swaps), letters = _STEPS[orientation], content.letters
    array = np.flip(np.asarray(content.array), tuple(map(letters.index, reversed_axes)))
    content = replace(content, array=array)
    if swaps:
        swapped = letters.translate(str.maketrans("XY", "YX"))
        places = [letters.index(new) if new in "XY" else old for old, new in enumerate(swapped)]
        content = content.arranged(places).with_letters(letters)
    xmp = content.details.get(Detail.XMP)
    return content.with_details({Detail.XMP: xmp and _XMP_ORIENTATION.sub(rb"\g<1>1", xmp)})
