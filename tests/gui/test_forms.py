import pytest
from magicgui.widgets import FloatSpinBox, create_widget
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QLabel

from napari_perfrecon.gui.forms import SettingsForm
from napari_perfrecon.gui.widgets import Section, Text
from napari_perfrecon.recon.settings import ReconSettings
from napari_perfrecon.series import Acquisition
from tests.driver import NONE, spin


@pytest.fixture
def shown(qtbot):
    """Makes a shown form that records what it emits, and is refreshed as a step refreshes it."""

    def make(settings, expert=False):
        form = SettingsForm(type(settings), expert)
        form.taken, form.reasons = [settings], []
        form.edited.connect(form.taken.append)
        form.refused.connect(form.reasons.append)
        form.refused.connect(lambda _: form.display(form.taken[-1]))
        form.display(settings)
        qtbot.addWidget(form)
        form.show()
        return form

    return make


def type_into(field, text):
    field.selectAll()
    QTest.keyClick(field, Qt.Key.Key_Delete)
    QTest.keyClicks(field, text)


def test_a_tiny_number_and_none_survive(shown):
    form = shown(ReconSettings(method="gfbs"), expert=True)
    type_into(form.fields["tolerance"], "1e-7")
    assert form.commit() and form.taken[-1].tolerance == 1e-7
    assert form.fields["tolerance"].text() == "0.0000001"
    form = shown(Acquisition(te=0.03))
    assert form.fields["te"].text() == "30" and form.fields["tr"].text() == ""
    type_into(form.fields["te"], "")
    assert form.commit() and form.taken[-1].te is None


def test_typing_and_refused_text_outlast_a_refresh(shown):
    form = shown(Acquisition(te=0.03))
    field = form.fields["te"]
    type_into(field, "thirty")
    form.display(Acquisition(te=0.04))
    assert not form.commit() and "Type a number in ms" in form.reasons[-1]
    assert field.text() == "thirty" and not form.commit()
    type_into(field, "15,5 ms")
    assert form.commit() and form.taken[-1].te == pytest.approx(0.0155)


def test_a_slider_gives_its_stop_and_the_wheel_changes_nothing(shown):
    form = shown(ReconSettings())
    slider = form.sliders["smoothing"]
    for widget in (slider, form.fields["method"]):
        where, keys = QPointF(5, 5), Qt.KeyboardModifier.NoModifier
        turn = QPoint(), QPoint(0, -120), NONE, keys, Qt.ScrollPhase.NoScrollPhase, False
        QApplication.sendEvent(widget, QWheelEvent(where, where, *turn))
    assert len(form.taken) == 1
    slider.setValue(0)
    assert form.taken[-1].smoothing == ReconSettings.entry("smoothing").stops[0]


def test_notes_are_plain_text(shown):
    form = shown(Acquisition())
    form.annotate("te", "<b>file")
    (note,) = (one for one in form.findChildren(QLabel) if one.text() == "<b>file")
    assert note.textFormat() == Qt.TextFormat.PlainText


def test_other_plugins_keep_their_spin_boxes(qtbot):
    assert isinstance(create_widget(annotation=float), FloatSpinBox)


def test_an_open_section_grows_with_its_text(qtbot):
    text = Text("short")
    section = Section("Notes", text)
    qtbot.addWidget(section)
    section.show()
    assert not text.isVisible()
    section.toggleButton().click()
    text.say("line\n" * 20)
    spin(0.05)
    assert text.isVisible() and section.content().height() >= 20 * text.fontMetrics().height()
