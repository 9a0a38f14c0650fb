"""DICOM series whose values are a known function of position."""

import itertools

import numpy as np
import pydicom
from numpy.testing import assert_allclose

from .volumes import world_of

_FILE_NUMBERS = itertools.count()


def ramp(lps):
    return lps @ [1, 2, 3] + 100


def write_slice(folder, position, values=ramp, slope=1 / 16, **elements):
    """Axial, of 14 rows 3 mm apart and 16 columns 2 mm apart. The file's name tells no order."""
    folder.mkdir(exist_ok=True)
    rows, columns = np.indices((14, 16))
    lps = np.add(position, np.stack([columns * 2.0, rows * 3.0, 0 * rows], axis=-1))
    file = pydicom.Dataset()
    file.set_pixel_data(np.rint((values(lps) + 50) / slope).astype(np.int16), "MONOCHROME2", 16)
    file.SOPClassUID, file.SeriesInstanceUID, file.SeriesNumber = (
        pydicom.uid.CTImageStorage,
        "1.2.3",
        1,
    )
    file.ImagePositionPatient = [float(each) for each in position]
    file.ImageOrientationPatient = [1, 0, 0, 0, 1, 0]
    file.PixelSpacing, file.RescaleSlope, file.RescaleIntercept = [3, 2], slope, -50
    file.update(elements)
    path = folder / f"{file.SeriesNumber}-{next(_FILE_NUMBERS) * 7919 % 10007}"
    file.save_as(path, enforce_file_format=True)
    return path


def assert_is_the_ramp(image, region=np.s_[:], offsets=None):
    """`offsets` are those of the volumes of a series."""
    expected = ramp(world_of(image.shape, image.affine) * [-1, -1, 1])
    expected = expected if offsets is None else expected[..., None] + offsets
    assert image.shape == expected.shape
    assert_allclose(image.get_fdata()[region], expected[region], atol=1e-3)
