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
from functools import cache
from inspect import Parameter, signature
from pathlib import Path
from typing import Any, TypeVar, get_args

import numpy as np

PathLike = str | os.PathLike[str]
_Class = TypeVar("_Class", bound=type)
#: For each stored dataclass, its keys in files and the field that each of them holds.
STORED_KEYS: dict[type, dict[str, str]] = {}
#: These say how to read the other keys, and belong to no field.
_HEADER = ("version", "kind")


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


def stored_as(*keys: str, **renamed: str) -> Callable[[_Class], _Class]:
    """Give a dataclass its keys in files, beside those of its bases. A key never changes.

    To add one, list it and give its field a default, which earlier files then get.

    Args:
        keys: Those that are named like their fields, with spaces between them.
        renamed: The others, as ``key="field"``.
    """

    def register(cls: _Class) -> _Class:
        table = {
            key: name for base in cls.__mro__ for key, name in STORED_KEYS.get(base, {}).items()
        }
        table |= {key: key for key in " ".join(keys).split()} | renamed
        if unmatched := set(table.values()) ^ set(signature(cls).parameters):
            raise TypeError(
                f"The keys of {cls.__name__} and its fields differ in {sorted(unmatched)}. "
                'A renamed field keeps its key: write key="field".'
            )
        STORED_KEYS[cls] = table
        return cls

    return register


def to_fields(value: Any) -> dict[str, Any]:
    """The fields of a class of :func:`stored_as`, under their keys."""
    return {key: getattr(value, name) for key, name in STORED_KEYS[type(value)].items()}


def from_fields(kind: Any, content: dict[str, Any]) -> Any:
    """The inverse of :func:`to_fields`. A field that has a default may be absent.

    Of a union of classes, ``A | B``, it gives the first whose keys fit the content.
    """
    given = content.keys() - _HEADER
    for each in get_args(kind) or (kind,):
        names = STORED_KEYS[each]
        if _required_keys(each) <= given <= names.keys():
            return each(**{names[key]: content[key] for key in given})
    raise ValueError(f"the fields {sorted(given)} are not those of {kind}")


@cache
def _required_keys(cls: type) -> set[str]:
    fields = signature(cls).parameters
    return {
        key for key, name in STORED_KEYS[cls].items() if fields[name].default is Parameter.empty
    }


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
