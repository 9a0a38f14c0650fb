"""What a release promises, in a form that can be stored and compared.

python tests/promises/record.py FOLDER   records the gpuhermite that is installed
"""

import inspect
import json
import pickle
import re
import subprocess
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import gpuhermite as gh

HAS_TORCH = find_spec("torch") is not None
MODULES = ("", ".ndimage", ".exact", ".medical", ".video", *[".torch"] * HAS_TORCH)
COMMANDS = ("demo", "info", "resample", "video")
POINTS = np.array([[0.2, 1.7, 2.9, 9.0], [-0.5, 0.3, 1.9, 0.0]])


def _parameters(function):
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def signatures():
    """Of functions, classes and methods; None for other attributes."""
    found = {}
    for suffix in MODULES:
        module = import_module(f"gpuhermite{suffix}")
        for name in module.__all__:
            value, path = getattr(module, name), f"gpuhermite{suffix}.{name}"
            if getattr(value, "__module__", "").startswith("scipy"):
                continue
            found[path] = _parameters(value) if callable(value) else None
            for member in vars(value) if inspect.isclass(value) else ():
                if not member.startswith("_") or member == "__call__":
                    method = getattr(value, member)
                    found[f"{path}.{member}"] = _parameters(method) if callable(method) else None
    return found


def flags():
    def of(command):
        text = subprocess.check_output(
            [sys.executable, "-m", "gpuhermite", command, "-h"], text=True
        )
        return sorted(set(re.findall(r"^  (?:-h, )?(--[a-z-]+)", text, re.MULTILINE)))

    return {command: of(command) for command in COMMANDS}


def _wave(*shape):
    return np.sin(np.arange(np.prod(shape)) ** 1.5).reshape(shape)


def splines():
    axes = [[0, 0.5, 2, 3], [2, 1, -1]]
    return {
        "given": gh.HermiteSpline(
            axes, _wave(4, 3, 2, 3, 2), nodes=(3, 2), multiplicity=([1, 2, 2, 1], 3), fill_value=7
        ),
        "estimated": gh.HermiteSpline.from_values(
            _wave(4, 3).astype(np.float32), axes, derivatives="monotone", outside="extrapolate"
        ),
        "in other units": gh.HermiteSpline.from_values(
            _wave(4, 3).astype(np.float32),
            [np.multiply(axes[0], 1e20), axes[1]],
            order=5,
            outside="extrapolate",
        ),
    }


def network():
    """Return a module that uses each kind of setting of PyTorch's operators, and its arguments."""
    import torch

    class Network(torch.nn.Module):
        def forward(self, image, grid, theta):
            return (
                gh.torch.grid_sample(image, grid),
                gh.torch.grid_sample(image, grid, "hermite", "border", True, clip=True),
                gh.torch.grid_sample(image, grid, "bilinear", "reflection"),
                gh.torch.grid_sample(image, grid, "nearest"),
                gh.torch.affine_sample(image, theta, (2, 3, 4, 9), derivatives="spline"),
                gh.torch.affine_sample(image, theta, None, "bicubic", "reflection"),
            )

    arrays = _wave(2, 3, 6, 7), 1.2 * _wave(2, 5, 4, 2), np.eye(2, 3) + _wave(2, 2, 3) / 5
    return Network(), tuple(map(torch.from_numpy, arrays))


def _record_program(folder):
    import torch

    module, arguments = network()
    program = torch.export.export(module, arguments)
    for node in program.graph.nodes:
        node.meta.pop("stack_trace", None)  # it holds the paths of the machine that records
    torch.export.save(program, folder / "program.pt2")
    np.savez_compressed(folder / "program.npz", *(result.numpy() for result in module(*arguments)))


def results():
    image, volume = _wave(6, 7), _wave(4, 5, 3)
    holed = np.where(np.arange(42).reshape(6, 7) == 17, np.nan, image)
    turn = [[0.9, 0.2, 0.1], [-0.2, 1, 0], [0, 0.1, 0.8]]
    return {
        "map_coordinates": gh.map_coordinates(image, POINTS, mode="reflect"),
        "affine_transform": gh.affine_transform(volume, turn, 0.3, order=5, mode="grid-wrap"),
        "shift beside NaN": gh.shift(holed, 0.4, mode="nearest"),
        "zoom, monotone": gh.zoom(image, 1.3, derivatives="monotone"),
        "rotate, labels": gh.rotate((image * 3).astype(np.int8), 31, labels=True),
        "resize": gh.resize(image, (3, 9)),
        "warp": gh.warp(image, displacement=_wave(2, 6, 7), derivatives="central"),
        "derivatives beside NaN": gh.estimate_derivatives(holed, (2, 3)),
        "monotone derivatives": gh.estimate_derivatives(holed, (3, 2), derivatives="monotone"),
        "ndimage.zoom": gh.ndimage.zoom(image, 0.7, order=4),
        **{f"spline, {name}": spline(POINTS) for name, spline in splines().items()},
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir()
    entries = [f"{json.dumps(k)}: {json.dumps(v)}" for k, v in (signatures() | flags()).items()]
    (folder / "interface.json").write_text("{\n" + ",\n".join(entries) + "\n}\n")
    np.savez_compressed(folder / "results.npz", **results())
    (folder / "splines.pickle").write_bytes(pickle.dumps(splines()))
    _record_program(folder)
