"""Regenerates the screenshots of the docs by clicking through the real window.

Run it from the checkout as `python -m scripts.screenshots`, on a screen or under xvfb-run.
With `--review FOLDER`, it saves them there instead, to look for faults of layout.
"""

import argparse
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

import napari
from PIL import Image

from napari_perfrecon.gui.compiling import background_compilation
from tests.driver import Driver

IMAGES = Path(__file__).resolve().parent.parent / "docs/images"
Shot = Callable[[str], None]


def open_sample(window: Driver, name: str) -> None:
    load = window.go("Load")
    window.click(getattr(load, f"{name}_sample"))
    while load.files.isVisible():
        window.click(load.files.discard)


def tumour(window: Driver, shot: Shot) -> None:
    """The steps of docs/dsc.md."""
    open_sample(window, "dsc")
    shot("dsc-load")
    maps = window.go("Maps")
    window.click(maps.main)
    window.click(maps.rois.tools["circle"])
    window.drag((4, 52, 47))
    window.click(maps.rois.mirror)
    window.click(maps.look.layouts["panes"])
    shot("dsc-maps")
    curves = window.go("Curves")
    window.click(curves.next_slice)
    window.choose(curves.quantity, "concentration")
    shot("dsc-curves")
    window.bench.session.go_to(z=4)
    window.go("Sample")
    shot("dsc-sample")
    window.click(window.go("Reconstruct").main)
    compare = window.go("Compare")
    window.choose(compare.shown, "cbf")
    if not compare.error.isChecked():
        window.click(compare.error)
    shot("dsc-compare")


def stroke(window: Driver, shot: Shot) -> None:
    open_sample(window, "stroke")
    maps = window.go("Maps")
    window.click(maps.main)
    window.click(maps.look.layouts["slices"])
    shot("dsc-stroke")


def dce(window: Driver, shot: Shot) -> None:
    """The steps of docs/dce.md."""
    open_sample(window, "dce")
    maps = window.go("Maps")
    window.click(maps.main)
    window.click(maps.look.layouts["panes"])
    window.click(maps.rois.tools["grow"])
    window.drag((4, 51, 44))
    shot("dce-maps")
    window.click(maps.look.layouts["one"])
    window.choose(maps.shown, "curve_type")
    shot("dce-curve-type")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--review", type=Path, metavar="FOLDER")
    parser.add_argument("--size", type=int, nargs=2, default=(1366, 768))
    parser.add_argument("--theme", choices=("dark", "light"), default="dark")
    options = parser.parse_args()
    viewer = napari.Viewer(show=False)
    viewer.theme = options.theme
    window = Driver(viewer, options.size, own=True)
    background_compilation().join()

    def shot(name: str) -> None:
        path = (options.review or IMAGES) / f"{name}.png"
        window.screenshot(path)
        Image.open(path).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2).save(
            path
        )

    for walk_through in (tumour, stroke, dce):
        walk_through(window, shot)
    viewer.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as os.environ["PERFRECON_STATE_DIR"]:
        main()
