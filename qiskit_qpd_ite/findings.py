"""Facts that the user must be told. ``planning`` words them, and adds the advice."""

from __future__ import annotations

from typing import Any


class Finding:
    """Why a run is refused or stops short, or what its values or its plan leave out.

    Args:
        kind: A key of ``planning.wording.SENTENCES``, which also shows the facts that it takes.
        facts: Numbers, flags and names; no sentences.

    >>> Finding("short", spent=512, needed=3e7, blind=False).facts["spent"]
    512
    """

    def __init__(self, kind: str, /, **facts: Any) -> None:
        self.kind, self.facts = kind, facts

    def __repr__(self) -> str:
        facts = "".join(f", {name}={value!r}" for name, value in self.facts.items())
        return f"Finding({self.kind!r}{facts})"
