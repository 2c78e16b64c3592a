from qtpy.QtCore import Qt
from qtpy.QtTest import QTest

from napari_perfrecon.perfusion.quantities import QUANTITIES


def test_key_images_are_kept_shown_again_and_removed(opened):
    step, session = opened.go("Maps"), opened.bench.session
    opened.click(step.main)
    part, maps = step.key_images, opened.study.maps
    for name, z in (("cbv", 0), ("mtt", 1), ("mtt", 1)):
        opened.choose(step.shown, name)
        session.go_to(z=z)
        opened.click(part.keep)
    assert opened.study.key_images == (("cbv", 0), ("mtt", 1))
    longest = max((f"Slice 10: {one.label}" for one in QUANTITIES.values()), key=len)
    assert part.kept.width() > part.kept.fontMetrics().horizontalAdvance(longest) + 30
    QTest.keyClick(part.kept, Qt.Key.Key_Up)
    opened.settle()
    assert (step.shown.currentData(), session.z) == ("cbv", 0)
    opened.click(part.remove)
    assert opened.study.key_images == (("mtt", 1),) and opened.study.maps is maps
