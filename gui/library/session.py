"""What the user does with the library and with model files. No widgets: it tells them by signal."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from PySide6.QtCore import QDateTime, QLocale, QObject, Signal

from engine.editing.scenarios import reverted, unused_name
from engine.errors import EndemicaError
from engine.model.edits import put
from engine.model.parts import Model, Scenario, named
from gui.document import Document
from gui.library.autosave import Autosave
from gui.library.backups import Backups
from gui.library.settings_store import SettingsStore
from gui.library.worker import LibraryWorker
from storage.library.records import Draft, Entry, KeptRun, new_key

if TYPE_CHECKING:
    from engine.result import Result
    from storage.library.library import Library

LISTED = 500
"""Of each kind. The rest are found by searching."""


@dataclass(frozen=True)
class Listing:
    """Without a query: every model, and the open model's runs. With one: what matches."""

    query: str = ""
    models: tuple[Entry, ...] = ()
    matching_models: frozenset[str] = frozenset()
    scenarios: tuple[Entry, ...] = ()
    runs: tuple[Entry, ...] = ()
    figures: tuple[Entry, ...] = ()
    """Of every model, whatever the query."""
    bin: tuple[Entry, ...] = ()
    newer: tuple[Draft, Model] | None = None
    """The open model, if it has changed in the library."""


class Session(QObject):
    leaving = Signal()
    """The open model is about to be stored or replaced: the last call for text being typed."""
    showing = Signal()
    """Comes before the model does, so that its panes exist and have their size."""
    emptied = Signal()
    listed = Signal()
    switched = Signal()
    """Another library has taken this one's place."""
    recovered = Signal(str)
    """The library is whole again, but may have lost what was stored lately. Says what was done."""
    run_loaded = Signal(object, object)
    """The KeptRun, and its Entry."""
    figure_requested = Signal(object)
    """Carries the Entry of one of the open model's saved figures."""
    refused = Signal(str)
    noted = Signal(str)

    def __init__(self, document: Document, path: Path, parent: QObject) -> None:
        super().__init__(parent)
        self.document, self.path = document, path
        self.worker = LibraryWorker(path, self)
        self.autosave = Autosave(document, self.worker, self)
        self.backups = Backups(self.worker, self)
        self.settings = SettingsStore(document, self.autosave, self.worker)
        self.is_open = False
        self.file: Path | None = None
        self.in_file: Model | None = None
        """The model as `file` holds it."""
        self.listing = Listing()
        self.trouble = ""
        """Why the library can't be listed."""
        self._query = ""
        self._listing_asked = self._listing_outdated = False
        self._opening = 0
        self.autosave.saved.connect(self.refresh)
        self.backups.changed.connect(self._follow_damage)
        document.scenario_changed.connect(self._list_more_runs)

    @property
    def key(self) -> str | None:
        return self.autosave.draft.key if self.is_open else None

    def show(self, model: Model, draft: Draft | None = None, file: Path | None = None) -> None:
        self.leaving.emit()
        self._opening += 1
        self.is_open, self.file, self.in_file = True, file, model if file else None
        self.showing.emit()
        self.autosave.open(draft or Draft(), model)
        self.refresh()

    def switch(self, path: Path) -> None:
        """Work that the old library could not take goes to the new one."""
        self.leaving.emit()
        autosave = self.autosave
        autosave.finish()
        stranded = self.is_open and (self.trouble or autosave.draft in autosave.unsaved)
        self.worker.move_to(path)
        self.backups.check_again()
        self.path, self.listing, self.trouble, autosave.failure = path, Listing(), "", ""
        if stranded:
            autosave.unsaved[autosave.draft] = self.document.model
        # The new library may hold another version of a model, which must not be overwritten.
        for draft in autosave.unsaved:
            draft.key, draft.revision = new_key(), 0
        if not stranded:
            self._close_model()
        autosave.flush()
        self.switched.emit()
        self.refresh()

    def _follow_damage(self) -> None:
        if self.backups.damage and self.backups.damage.whole:
            self.autosave.hold()
        if self.backups.failure:
            self.noted.emit(f"No backup was made. {self.backups.failure}")

    def try_again(self) -> None:
        self.backups.check_again()
        self.autosave.flush()
        self.refresh()

    def new_model(self) -> None:
        self.show(Model(name=self._unused(Model().name), time_unit="day"))

    def show_file(self, path: Path | None, model: Model) -> None:
        draft = Draft()
        # The file holds the model, so a library that can't take it is no loss yet.
        self.worker.ask(lambda library: library.adopt(draft, model), self._adopted, _ignore)
        self.show(model, draft, path)

    def open(self, key: str, then: Callable[[], object] = lambda: None) -> None:
        self.leaving.emit()
        self._opening += 1
        request = self._opening

        def loaded(found: tuple[Draft, Model]) -> None:
            if request == self._opening:
                self.show(found[1], found[0])
                then()

        if key == self.key:
            self.showing.emit()
            then()
        elif held := next((i for i in self.autosave.unsaved.items() if i[0].key == key), None):
            loaded(held)
        else:
            self.worker.ask(lambda library: library.load(key), loaded, self.refuse)

    def reopen(self, key: str, scenario: str) -> None:
        """At launch. If the model is gone or the library unusable, the start page will do."""

        def load(library: "Library") -> tuple[Draft, Model] | None:
            return library.load(key) if any(e.key == key for e in library.models()) else None

        def loaded(found: tuple[Draft, Model] | EndemicaError | None) -> None:
            if self.is_open:
                return
            if isinstance(found, tuple):
                self.show(found[1], found[0])
                if named(found[1].scenarios, scenario):
                    self.document.activate_scenario(scenario)
            else:
                self.emptied.emit()

        self.worker.ask(load, loaded, loaded)

    def open_run(self, entry: Entry) -> None:
        def load() -> None:
            request = self._opening

            def loaded(run: KeptRun) -> None:
                if request == self._opening:
                    self.run_loaded.emit(run, entry)

            self.worker.ask(lambda library: library.run(entry.key), loaded, self.refuse)

        self.open(entry.model or "", load)

    def keep(self, verb: str, options: Any, model: Model, result: "Result") -> None:
        """`model` is the one that the study ran on, with its scenario applied."""
        from engine.studies import STUDIES

        document, study, scenario = self.document, STUDIES[verb], None
        current = model.without_layout() == document.effective().without_layout()
        if current and not study.across_scenarios:
            model, scenario = document.model, document.scenario
        run = KeptRun(study.title, verb, model, scenario, options, result, seed_of(options, result))
        self.keep_run(run, "Kept the run in the library.")

    def keep_run(self, run: KeptRun, note: str, show: bool = False) -> None:
        draft, current = self.autosave.draft, self.document.model

        def keep(library: "Library") -> Entry:
            if not draft.revision:
                library.save(draft, current)
            name = unused_name(run.name, {entry.name for entry in library.runs(draft.key)})
            key = library.keep(draft.key, replace(run, name=name))
            return Entry("run", key, name, 0, draft.key, run.scenario)

        def kept(entry: Entry) -> None:
            self.noted.emit(note)
            self.refresh()
            if show:
                self.open_run(entry)

        self.autosave.store()
        self.worker.ask(keep, kept, self.refuse)

    def describe_run(self, key: str, name: str, notes: str, tags: tuple[str, ...]) -> None:
        self._change(lambda library: library.describe_run(key, name, notes, tags))

    def rename(self, entry: Entry, name: str) -> None:
        def rename_model(library: "Library") -> None:
            draft, model = library.load(entry.key)
            library.save(draft, replace(model, name=name))

        if entry.kind == "run":
            self._change(lambda library: library.describe_run(entry.key, name))
        elif entry.key == self.key:
            self.document.edit("Rename model", replace(self.document.model, name=name))
        else:
            self._change(rename_model)

    def duplicate(self, key: str) -> None:
        def copy() -> None:
            model = self.document.model
            self.branch(replace(model, name=f"{model.name} (copy)"))

        self.open(key, copy)

    def branch(self, model: Model) -> None:
        """Show a version of the open model as a new one, with the same figures and data sets."""
        old, new = self.autosave.draft, Draft()
        self.show(replace(model, name=self._unused(model.name)), new)
        self.autosave.store()
        self._change(lambda library: library.copy_attachments(old.key, new.key))
        self.settings.load()

    def discard(self, entry: Entry) -> None:
        self.leaving.emit()
        self.autosave.flush()
        draft, was_open = self.autosave.draft, entry.key == self.key
        # If the last save forks the model, the one to delete is this window's.
        self._change(
            lambda library: library.discard(entry.kind, draft.key if was_open else entry.key),
            f"Moved “{entry.name}” to the bin.",
        )
        if was_open:
            self._close_model()

    def _close_model(self) -> None:
        self._opening += 1
        self.is_open, self.file = False, None
        self.autosave.open(Draft(), Model())
        self.emptied.emit()

    def restore(self, entry: Entry) -> None:
        def add(scenario: Scenario) -> None:
            def edit() -> None:
                model = self.document.model
                name = unused_name(scenario.name, {s.name for s in model.scenarios})
                whole = replace(scenario, name=name)
                # The model may have lost a name since, and an override of one is no valid file.
                usable = reverted(put(model, whole), model)
                self.document.edit("Restore scenario", usable)
                if named(usable.scenarios, name) != whole:
                    self.refused.emit(
                        f"“{name}” is back, but without its changes to parameters or compartments "
                        "that have since been renamed or removed."
                    )

            self.open(entry.model or "", edit)

        if entry.kind == "scenario":
            self.worker.ask(lambda library: library.binned_scenario(entry.key), add, self.refuse)
        else:
            self._change(lambda library: library.restore(entry.kind, entry.key))

    def empty_bin(self) -> None:
        self._change(lambda library: library.empty_bin())

    def search(self, query: str) -> None:
        self._query = query.strip()
        self.refresh()

    def refresh(self) -> None:
        if self._listing_asked:
            self._listing_outdated = True
            return
        self._listing_asked, self._listing_outdated = True, False
        asked = (self._query, self.autosave.draft, self.document.scenario)
        self.worker.ask(lambda library: _listing(library, *asked), self._listed, self._listed)

    def _list_more_runs(self) -> None:
        if not self._query and len(self.listing.runs) >= LISTED:
            self.refresh()

    def _listed(self, answer: Listing | EndemicaError) -> None:
        self._listing_asked = False
        if isinstance(answer, Listing):
            # A file that was moved away, or was on a drive that was unplugged, is back.
            damage = self.backups.damage
            if damage and damage.whole and (self.trouble or damage.missing):
                self.backups.check_again()
            self.listing = answer
            self.trouble = ""
            self.backups.make_if_due()
            if answer.newer is not None and answer.newer[0].key == self.key:
                self.autosave.follow(answer.newer[0].revision, answer.newer[1])
        else:
            self.trouble = str(answer)
        self.listed.emit()
        if self._listing_outdated:
            self.refresh()

    def _adopted(self, _: None) -> None:
        self.autosave.state_changed.emit()

    def _change(self, work: Callable[["Library"], object], note: str = "") -> None:
        def done(_: object) -> None:
            self.noted.emit(note)
            self.refresh()

        self.worker.ask(work, done, self.refuse)

    def refuse(self, error: EndemicaError) -> None:
        self.refused.emit(str(error))

    def _unused(self, name: str) -> str:
        return unused_name(name, {entry.name for entry in self.listing.models})


def moment(seconds: float) -> str:
    return QLocale().toString(QDateTime.fromSecsSinceEpoch(int(seconds)), "d MMM yyyy HH:mm")


def seed_of(options: Any, result: "Result") -> int | None:
    """A study that chose its own seed reports it."""
    seed = getattr(options, "seed", None)
    return result.data.get("seed") if seed is None else int(seed)


def _ignore(_: object) -> None:
    pass


def _listing(library: "Library", query: str, draft: Draft, scenario: str | None) -> Listing:
    newer = library.load_newer(draft.key, draft.revision)
    figures = library.attachments("figure settings")
    if not query:
        runs = library.runs(draft.key, limit=LISTED)
        if len(runs) == LISTED and scenario is not None:
            own = library.runs(draft.key, limit=LISTED, scenario=scenario)
            runs = tuple(dict.fromkeys((*runs, *own)))
        binned = library.bin(LISTED)
        return Listing(models=library.models(), runs=runs, figures=figures, bin=binned, newer=newer)
    return Listing(
        query,
        library.models(),
        frozenset(entry.key for entry in library.models(query)),
        library.scenarios(query, LISTED),
        library.runs(None, query, LISTED),
        figures,
        newer=newer,
    )
