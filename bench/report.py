"""Runs every benchmark, and then writes all figures and plots of the README and the manual.

python bench/report.py            needs an idle Linux machine, most of an hour, and 20 GiB of disk
python bench/report.py --resume   goes on with a run that stopped, without the scripts that ended

No page changes until every script has ended well, so all figures come from one run.
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from harness import THREADS, describe_machine
from results import FOLDER_VARIABLE, give_text

ROOT = Path(__file__).resolve().parents[1]
FOLDER = ROOT / "build" / "bench"
PLACE = re.compile(r"(<!-- result: (\S+) -->\n).*?(<!-- end -->)", re.DOTALL)

# These have the machine to themselves.
TIMED = (
    "speed.py",
    "accuracy.py",
    "gradients.py",
    "pipelines.py",
    "spline.py",
    "sweep.py",
    "cores.py",
    "files.py",
    "scale.py",
    "video.py speed",
    "kernels.py",
)
# These measure no time, so they run side by side.
UNTIMED = ("video.py scenes", "video.py clips strip", "paper.py", "options.py")
PEERS = (
    *("scipy", "SimpleITK", "opencv-python-headless", "torch", "scikit-image", "splineops"),
    *("interpn", "nibabel", "dask-image", "nnunetv2"),
)


def run(name: str, arguments: list[str]) -> None:
    """Run Python with these arguments, unless this run has done so already. Stop if it fails."""
    ended = FOLDER / f"{name}.ended"
    if ended.exists():
        return
    print(f"\n== {name}", flush=True)
    if subprocess.run([sys.executable, *arguments], check=False).returncode:
        raise SystemExit(f"{name} failed, and no page was changed: go on with --resume")
    ended.touch()


def run_script(command: str) -> None:
    """Run one script of this folder, with its arguments."""
    script, *arguments = command.split()
    run(command, [str(ROOT / "bench" / script), *arguments])


def rows_of(result: str) -> list[list[str]]:
    """Return the cells of a table of this run."""
    return json.loads((FOLDER / f"{result}.json").read_text())["rows"]


def ratio_of(result: str, job: str, peer: str) -> float:
    """Return the peer's time over ours, from a table of jobs."""
    (cell,) = (row[-1] for row in rows_of(result) if (row[0], row[2]) == (job, peer))
    return float(cell.strip("*"))


def headline() -> str:
    """Return the README's figures, which repeat a few of the tables'."""
    scipy = ratio_of("volumes", "Volume, `map_coordinates`", "SciPy")
    noise = ratio_of("volumes", "The same on noise", "SciPy")
    drop_in = ratio_of("volumes", "The same by `gh.ndimage`, with SciPy's numbers", "SciPy")
    itk = ratio_of("volumes", "Volume, `affine_transform`", "SimpleITK linear")
    by_points = ratio_of("images", "Image, `map_coordinates`", "OpenCV cubic")
    by_matrix = ratio_of("images", "Image, `affine_transform`", "OpenCV cubic")
    enlarging = ratio_of("everyday", "1080p uint8 RGB to 4K", "OpenCV cubic")
    psnr = {method: list(map(float, figures)) for method, _, *figures in rows_of("rotations")}
    pairs = zip(psnr["gpuhermite order 3"], psnr["SciPy order 5"], strict=True)
    gains = [ours - theirs for ours, theirs in pairs]
    return (
        f"On {THREADS} CPU cores, at order 3, a brain volume is rotated {scipy:.0f} times as fast "
        f"as by SciPy: {noise:.0f} times if it has no empty background, and {drop_in:.0f} times "
        f"with SciPy's own numbers. It is {itk:.1f} times as fast as SimpleITK's linear resampler. "
        f"After 15 rotations, five photographs are {min(gains):.1f} to {max(gains):.1f} dB better "
        f"than with SciPy's order 5. A large image is rotated at {by_points:.2f} times the speed "
        f"of OpenCV's cubic by coordinates, and {by_matrix:.2f} by a matrix, but an RGB frame is "
        f"enlarged at only {enlarging:.1f} times its speed."
    )


def machine() -> str:
    """Return the paragraph that names the machine and the peers' versions."""
    ffmpeg = subprocess.check_output(["ffmpeg", "-version"], text=True).split()[2]
    return f"The run: {describe_machine(*PEERS)}, ffmpeg {ffmpeg.partition('-')[0]}."


def write_pages() -> None:
    """Put each result in its place in the pages, and each picture in docs/."""
    results = {path.stem: json.loads(path.read_text()) for path in FOLDER.glob("*.json")}
    pages = {page: page.read_text() for page in (ROOT / "README.md", *ROOT.glob("docs/**/*.md"))}
    places = [match[2] for text in pages.values() for match in PLACE.finditer(text)]
    if wrong := [name for name in {*results, *places} if places.count(name) != 1]:
        raise SystemExit(f"these results must have exactly one place in the pages: {wrong}")
    if missing := set(places) - set(results):
        raise SystemExit(f"no benchmark gave these results: {missing}")

    def filled(place: re.Match[str]) -> str:
        result = results[place[2]]
        text = result["markdown"]
        if not result["rows"]:
            text = textwrap.fill(text, 100, break_on_hyphens=False)
        return f"{place[1]}\n{text}\n\n{place[3]}"

    for page, text in pages.items():
        page.write_text(PLACE.sub(filled, text))
    for picture in FOLDER.glob("*.png"):
        shutil.copy(picture, ROOT / "docs")


def main() -> None:
    """Run what is left to run, and write the pages."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--resume", action="store_true", help="keep what this run has measured")
    if not parser.parse_args().resume:
        shutil.rmtree(FOLDER, ignore_errors=True)
    FOLDER.mkdir(parents=True, exist_ok=True)
    os.environ[FOLDER_VARIABLE] = str(FOLDER)
    os.environ["CUDA_VISIBLE_DEVICES"] = ""  # the kernels are counted in the emulation
    give_text("machine", machine())  # first, since it finds a missing peer at once
    for command in TIMED:
        run_script(command)
    demo = ["demo", "--overwrite", "--workers", str(THREADS), "--output", str(FOLDER / "demo.png")]
    # With -P the installed package runs, and not the checkout, which has no compiled kernels.
    run("demo", ["-P", "-m", "gpuhermite", *demo])
    with ThreadPoolExecutor(THREADS) as pool:
        list(pool.map(run_script, UNTIMED))
    give_text("headline", headline())
    write_pages()


if __name__ == "__main__":
    main()
