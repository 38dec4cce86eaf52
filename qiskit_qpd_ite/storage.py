"""Versioned JSON files, written atomically. Noise models, checkpoints and expansions use them."""

from __future__ import annotations

import base64
import hashlib
import io
import json
import math
import os
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any, get_args

import numpy as np

PathLike = str | os.PathLike[str]
_STORED_AS = {
    "payload": "cargo",
    "granularity": "grain",
    "plausible": "rival",
    "n_eff": "worth",
    "weight_squares": "worth_squared",
}


def write_document(
    path: PathLike,
    kind: str,
    version: int,
    content: dict[str, Any],
    *,
    indent: int | None = None,
    sealed: bool = False,
) -> None:
    """Replace ``path`` in one step, so that a crash leaves either the old file or the new one.

    A ``sealed`` file has a checksum, so that a changed number cannot pass for a measured one.
    """
    target = Path(path)
    document = {"format": f"qiskit_qpd_ite.{kind}", "version": version, **content}
    if sealed:
        document["checksum"] = _checksum(document)
    text = json.dumps(document, indent=indent, default=pack_array)
    scratch = target.with_name(f".{target.name}.{uuid.uuid4().hex}")
    try:
        with scratch.open("x", encoding="utf-8") as file:
            file.write(text + "\n")
            file.flush()
            os.fsync(file.fileno())
        os.replace(scratch, target)
    except BaseException:
        scratch.unlink(missing_ok=True)
        raise


def read_document(
    path: PathLike, kind: str, newest_version: int, *, sealed_from: float = math.inf
) -> dict[str, Any]:
    """Read a file of :func:`write_document`, whatever encoding and layout an editor gave it.

    From version ``sealed_from`` on, its checksum must hold.
    """
    with _blaming(path, kind):
        # Given bytes, the parser detects UTF-8, UTF-16 and their byte-order marks.
        document = json.loads(Path(path).read_bytes())
    found = document.get("format") if isinstance(document, dict) else None
    if found != f"qiskit_qpd_ite.{kind}":
        raise ValueError(f"{path} is not a {kind} file: its format is {found!r}.")
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise ValueError(f"The {kind} file {path} is damaged: its version is {version!r}.")
    if version > newest_version:
        raise ValueError(
            f"The {kind} file {path} has version {version}, and this release reads up to "
            f"{newest_version}. Upgrade qiskit-qpd-ite."
        )
    with _blaming(path, kind):
        sealed = version >= sealed_from or "checksum" in document
        if sealed and document.pop("checksum", None) != _checksum(document):
            raise ValueError("its content does not match its checksum")
        return dict(_unpacked(document))


@contextmanager
def _blaming(path: PathLike, kind: str) -> Iterator[None]:
    try:
        yield
    except OSError:
        raise
    # NumPy's reader alone raises half a dozen classes on a damaged header.
    except Exception as error:
        raise ValueError(f"The {kind} file {path} is damaged or cut short: {error}.") from error


def _checksum(document: dict[str, Any]) -> str:
    text = json.dumps(document, sort_keys=True, default=pack_array)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


class Packer:
    """Gives a value's JSON form, and reuses it while the very same value is written again.

    A checkpoint is rewritten often, and most of it is immutable and unchanged.
    """

    def __init__(self, earlier: dict[int, tuple[Any, Any]] | None = None) -> None:
        self._earlier = earlier or {}
        self._known: dict[int, tuple[Any, Any]] = {}

    def __call__(self, value: Any, convert: Callable[[Any], Any] | None = None) -> Any:
        # The value is kept beside its form, so that no other can take its id.
        entry = self._known.get(id(value)) or self._earlier.get(id(value))
        entry = entry or (value, _packed(convert(value) if convert else value))
        self._known[id(value)] = entry
        return entry[1]

    def successor(self) -> Packer:
        """The packer for the next write, which forgets what this one did not use."""
        return Packer(self._known)


def _packed(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _packed(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_packed(each) for each in value]
    return pack_array(value) if isinstance(value, np.ndarray | np.generic) else value


def to_fields(value: Any) -> dict[str, Any]:
    """A dataclass's fields, under the names that files know them by."""
    return {_STORED_AS.get(f.name, f.name): getattr(value, f.name) for f in fields(value)}


def from_fields(kind: Any, content: dict[str, Any]) -> Any:
    """The inverse of :func:`to_fields`. A field that has a default may be absent.

    Of a union of dataclasses, ``A | B``, it gives the first whose fields fit the content.
    """
    for each in get_args(kind) or (kind,):
        named = {_STORED_AS.get(field.name, field.name): field for field in fields(each)}
        needed = {key for key, f in named.items() if f.default is f.default_factory is MISSING}
        if needed <= content.keys() <= named.keys():
            return each(**{named[key].name: value for key, value in content.items()})
    raise ValueError(f"the fields {sorted(content)} are not those of {kind}")


def pack_array(value: Any) -> Any:
    """The JSON form of a NumPy value: its ``.npy`` bytes, compressed, in Base64."""
    if isinstance(value, np.generic):
        return value.item()
    if not isinstance(value, np.ndarray):
        raise TypeError(f"Cannot store a {type(value).__name__}.")
    buffer = io.BytesIO()
    np.save(buffer, value, allow_pickle=False)
    return {"npy": base64.b64encode(zlib.compress(buffer.getvalue(), 1)).decode("ascii")}


def _unpacked(entry: Any) -> Any:
    if isinstance(entry, list):
        return [_unpacked(each) for each in entry]
    if not isinstance(entry, dict):
        return entry
    if set(entry) != {"npy"}:
        return {key: _unpacked(each) for key, each in entry.items()}
    raw = zlib.decompress(base64.b64decode(entry["npy"], validate=True))
    return np.load(io.BytesIO(raw), allow_pickle=False)


def fingerprint(*parts: Any) -> str:
    """A digest of nested lists, strings and numbers that ignores a float's last digits."""
    return hashlib.sha256(_canonical(parts).encode()).hexdigest()[:32]


def _canonical(value: Any) -> str:
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        # Rounded as a whole, since entries that should vanish differ between machines.
        peak = float(np.abs(value).max(initial=0.0)) or 1.0
        return _canonical([peak, np.rint(value / peak * 1e10).astype(np.int64)])
    if isinstance(value, np.ndarray | np.generic):
        return _canonical(value.tolist())
    if isinstance(value, list | tuple):
        return "[" + ",".join(map(_canonical, value)) + "]"
    if isinstance(value, float):
        return f"{value + 0.0:.10e}"
    if isinstance(value, complex):
        return _canonical([value.real, value.imag])
    return repr(value)
