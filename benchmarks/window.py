"""How the real window responds: first iterate, stalls and memory. It needs a screen."""

import os
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from itertools import count, cycle
from typing import Any

import napari
import numpy as np
import psutil
from qtpy.QtCore import QEventLoop, Qt, QTimer

from napari_perfrecon.gui.compiling import background_compilation
from napari_perfrecon.phantoms.dsc import dsc_phantom
from napari_perfrecon.study.state import Study
from napari_perfrecon.study.steps.arterial import toggle_aif_voxel
from napari_perfrecon.study.steps.reconstruction import reconstruct_slices
from tests.driver import Driver, spin, wait_until

from .report import publish, table


def idle_until(condition: Callable[[], bool]) -> None:
    """Run the event loop as the application does. Spinning it would take time from the jobs."""
    loop, timer, end = QEventLoop(), QTimer(), time.perf_counter() + 120
    timer.timeout.connect(lambda: loop.quit() if condition() or time.perf_counter() > end else None)
    timer.start(30)
    loop.exec()
    timer.stop()
    assert condition(), "timed out"


def stalls(action: Callable[[], object], finished: Callable[[], bool]) -> tuple[float, float]:
    """The longest, and the 90th percentile, of the event loop's pauses over 20 ms, in ms."""
    ticks = [time.perf_counter()]
    timer = QTimer()
    timer.setTimerType(Qt.TimerType.PreciseTimer)
    timer.timeout.connect(lambda: ticks.append(time.perf_counter()))
    timer.start(2)
    action()
    wait_until(finished, 600)
    spin(0.1)
    timer.stop()
    gaps = 1000 * np.diff(ticks)
    return float(gaps.max()), float(np.percentile(gaps[gaps >= min(20, gaps.max())], 90))


def until_drawn(canvas: Any, action: Callable[[], object], ready: Callable[[], bool]) -> float:
    """Milliseconds from an action until its result has been drawn."""
    drawn: list[float] = []

    def note(_: object) -> None:
        if ready():
            drawn.append(time.perf_counter())

    canvas.events.draw.connect(note, position="last")
    start = time.perf_counter()
    action()
    idle_until(lambda: bool(drawn))
    canvas.events.draw.disconnect(note)
    return 1000 * (drawn[0] - start)


def paging() -> tuple[str, str]:
    """The median time from asking for the next slice until it is drawn, in the same canvas size."""

    def timed(page: Callable[[int], object]) -> float:
        times = []
        for step in ([1] * 8 + [-1] * 8) * 3:
            spin(0.05)
            start = time.perf_counter()
            page(step)
            spin()
            times.append(time.perf_counter() - start)
        return 1000 * float(np.median(times))

    window = Driver(napari.Viewer(show=False), own=True)
    window.bench.session.open(Study.of(dsc_phantom(n_slices=20).series), "128×128×20×60")
    maps = window.go("Maps")
    window.click(maps.main)
    window.click(maps.look.layouts["panes"])
    background_compilation().join()
    ours, study, size = timed(window.wheel), window.study, window.canvas.native.size()
    window.viewer.close()

    viewer = napari.Viewer()
    viewer.add_image(study.series.data)
    for name in study.display.shown_maps(study.maps):
        viewer.add_image(study.maps.values[name], colormap="viridis")
    viewer.canvas.grid.enabled = True
    viewer.window._qt_viewer.canvas.native.setFixedSize(size)
    spin(1)
    viewer.reset_view()
    alone = timed(lambda step: viewer.dims.set_point(1, viewer.dims.point[1] + step))
    viewer.close()
    return (
        "Paging through four panes; through four layers in napari alone; ratio",
        f"{ours:.0f} ms; {alone:.0f} ms; {ours / alone:.1f}×",
    )


def main() -> None:
    process = psutil.Process()
    viewer = napari.Viewer(show=False)
    viewer.show()
    viewer.window.set_geometry(0, 0, 1366, 768)
    viewer.add_image(np.random.default_rng(0).random((30, 4, 128, 128), dtype=np.float32))
    spin(1)
    frames = iter(range(30))
    canvas = viewer.window._qt_viewer.canvas
    redraws = []
    for frame in range(29, 14, -1):
        spin(0.1)
        redraws.append(until_drawn(canvas, partial(viewer.dims.set_point, 0, frame), lambda: True))
    redraw = float(np.median(redraws))

    def scrolled() -> bool:
        spin(0.05)
        viewer.dims.set_point(0, frame := next(frames))
        return frame == 29

    worst, usual = stalls(lambda: None, scrolled)
    alone = (
        "Pause while napari alone steps through frames: longest; 90th percentile",
        f"{worst:.0f} ms; {usual:.0f} ms",
    )
    own = peak = process.memory_info().rss
    viewer.layers.clear()

    def watch_memory() -> None:
        nonlocal peak
        while True:
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.02)

    threading.Thread(target=watch_memory, daemon=True).start()
    window = Driver(viewer)
    bench = window.bench
    bench.session.open(Study.of(dsc_phantom(n_slices=20).series), "128×128×20×60")
    background_compilation().join()
    spin(2)

    rows: list[tuple[str, str]] = []
    seeds, stops = count(1), cycle((6, 3, 5, 2))

    def stall(name: str, action: Callable[[], object]) -> None:
        worst, usual = stalls(action, lambda: bench.session.jobs.idle)
        rows.append(
            (f"Pause while {name}: longest; 90th percentile", f"{worst:.0f} ms; {usual:.0f} ms")
        )

    def wait(
        name: str,
        action: Callable[[], object],
        ready: Callable[[], bool],
        prepare: Callable[[], object] = lambda: None,
    ) -> float:
        times = []
        for _ in range(5):
            prepare()
            window.settle()
            spin(0.5)
            times.append(until_drawn(window.canvas, action, ready))
            window.settle()
        rows.append((f"{name}: median; longest", f"{np.median(times):.0f} ms; {max(times):.0f} ms"))
        return float(np.median(times))

    def resample() -> None:
        bench.session.update(sampling=window.study.sampling.replace(seed=next(seeds)))

    def iterated() -> bool:
        made = window.study.reconstruction
        return window.study.reconstruction_is_current and any(
            len(run.psnr) > 1 for run in made.runs.values()
        )

    def press_main() -> None:
        window.click(bench.step.main, settle=False)

    stall(
        "entering Reconstruct, which adds a layer", lambda: window.go("Reconstruct", settle=False)
    )
    for method in ("gfbs", "gfbs-lr"):
        window.choose(bench.step.values.fields["method"], method)
        name = f"From the click to the first iterate on screen, `{method}`"
        wait(name, press_main, iterated, resample)
        stall(f"`{method}` runs", press_main)
    watched, unwatched, shown = [], [], []
    for _ in range(5):
        resample()
        window.settle()
        study, seen = window.study, set()

        def note(_: object, seen: set[int] = seen) -> None:
            if window.study.reconstruction_is_current:
                seen.add(len(window.study.reconstruction.runs[bench.session.z].psnr))

        window.canvas.events.draw.connect(note)
        press_main()
        idle_until(lambda: bench.session.jobs.idle)
        window.settle()
        window.canvas.events.draw.disconnect(note)
        watched.append(window.study.runs[-1].seconds)
        shown.append(len(seen))
        start = time.perf_counter()
        deque(reconstruct_slices(study, [bench.session.z]), maxlen=0)
        unwatched.append(time.perf_counter() - start)
    slow, fast = np.median(watched), np.median(unwatched)
    name = "A watched run of `gfbs-lr`; the same run without drawing; ratio"
    rows.append((name, f"{slow:.2f} s; {fast:.2f} s; {slow / fast:.2f}×"))
    rows.append(("Iterates that the watched run draws", f"{np.median(shown):.0f}"))
    window.choose(bench.step.scope, "all")
    bench.session.update(recon=window.study.recon.replace(iterations=8))
    stall("all 20 slices are reconstructed, with 8 iterations", press_main)
    window.click(window.go("Maps").main)

    voxel = tuple(np.argwhere(window.study.aif.mask)[0].tolist())
    wait(
        "From a change of the AIF to the shown slice's maps on screen",
        lambda: bench.session.update(aif=toggle_aif_voxel(window.study, voxel)),
        lambda: not window.study.changed_map_inputs(),
    )
    bench.session.update(recon=window.study.recon.replace(iterations=None))
    window.click(window.go("Reconstruct").live)
    window.choose(bench.step.shown, "cbf")
    slider = bench.step.values.sliders["smoothing"]
    moved = wait(
        "Live preview: from a slider move to a new iterate with its CBF map on screen",
        lambda: slider.setValue(next(stops)),
        lambda: iterated() and not window.study.changed_map_inputs(),
    )
    name = "That median; napari alone drawing the next frame; ratio"
    rows.append((name, f"{moved:.0f} ms; {redraw:.0f} ms; {moved / redraw:.1f}×"))
    rows.append(("Peak memory above napari's own", f"{(peak - own) / 1e9:.2f} GB"))
    viewer.close()
    publish("window", table(["Measure", "Result"], [alone, *rows, paging()]))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as os.environ["PERFRECON_STATE_DIR"]:
        main()
