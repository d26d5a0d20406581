"""Whether the work is saved: quietly when it is, and with a way out when it is not."""

from PySide6.QtCore import Qt
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QFrame, QGridLayout, QHBoxLayout, QLabel, QPushButton

from gui.icons import warning_icon
from gui.library.libraries import LIBRARY_FILES, remember_library
from gui.library.recovery import recover, relocate
from gui.library.session import Session, moment
from gui.widgets import messages
from gui.widgets.file_dialogs import ask_to_open
from storage.library.backups import backups_of


def saved_state(session: Session) -> str:
    autosave = session.autosave
    if not session.is_open:
        return ""
    if autosave.draft in autosave.unsaved:
        failing = autosave.failure or (session.backups.damage and session.backups.damage.whole)
        state = "Not saved in the library" if failing else "Saving…"
    elif autosave.draft.revision:
        state = "Saved in the library"
    elif session.trouble:
        state = "Not saved in the library"
    else:
        state = "Your changes will be saved in the library"
    if session.file is None:
        return state
    same = session.in_file == session.document.model
    return f"{state}  ·  {session.file.name} {'is up to date' if same else 'lacks your changes'}"


class TroubleBanner(QFrame):
    """Shown for as long as the library can't be read or written, or is damaged."""

    def __init__(self, session: Session, save_to_file: QAction, new_library: QAction) -> None:
        super().__init__(frameShape=QFrame.Shape.StyledPanel)
        self._session = session
        sign = QLabel()
        sign.setPixmap(warning_icon().pixmap(24, 24))
        self.label = QLabel(wordWrap=True)
        self.label.setTextFormat(Qt.TextFormat.PlainText)
        # A long path can't be wrapped, and must not widen the window.
        self.label.setMinimumWidth(1)
        self.find_button = QPushButton("Find it…")
        self.find_button.setToolTip("Show where the library now is, and go on with it there")
        self.find_button.clicked.connect(self._find)
        self.restore_button = QPushButton("Restore")
        self.restore_button.setToolTip("The damaged file is kept, and so is the open model")
        self.restore_button.clicked.connect(lambda: recover(session))
        self.save_button = QPushButton("Save to file…")
        self.save_button.clicked.connect(save_to_file.trigger)
        self.move_button = QPushButton("Use a new library…")
        self.move_button.setToolTip("Start another library, and take unsaved work there")
        self.move_button.clicked.connect(new_library.trigger)
        retry = QPushButton("Try again")
        retry.clicked.connect(session.try_again)
        buttons = QHBoxLayout()
        for button in (
            self.find_button,
            self.restore_button,
            self.save_button,
            self.move_button,
            retry,
        ):
            buttons.addWidget(button)
        buttons.addStretch()
        layout = QGridLayout(self)
        layout.addWidget(sign, 0, 0)
        layout.addWidget(self.label, 0, 1)
        layout.addLayout(buttons, 1, 1)
        layout.setColumnStretch(1, 1)
        session.listed.connect(self._update)
        session.autosave.state_changed.connect(self._update)
        session.backups.changed.connect(self._update)
        session.recovered.connect(self._tell)
        self.hide()

    def _update(self) -> None:
        session = self._session
        damage = session.backups.damage
        trouble = str(damage) if damage else session.autosave.failure or session.trouble
        latest = next(iter(backups_of(session.path)), None) if damage else None
        advice = "You can go on working, and save your work elsewhere."
        if damage and not damage.whole:
            advice = "Restore takes only what is damaged from the backups, if they have it."
        elif latest:
            advice = f"Restore goes back to the backup of {moment(latest.time)}."
        self.label.setText(f"{trouble} {advice}")
        self.find_button.setVisible(bool(damage and damage.missing))
        self.restore_button.setVisible(bool(damage and (latest or not damage.whole)))
        self.save_button.setVisible(session.is_open)
        self.setVisible(bool(trouble))

    def _find(self) -> None:
        folder = self._session.path.parent
        if path := ask_to_open(self.window(), "Find the library", LIBRARY_FILES, folder):
            remember_library(path.absolute())
            relocate(self._session, path.absolute())

    def _tell(self, said: str) -> None:
        if said:
            messages.inform(self.window(), said)
