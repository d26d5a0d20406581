"""Taking up a library again once it is restored or found, with the work that the window holds."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from gui.library.session import Session

if TYPE_CHECKING:
    from storage.library.library import Library


def recover(session: Session) -> None:
    """From the backups. What this window holds is newer, and is saved over them."""
    _rejoin(session, lambda library: "\n\n".join(library.recover()))


def relocate(session: Session, path: Path) -> None:
    """The same library is now here."""
    session.autosave.finish()
    session.worker.move_to(path)
    session.path = path
    _rejoin(session, lambda _: "")
    session.switched.emit()


def _rejoin(session: Session, first: Callable[["Library"], str]) -> None:
    session.leaving.emit()
    autosave = session.autosave
    held = dict(autosave.unsaved)
    if session.is_open and autosave.draft.revision:
        held[autosave.draft] = session.document.model
    own = autosave.draft
    data = session.document.data if own in held else ()

    def work(library: "Library") -> str:
        said = first(library)
        for draft, model in held.items():
            library.rejoin(draft)
            library.save(draft, model)
        for one in data:
            library.attach("data set", one.data.name, (one.data, one.plan), own.key, one.key)
        return said

    def done(said: str) -> None:
        session.settings.store_again()
        session.recovered.emit(said)
        session.try_again()

    session.worker.ask(work, done, session.refuse)
