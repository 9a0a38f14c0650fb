"""Medical files, from file to file, beside SimpleITK, nibabel and dcm2niix.

python bench/files.py    needs about 1 GiB of disk, and dcm2niix
"""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import nibabel
import nibabel.processing
import numpy as np
import pydicom
import SimpleITK as sitk
from harness import THREADS, compare_ways, describe_machine
from support.data import template_path, volume

import gpuhermite as gh
from gpuhermite._cli import main

CT_SHAPE, CT_SPACING, NEW_SPACING = (512, 512, 300), (0.7, 0.7, 1.25), 1.0
SLICES = 500
AIR, NOISE = -1000, 12  # in Hounsfield units


def ct(shape: tuple[int, ...]) -> np.ndarray:
    """Return the MNI template in a CT's size and range, with noise, which decides gzip's work."""
    data = gh.resize(volume() * 5 + AIR, shape, order=1)
    data += np.random.default_rng(0).standard_normal(shape, np.float32) * NOISE
    return data.astype(np.int16)


def in_process(*arguments: object) -> None:
    """Run `gpuhermite resample` in this process, which has its imports already."""
    if main(["resample", *map(str, arguments), "--overwrite", "--workers", str(THREADS)]):
        raise SystemExit(1)


def as_command(*arguments: object) -> None:
    """Run a program, and raise if it fails."""
    subprocess.run(list(map(str, arguments)), check=True, capture_output=True)


def by_simpleitk(source: Path, target: Path) -> None:
    """Read, resample linearly and write a file, as SimpleITK's users do."""
    image = sitk.ReadImage(source)
    size = np.rint(np.multiply(image.GetSize(), image.GetSpacing()) / NEW_SPACING).astype(int)
    grid = image.GetOrigin(), [NEW_SPACING] * 3, image.GetDirection()
    result = sitk.Resample(image, size.tolist(), sitk.Transform(), sitk.sitkLinear, *grid)
    sitk.WriteImage(result, target)


def compare_nifti(folder: Path) -> None:
    """Time a CT from one compressed file to another, beside SimpleITK."""
    source, ours, theirs = (folder / f"{name}.nii.gz" for name in ("ct", "ours", "theirs"))
    nibabel.save(nibabel.Nifti1Image(ct(CT_SHAPE), np.diag([*CT_SPACING, 1])), source)
    linear, spacing = folder / "linear.nii.gz", ("--spacing", NEW_SPACING)
    ways = {
        "`gpuhermite resample`": partial(in_process, source, ours, *spacing),
        "The same at order 1": partial(in_process, source, linear, *spacing, "--order", 1),
        "SimpleITK, linear": partial(by_simpleitk, source, theirs),
    }
    paths = dict(zip(ways, (ours, linear, theirs), strict=True))
    sizes = {"MiB": lambda name: f"{paths[name].stat().st_size / 2**20:.1f}"}
    compare_ways("ct", "A CT to 1 mm, `.nii.gz`, imports left out", ways, sizes)


def compare_template(folder: Path) -> None:
    """Time the brain template from one file to another, beside nibabel's cubic."""
    source, target = template_path(), folder / "template.nii.gz"
    options = "--overwrite", "--spacing", 0.7, "--workers", THREADS
    ways = {
        "`medical.resample`": lambda: nibabel.save(
            gh.medical.resample(source, spacing=0.7, workers=THREADS), target
        ),
        "`gpuhermite resample`, start-up included": partial(
            as_command, sys.executable, "-m", "gpuhermite", "resample", source, target, *options
        ),
        "nibabel's `resample_to_output`": lambda: nibabel.save(
            nibabel.processing.resample_to_output(nibabel.load(source), 0.7), target
        ),
    }
    compare_ways("template", "The template to 0.7 mm", ways)


def compare_dicom(folder: Path) -> None:
    """Time the conversion of a DICOM series, beside dcm2niix."""
    (series := folder / "series").mkdir()
    file = pydicom.dcmread(pydicom.data.get_testdata_file("CT_small.dcm", download=False))
    for number, pixels in enumerate(ct((SLICES, 512, 512))):
        file.set_pixel_data(pixels, "MONOCHROME2", 16)
        file.InstanceNumber, file.ImagePositionPatient = number + 1, [0, 0, number * 5]
        file.save_as(series / f"{number}.dcm")
    files = series, folder / "ours.nii"
    calls = {
        "`gpuhermite resample`": partial(
            as_command, sys.executable, "-m", "gpuhermite", "resample", *files, "--overwrite"
        ),
        "The same, imports left out": partial(in_process, *files),
        "dcm2niix": partial(
            as_command, "dcm2niix", "-w", 1, "-z", "n", "-f", "theirs", "-o", folder, series
        ),
    }
    compare_ways("dicom", f"{SLICES} DICOM slices to `.nii`", calls)


if __name__ == "__main__":
    sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(THREADS)
    print(describe_machine("SimpleITK", "isal", "pydicom"))
    with tempfile.TemporaryDirectory() as scratch:
        compare_nifti(Path(scratch))
        compare_template(Path(scratch))
        compare_dicom(Path(scratch))
