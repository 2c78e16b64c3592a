"""Regenerates the screenshots of the docs by clicking through the real window.

Run it from the checkout as `python -m scripts.screenshots`, on a screen or under xvfb-run.
With `--review FOLDER`, it saves every state there instead, to look for faults of layout.
"""

import argparse
import os
import tempfile
from pathlib import Path

import napari
from PIL import Image

from napari_perfrecon.gui.compiling import background_compilation
from tests.driver import Driver

IMAGES = Path(__file__).resolve().parent.parent / "docs/images"
IN_THE_DOCS = {
    *("dsc-load", "dsc-sample", "dsc-reconstruct", "dsc-curves", "dsc-maps", "dsc-compare"),
    "dsc-stroke",
    *("dce-load", "dce-curves", "dce-maps", "dce-curve-type", "dce-sweep"),
}


def walk_through(window: Driver, kind: str, folder: Path | None) -> None:
    """The steps of docs/dsc.md or docs/dce.md."""
    bench = window.bench

    def shot(state: str) -> None:
        name = f"{kind}-{state}"
        if folder is not None or name in IN_THE_DOCS:
            path = (folder or IMAGES) / f"{name}.png"
            window.screenshot(path)
            Image.open(path).convert("RGB").quantize(
                256, Image.Quantize.MAXCOVERAGE, kmeans=2
            ).save(path)

    window.go("Load")
    window.click(getattr(bench.load, f"{kind}_sample"))
    if bench.load.files.isVisible():
        window.click(bench.load.files.discard)
    shot("load")
    window.go("Sample")
    shot("sample")
    window.click(window.go("Reconstruct").main)
    shot("reconstruct")
    curves = window.go("Curves")
    rim = ((4, 50, 42), (4, 46, 41), (4, 42, 43)) if kind == "dsc" else ((4, 51, 44), (4, 47, 43))
    for index, (name, stroke) in enumerate(
        (("Tumour rim", rim), ("White matter", ((4, 86, 77), (4, 83, 79))))
    ):
        window.click(curves.rois.new)
        window.drag(*stroke)
        curves.rois.list.item(index).setText(name)
    window.click(curves.main)
    bench.session.go_to(z=4)
    window.choose(curves.quantity, "concentration")
    shot("curves")
    maps = window.go("Maps")
    window.click(maps.main)
    if kind == "dsc":
        window.choose(maps.shown, "cbv_corrected")
    window.drag(rim[1])
    shot("maps")
    if kind == "dce":
        for name in ("curve_type", "subtraction"):
            window.choose(maps.shown, name)
            shot(name.replace("_", "-"))
    if kind == "dsc" or folder:
        compare = window.go("Compare")
        window.choose(compare.shown, "cbf" if kind == "dsc" else "ktrans")
        if not compare.error.isChecked():
            window.click(compare.error)
        shot("compare")
    if kind == "dsc":
        window.click(window.go("Load").stroke_sample)
        if bench.load.files.isVisible():
            window.click(bench.load.files.discard)
        window.click(window.go("Maps").main)
        late = window.study.maps.masks["hypoperfusion"]
        bench.session.go_to(z=int(late.sum(axis=(1, 2)).argmax()))
        window.choose(maps.shown, "tmax")
        shot("stroke")
    if kind == "dce":
        window.go("Reconstruct")
        window.unfold("Sweep")
        window.click(bench.step.sweep.start)
        window.choose(bench.step.shown, "ktrans")
        shot("sweep")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--review", type=Path, metavar="FOLDER")
    parser.add_argument("--size", type=int, nargs=2, default=(1366, 768))
    parser.add_argument("--theme", choices=("dark", "light"), default="dark")
    options = parser.parse_args()
    viewer = napari.Viewer(show=False)
    viewer.theme = options.theme
    window = Driver(viewer, options.size)
    background_compilation().join()
    for kind in ("dsc", "dce"):
        walk_through(window, kind, options.review)
    viewer.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as os.environ["PERFRECON_STATE_DIR"]:
        main()
