"""Versioned, checksummed saved state, and saving that cannot lose the old file."""

import inspect
import os
import pickle
import uuid
import zlib
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import numpy as np

FORMAT_VERSION = 2


def checksum(data: Any, running: int = 0) -> int:
    """Return the CRC of the numbers and text in nested lists, tuples and dicts.

    Other objects are passed over: ours carry their own checksum, and a foreign
    object's bytes may change with its library's version.
    """
    if type(data) is dict:
        for key, value in data.items():
            running = checksum(value, checksum(key, running))
    elif type(data) in (list, tuple):
        for item in data:
            running = checksum(item, running)
    elif isinstance(data, np.ndarray | np.number | bool | int | float):
        array = np.asarray(data)
        if array.dtype.kind in "biuf":
            portable = array.astype(array.dtype.newbyteorder("<"), copy=False)
            running = zlib.crc32(portable.tobytes(), running)
    elif isinstance(data, str):
        running = zlib.crc32(data.encode(errors="replace"), running)
    return running


def _writable(data: Any) -> Any:
    """Copy the arrays that joblib hands over as read-only memory maps."""
    if type(data) is dict:
        return {key: _writable(value) for key, value in data.items()}
    if type(data) in (list, tuple):
        return type(data)(_writable(item) for item in data)
    if isinstance(data, np.ndarray) and not data.flags.writeable:
        return np.array(data)
    return data


class Versioned:
    """Mixin that pickles an object as a format number, its attributes and a CRC."""

    #: Attributes that are not saved, and fall back on the class's value.
    _transient: tuple[str, ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        attributes = {k: v for k, v in vars(self).items() if k not in self._transient}
        return {
            "format": FORMAT_VERSION,
            "attributes": attributes,
            "checksum": checksum(attributes),
        }

    def __setstate__(self, saved: dict[str, Any]) -> None:
        name = type(self).__name__
        version = saved.get("format")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise ValueError(
                f"This {name} was saved in format {version}, and this release reads "
                f"up to format {FORMAT_VERSION}. Upgrade sktime-cpd to open it."
            )
        attributes = saved.get("attributes")
        known = version in range(1, FORMAT_VERSION + 1)
        if not known or saved.get("checksum") != checksum(attributes):
            raise ValueError(
                f"This saved {name} is damaged: its contents do not match their "
                "checksum. Restore it from a backup, or fit again."
            )
        vars(self).update(_writable(attributes))
        if version != FORMAT_VERSION:
            for parameter in inspect.signature(type(self)).parameters.values():
                if parameter.default is not parameter.empty:
                    vars(self).setdefault(parameter.name, parameter.default)
            self._upgrade(saved["format"])

    def _upgrade(self, version: int) -> None:
        """Convert the attributes of an earlier format in place, and keep the alarms.

        Parameters that the format lacked are at their defaults by now. An override
        calls ``super()`` first.
        """


class Saveable(Versioned):
    """Mixin that makes sktime's ``save`` atomic and its loading errors clear."""

    def save(
        self, path: str | Path | None = None, serialization_format: str = "pickle"
    ) -> Any:
        """Save in sktime's format, replacing any earlier file in one step.

        Parameters
        ----------
        path : str, Path or None, default=None
            The file to write; ``.zip`` is appended if absent.
        serialization_format : {"pickle", "cloudpickle"}, default="pickle"
            cloudpickle also stores lambdas and classes defined in a script.

        Returns
        -------
        ZipFile or tuple
            The file, or without ``path`` a tuple for ``sktime.base.load``.
        """
        cls, payload = super().save(None, serialization_format)  # type: ignore[misc]
        if path is None:
            return cls, payload
        target = Path(path)
        if target.suffix != ".zip":
            target = target.with_name(f"{target.name}.zip")
        draft = target.with_name(f".{target.name}.{uuid.uuid4().hex}")
        try:
            with draft.open("wb") as file:
                with ZipFile(file, "w") as archive:
                    archive.writestr("_metadata", pickle.dumps(cls))
                    archive.writestr("_obj", payload)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
        return ZipFile(target)

    @classmethod
    def load_from_path(cls, serial: str | Path) -> Any:
        """Open a file written by ``save``. Open only files that you trust."""
        with Path(serial).open("rb") as file:
            try:
                with ZipFile(file) as archive:
                    payload = archive.read("_obj")
            except Exception as error:
                raise ValueError(
                    f"{serial} is damaged, or was not written by save ({error}). "
                    "Restore it from a backup, or fit again."
                ) from error
        return cls.load_from_serial(payload)

    @classmethod
    def load_from_serial(cls, serial: bytes) -> Any:
        """Open the bytes that ``save()`` returned. Open only bytes that you trust."""
        try:
            return pickle.loads(serial)
        except (pickle.UnpicklingError, EOFError) as error:
            raise ValueError(
                f"This saved {cls.__name__} is damaged ({error}). "
                "Restore it from a backup, or fit again."
            ) from error
