"""How far a run has come, and the checkpoint that holds it."""

from __future__ import annotations

import contextlib
import re
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..backends import identity
from ..backends.adapters import backend_of, is_hardware
from ..backends.runtime import is_ibm_device
from ..storage import Packer, PathLike, read_document
from .batch import Round
from .checkpoint_file import LockedFile
from .manifest import Manifest

KIND = "checkpoint"
VERSION = 3
#: Where shots are free, the run works this many times as long as it writes. A kill then costs
#: that little work, and the writing grows no faster than the run.
_WORK_PER_WRITE = 20
#: Rounds for an earlier aim count as this many at most: what a run usually takes.
_USUAL_ROUNDS = 3
#: Simulators name their jobs so, and IBM's service does not.
_LOCAL_ID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")


@dataclass(eq=False)
class Progress:
    """One PUB's progress.

    Attributes:
        entropy: With the round's number, it seeds that round.
        summary: Of the finished rounds.
        pending: The round in progress.
        aim: The precision and the cap on shots that the latest rounds were for.
        uncounted: Rounds for earlier aims, which say nothing of whether this one is being neared.
    """

    entropy: list[int]
    summary: Any
    rounds: int = 0
    job_ids: list[str] = field(default_factory=list)
    pending: Round | None = None
    aim: list[float] = field(default_factory=list)
    uncounted: int = 0

    def rounds_towards(self, *aim: float) -> int:
        """The rounds by which the next is sized and limited. A new aim starts the count again."""
        if list(aim) != self.aim:
            self.aim, self.uncounted = list(aim), max(self.rounds - _USUAL_ROUNDS, 0)
        return self.rounds - self.uncounted

    def generator(self) -> np.random.Generator:
        return np.random.default_rng([*self.entropy, self.rounds])


class Checkpoint:
    """What a run has paid for, in memory and, if there is a path, in a file that it locks.

    Attributes:
        stored: The file as it was found; empty if there was none.
        notes: Whatever else must survive with the run.
        content: Gives the run's own part of the file.
        warnings: What the user should be told, by the end of the run.
    """

    def __init__(self, path: PathLike | None, primitive: Any, kind: str = KIND) -> None:
        self.path, self._primitive, self._kind = path, primitive, kind
        self.stored: dict[str, Any] = {}
        self.notes: dict[str, Any] = {}
        self.manifest = Manifest()
        self.content: Callable[[Packer], dict[str, Any]] = lambda pack: {}
        self.warnings: list[str] = []
        self._told: set[str] = set()
        self._packer, self._next_write = Packer(), 0.0
        self._free = identity.is_simulated(primitive)
        self._source: str | None = None
        self._file = None if path is None else LockedFile(path)
        with self.closed_on_error():
            if self._file is not None and self._file.path.exists():
                self.stored = _read(self._file.path, kind)
            if self.stored.get("version", 1) > 1:
                with self.reading():
                    self.manifest = Manifest.from_dict(self.stored["manifest"])
                    self.notes = dict(self.stored["notes"])

    @contextlib.contextmanager
    def closed_on_error(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self.close()
            raise

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        """Whatever goes wrong inside is blamed on the file."""
        try:
            yield
        except Exception as error:
            if "Upgrade" in str(error):
                raise
            raise ValueError(f"The {self._kind} file {self.path} is damaged: {error!r}.") from error

    def tell(self, message: str) -> None:
        """Warn the user, once."""
        if message not in self._told:
            self._told.add(message)
            self.warnings.append(message)

    @property
    def source(self) -> str:
        """What this run's numbers come from."""
        if self._source is None:
            self._source = identity.result_source(self._primitive)
        return self._source

    def check_source(self, job_ids: Iterable[str], target: Any) -> None:
        """Refuse to add this run's shots to stored ones that came from something else.

        Args:
            job_ids: Those of the stored shots, which tell where the file itself does not.
            target: The backend that the circuits are compiled for.
        """
        then, now = self.stored.get("source"), self.source
        if then == now:
            return
        local = all(_LOCAL_ID.fullmatch(each) for each in job_ids)
        if then and now:
            # Version 2 did not record a simulator's layer noise, so its shots may have had that.
            untold = self.stored["version"] < 3
            differs = not untold or then != identity.result_source(self._primitive, layers=False)
        elif now:
            differs = local and is_ibm_device(backend_of(self._primitive))
        else:
            differs = bool(then) and not identity.is_device(then or "") and is_hardware(target)
        origin = identity.describe(then or "") if then or not differs else "a simulator"
        if differs:
            raise ValueError(
                f"The checkpoint {self.path} holds shots from another device, {origin}, but this "
                f"run is on {identity.describe(now)}. Their results would be mixed. Resume on the "
                "same one, or name a new file."
            )
        if then is not None or (now and not local and not identity.is_device(now)):
            self.tell(
                f"The checkpoint {self.path} holds shots from {origin}, and this run is on "
                f"{identity.describe(now)}. If those differ, the result mixes the two."
            )

    def save(self, *, at_once: bool = False) -> None:
        """Bring the file up to date. Where shots are free, that may be put off."""
        if self._file is None or (self._free and not at_once and self._is_fresh()):
            return
        try:
            self.write()
        except OSError as error:
            # Jobs in flight are paid for; a full disk is no reason to abandon them.
            self.tell(f"The checkpoint {self.path} could not be updated: {error.strerror}.")

    def write(self) -> None:
        """Like :meth:`save`, but a failure is raised."""
        if self._file is None:
            return
        started = time.monotonic()
        if not self._file.write(self._kind, VERSION, self._document()):
            self.tell(
                f"Something else wrote to the checkpoint {self.path} during this run, and what it "
                "wrote is lost. Give each run a file of its own."
            )
        self._next_write = time.monotonic() + _WORK_PER_WRITE * (time.monotonic() - started)

    def save_as(self, path: PathLike) -> None:
        """Write a run that has ended to any path."""
        with contextlib.closing(LockedFile(path)) as file:
            file.write(self._kind, VERSION, self._document())

    def close(self) -> None:
        """Leave the file to other runs. This one writes it no more."""
        if self._file is not None:
            self._file.close()

    def _is_fresh(self) -> bool:
        return time.monotonic() < self._next_write

    def _document(self) -> dict[str, Any]:
        pack = self._packer = self._packer.successor()
        return {
            "source": self.source,
            "notes": pack(self.notes),
            "manifest": self.manifest.to_dict(pack),
            **self.content(pack),
        }


def _read(path: PathLike, kind: str) -> dict[str, Any]:
    return read_document(path, kind, VERSION, sealed_from=2)


def read_notes(path: PathLike, kind: str = KIND) -> dict[str, Any] | None:
    """A checkpoint's notes: None if there is no file yet, and empty in one of version 1."""
    file = Path(path).expanduser()
    return dict(_read(file, kind).get("notes", {})) if file.is_file() else None
