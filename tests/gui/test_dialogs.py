from qtpy.QtWidgets import QDialog, QDialogButtonBox, QDoubleSpinBox, QListWidget

from napari_perfrecon.gui import dialogs


def press(dialog, button):
    buttons = dialog.findChild(QDialogButtonBox)
    buttons.button(getattr(QDialogButtonBox.StandardButton, button)).click()
    return dialog.result()


def test_flip_angles_are_taken_only_when_all_are_given(qtbot, monkeypatch):
    def user(dialog):
        assert not press(dialog, "Ok")
        dialog.findChildren(QDoubleSpinBox)[1].setValue(12.5)
        return press(dialog, "Ok")

    monkeypatch.setattr(QDialog, "exec", user)
    assert dialogs.ask_flip_angles(None, ["FA_1", "FA_2"], [5, None]) == [5, 12.5]


def test_a_choice_gives_its_value_and_cancel_gives_none(qtbot, monkeypatch):
    for button, expected in (("Ok", 7), ("Cancel", None)):

        def user(dialog, button=button):
            dialog.findChild(QListWidget).setCurrentRow(1)
            return press(dialog, button)

        monkeypatch.setattr(QDialog, "exec", user)
        assert dialogs.ask_choice(None, "Which?", [(3, "first"), (7, "second")]) == expected
