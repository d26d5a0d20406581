import pytest
from PySide6.QtCore import Qt
from PySide6.QtGui import QGuiApplication
from PySide6.QtWidgets import QDialogButtonBox, QLineEdit

from engine.model.parts import Move, named
from gui.document import Document
from gui.groups.dialog import GroupsDialog
from gui.inspector.panel import InspectorPanel
from gui.results.time_course_page import TimeCoursePage
from tests.models import sir, study

LEFT = Qt.MouseButton.LeftButton


def type_in(qtbot, sheet, row, column, text):
    where = sheet.visualItemRect(sheet.item(row, column)).center()
    qtbot.mouseClick(sheet.viewport(), LEFT, pos=where)
    qtbot.mouseDClick(sheet.viewport(), LEFT, pos=where)
    editor = next(e for e in sheet.findChildren(QLineEdit) if e.isVisible())
    editor.selectAll()
    qtbot.keyClicks(editor, text)
    with qtbot.waitSignal(sheet.typed):
        qtbot.keyClick(editor, Qt.Key.Key_Return)


def test_a_model_is_split_edited_plotted_and_undone(qtbot, tmp_path):
    document = Document(sir(top="time_unit = 'day'"))
    original, panel, page = document.model, InspectorPanel(document), TimeCoursePage(document)
    for widget in (panel, page):
        qtbot.addWidget(widget)
        widget.show()
    assert not page.groups.isVisible()
    qtbot.mouseClick(panel.model_page.groups_button, LEFT)
    dialog = panel.findChild(GroupsDialog)
    assert "beta * contacts(I / N)" in dialog.remark.text()

    dialog.tabs.setCurrentWidget(dialog.contacts)
    QGuiApplication.clipboard().setText("\t0-14\t15+\n0-14\t3\t1\n15+\t0,25\t9\n")
    qtbot.mouseClick(dialog.contacts.paste_button, LEFT)
    type_in(qtbot, dialog.contacts.sheet, 1, 1, "-2")
    assert "not negative" in dialog.refusal.text()
    type_in(qtbot, dialog.contacts.sheet, 1, 1, "2")
    qtbot.waitUntil(lambda: "9.6213" in dialog.verdict.text(), timeout=60_000)

    dialog.tabs.setCurrentWidget(dialog.members)
    (tmp_path / "sizes.csv").write_text("age;people\n0-14;250\n15+;750\n")
    dialog.members.import_file(tmp_path / "sizes.csv")
    dialog.members.varied.ticked.emit("gamma", True)
    type_in(qtbot, dialog.members.sheet, 0, 2, "0.2")

    dialog.tabs.setCurrentWidget(dialog.moves)
    qtbot.mouseClick(dialog.moves.ageing_button, LEFT)
    assert dialog.draft.model.groups.moves == (Move("0-14", "15+", "1 / (15 * 365)"),)
    qtbot.mouseClick(dialog.undo_button, LEFT)
    assert document.model == original
    qtbot.mouseClick(dialog.buttons.button(QDialogButtonBox.StandardButton.Ok), LEFT)

    groups = document.model.groups
    assert (groups.names, groups.sizes, groups.moves) == (("0-14", "15+"), (250, 750), ())
    assert named(document.model.parameters, "gamma").value == (0.2, 0.1)
    # The next-generation matrix is similar to [[4.5, 3], [0.375, 6]].
    r0 = study("r0", document.model, brief=True).data["r0"]
    assert r0 == pytest.approx(5.25 + (0.75**2 + 1.125) ** 0.5)

    def shown():
        run = page.current_run()
        return list(run.result.tables[0].columns)[1:] if run else None

    qtbot.waitUntil(lambda: shown() == ["S", "I", "R"], timeout=60_000)
    menu = page.groups.menu()
    menu.aboutToShow.emit()
    next(a for a in menu.actions()[1].menu().actions() if a.text() == "I by group").trigger()
    qtbot.waitUntil(lambda: shown() == ["I_0_14", "I_15plus"], timeout=60_000)
    assert [line.label for line in page.figure().layers] == ["I, 0-14", "I, 15+"]
    per_head = study("simulate", document.model, columns=("groups(I / N)",)).figures[0]
    assert (per_head.y.label, per_head.layers[1].label) == ("Fraction of the group", "I / N, 15+")

    document.undo_stack.undo()
    assert document.model == original
    qtbot.waitUntil(lambda: shown() == ["S", "I", "R"], timeout=60_000)
    assert not page.groups.isVisible()


def test_an_unmarked_infection_gets_the_contact_matrix_too(qtbot):
    leak = "leak = {from = 'V', to = 'I', rate = '0.1 * I / N'}"
    dialog = GroupsDialog(Document(sir(compartments="V = {initial = 1000}", flows=leak)))
    qtbot.addWidget(dialog)
    assert "leak = 0.1 * contacts(I / N)" in dialog.remark.text()
    dialog.reject()
