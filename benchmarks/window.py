"""How the real window responds: first iterate, stalls and memory. It needs a screen."""

import threading
import time
from collections.abc import Callable

import napari
import numpy as np
import psutil
from qtpy.QtCore import Qt, QTimer

from napari_perfrecon.gui.compiling import background_compilation
from napari_perfrecon.phantoms.dsc import dsc_phantom
from napari_perfrecon.study.state import Study
from tests.driver import Driver, spin, wait_until


def longest_stall(action: Callable[[], object], finished: Callable[[], bool]) -> float:
    """The longest time in ms for which the event loop did not turn, from an action to its end."""
    ticks = [time.perf_counter()]
    timer = QTimer()
    timer.setTimerType(Qt.TimerType.PreciseTimer)
    timer.timeout.connect(lambda: ticks.append(time.perf_counter()))
    timer.start(2)
    action()
    wait_until(finished, 600)
    spin(0.1)
    timer.stop()
    return 1000 * float(np.diff(ticks).max())


def until_drawn(window: Driver, action: Callable[[], object], ready: Callable[[], bool]) -> float:
    """Milliseconds from an action until its result has been drawn."""
    start = time.perf_counter()
    action()
    wait_until(ready)
    window.canvas.native.repaint()
    return 1000 * (time.perf_counter() - start)


def main() -> None:
    process = psutil.Process()
    viewer = napari.Viewer(show=False)
    viewer.show()
    viewer.add_image(np.zeros((4, 4, 128, 128), dtype=np.float32))
    spin(1)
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

    def report(name: str, action: Callable[[], object]) -> None:
        stall = longest_stall(action, lambda: bench.session.jobs.idle)
        print(f"Longest stall, {name}: {stall:.0f} ms", flush=True)

    def iterated() -> bool:
        made = window.study.reconstruction
        return made is not None and any(len(run.psnr) > 1 for run in made.runs.values())

    def press_main() -> None:
        window.click(bench.step.main, settle=False)

    report("moving to the next frame (napari alone)", lambda: bench.session.go_to(frame=20))
    report("entering Sample", lambda: window.go("Sample", settle=False))
    report("changing the factor", lambda: bench.sample.values.sliders["factor"].setValue(6))
    report("entering Reconstruct", lambda: window.go("Reconstruct", settle=False))
    for method in dict.fromkeys(("gfbs", window.study.recon.method)):
        window.choose(bench.step.values.fields["method"], method)
        report(f"{method} on one slice", press_main)
        bench.session.update(reconstruction=None)
        spin(0.3)
        print(
            f"First iterate on screen, {method}: {until_drawn(window, press_main, iterated):.0f} ms"
        )
        window.settle()
    window.choose(bench.step.scope, "all")
    report("reconstructing all slices", press_main)
    report("entering Curves", lambda: window.go("Curves", settle=False))
    report("finding the AIF", press_main)
    report("entering Maps", lambda: window.go("Maps", settle=False))
    report("computing maps", press_main)
    print(f"Peak memory above napari's own: {(peak - own) / 1e9:.2f} GB")
    viewer.close()


if __name__ == "__main__":
    main()
