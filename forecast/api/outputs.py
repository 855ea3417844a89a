"""The folder that a verb writes to."""

import os
import tempfile
from pathlib import Path

from forecast.errors import InputError
from forecast.settings import expanded

Folder = str | os.PathLike[str]


def writable(out: Folder | None) -> Path | None:
    """`out` as a path, checked before the work rather than after it. Nothing is created yet."""
    if out is None:
        return None
    folder = expanded(out)
    try:
        nearest = next(each for each in (folder, *folder.absolute().parents) if each.exists())
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(
            f"Cannot write to out={out}: {error.strerror}. Choose a folder that you can write to."
        ) from error
    return folder
