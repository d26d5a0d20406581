"""Splitting a model into groups and editing them, as one undo step."""

import functools

from PySide6.QtGui import QKeySequence
from PySide6.QtWidgets import QDialog, QDialogButtonBox, QTabWidget, QWidget

from engine.analysis.reproduction.marks import inferred
from engine.editing.group_edits import joined
from engine.errors import Place
from engine.lowering.groups.values import size_doubt
from engine.model.parts import Model, formula_text
from engine.model.phrases import dynamics
from engine.model.splitting import split
from engine.progress import Progress
from engine.studies.indicator import r0_indicator
from engine.text.numbers import figure
from gui.document import Document
from gui.groups.contacts_page import ContactsPage
from gui.groups.members_page import MembersPage
from gui.groups.moves_page import MovesPage
from gui.groups.page import Draft
from gui.jobs import LatestJobRunner, delete_when_idle
from gui.widgets.buttons import push_button
from gui.widgets.layouts import column
from gui.widgets.text import Caption

_MOST_REWRITTEN = 4
_Button = QDialogButtonBox.StandardButton


def _verdict(model: Model, progress: Progress) -> str:
    found = r0_indicator(model, progress, quick=True)
    if found.value is None:
        return f"R₀: {found.verdict}. {found.explanation}"
    return f"R₀ = {figure(found.value, 5)} with these groups. {size_doubt(model)}".strip()


def _rewritten(old: Model, new: Model) -> str:
    before = {part.name: part.value for part in dynamics(old)}
    changed = [p for p in dynamics(new) if before.get(p.name, p.value) != p.value]
    listed = "; ".join(f"{p.name} = {formula_text(p.value)}" for p in changed[:_MOST_REWRITTEN])
    more = f"; and {len(changed) - _MOST_REWRITTEN} more" * (len(changed) > _MOST_REWRITTEN)
    return listed and f"Rewritten for groups: {listed}{more}."


class GroupsDialog(QDialog):
    def __init__(
        self, document: Document, parent: QWidget | None = None, place: Place | None = None
    ) -> None:
        super().__init__(parent)
        self._document, model = document, document.model
        self._new = not model.groups.names
        self.setWindowTitle("Split into groups" if self._new else "Groups")
        # An infection that wasn't marked must get the contact matrix too.
        self.draft = Draft(
            split(inferred(model).model, ("1", "2"), (1, 1)) if self._new else model, self
        )
        self.members, self.contacts = MembersPage(self.draft), ContactsPage(self.draft)
        self.moves = MovesPage(self.draft)
        self.tabs = QTabWidget()
        self.tabs.setAccessibleName("Groups, contacts and movement")
        self.tabs.addTab(self.members, "Groups")
        self.tabs.addTab(self.contacts, "Contacts")
        self.tabs.addTab(self.moves, "Ageing and movement")
        if place is not None:
            self.tabs.setCurrentIndex(
                1 if place.kind == "contacts" else 2 * (place.field == "moves")
            )
        self.remark, self.refusal, self.verdict = Caption(), Caption(error=True), Caption()
        self._standing = _rewritten(model, self.draft.model)
        if document.scenario is not None:
            self._standing += (
                f" These are the model's own values, not those of “{document.scenario}”."
            )
        self.buttons = QDialogButtonBox(_Button.Ok | _Button.Cancel)
        self.undo_button = push_button(
            "Undo", "Take back the last change made here.", self.draft.undo
        )
        self.undo_button.setShortcut(QKeySequence(QKeySequence.StandardKey.Undo))
        help_text = "Go back to one population: totals are added up, and parameters averaged."
        self.join_button = push_button("Remove the groups", help_text, self._join)
        for extra in (self.undo_button, *[self.join_button] * (not self._new)):
            self.buttons.addButton(extra, QDialogButtonBox.ButtonRole.ResetRole)
        self.buttons.accepted.connect(self._keep)
        self.buttons.rejected.connect(self.reject)
        layout = column(self, margin=8, spacing=5)
        layout.addWidget(self.tabs, 1)
        for widget in (self.refusal, self.remark, self.verdict, self.buttons):
            layout.addWidget(widget)
        self._runner = LatestJobRunner(self)
        self._runner.finished.connect(self.verdict.say)
        self.draft.changed.connect(self._refresh)
        self.resize(860, 600)
        self._refresh()

    def _refresh(self) -> None:
        for page in (self.members, self.contacts, self.moves):
            page.refresh()
        self.refusal.say(self.draft.refusal)
        self.remark.say((self.draft.remark or self._standing).strip())
        self.undo_button.setEnabled(bool(self.draft.earlier))
        self._runner.submit(functools.partial(_verdict, self.draft.model))

    def _keep(self) -> None:
        # A cell that is still being typed in hands over its text when it loses the focus.
        self.draft.refusal = ""
        self.buttons.button(_Button.Ok).setFocus()
        if not self.draft.refusal:
            self._document.edit(
                "Split into groups" if self._new else "Edit groups", self.draft.model
            )
            self.accept()

    def done(self, result: int) -> None:
        self._runner.cancel()
        super().done(result)
        delete_when_idle(self)

    def _join(self) -> None:
        self._document.edit("Remove the groups", joined(self.draft.model))
        self.accept()
