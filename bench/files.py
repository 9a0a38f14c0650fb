"""Medical files, from file to file, beside SimpleITK and dcm2niix.

python bench/files.py    needs about 1 GiB of disk, and dcm2niix for the second table
"""

import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import SimpleITK as sitk
from harness import THREADS, best_in_turns, describe_machine, print_table
from support.data import volume

import gpuhermite as gh
from gpuhermite._cli import main

CT_SHAPE, CT_SPACING, NEW_SPACING = (512, 512, 300), (0.7, 0.7, 1.25), 1.0
SLICES = 500
AIR, NOISE = -1000, 12  # in Hounsfield units


def ct(shape: tuple[int, ...]) -> np.ndarray:
    """The MNI template in a CT's size and range, with a CT's noise, which decides gzip's work."""
    data = gh.resize(volume() * 5 + AIR, shape, order=1)
    data += np.random.default_rng(0).standard_normal(shape, np.float32) * NOISE
    return data.astype(np.int16)


def in_process(*arguments: object) -> None:
    if main(["resample", *map(str, arguments), "--overwrite", "--workers", str(THREADS)]):
        raise SystemExit(1)


def as_command(*arguments: object) -> None:
    subprocess.run(list(map(str, arguments)), check=True, capture_output=True)


def by_simpleitk(source: Path, target: Path) -> None:
    image = sitk.ReadImage(source)
    size = np.rint(np.multiply(image.GetSize(), image.GetSpacing()) / NEW_SPACING).astype(int)
    grid = image.GetOrigin(), [NEW_SPACING] * 3, image.GetDirection()
    result = sitk.Resample(image, size.tolist(), sitk.Transform(), sitk.sitkLinear, *grid)
    sitk.WriteImage(result, target)


def compare_nifti(folder: Path) -> None:
    source, ours, theirs = (folder / f"{name}.nii.gz" for name in ("ct", "ours", "theirs"))
    nibabel.save(nibabel.Nifti1Image(ct(CT_SHAPE), np.diag([*CT_SPACING, 1])), source)
    linear = folder / "linear.nii.gz"
    rows = {
        "`gpuhermite resample`": (
            partial(in_process, source, ours, "--spacing", NEW_SPACING),
            ours,
        ),
        "The same at order 1": (
            partial(in_process, source, linear, "--spacing", NEW_SPACING, "--order", 1),
            linear,
        ),
        "SimpleITK, linear": (partial(by_simpleitk, source, theirs), theirs),
    }
    times = best_in_turns(*(call for call, _ in rows.values()))
    print_table(
        ["A CT to 1 mm, `.nii.gz`, imports left out", "Seconds", "Time over ours", "MiB"],
        (
            (name, f"{time:.2f}", f"{time / times[0]:.2f}", f"{path.stat().st_size / 2**20:.1f}")
            for (name, (_, path)), time in zip(rows.items(), times, strict=True)
        ),
    )


def compare_dicom(folder: Path) -> None:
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
    times = best_in_turns(*calls.values())
    print_table(
        [f"{SLICES} DICOM slices to `.nii`", "Seconds", "Time over dcm2niix's"],
        ((name, f"{t:.2f}", f"{t / times[-1]:.2f}") for name, t in zip(calls, times, strict=True)),
    )


if __name__ == "__main__":
    sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(THREADS)
    print(describe_machine("SimpleITK", "isal", "pydicom"))
    with tempfile.TemporaryDirectory() as scratch:
        compare_nifti(Path(scratch))
        if shutil.which("dcm2niix"):
            compare_dicom(Path(scratch))
