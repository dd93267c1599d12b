"""What caches and temporary files share: a stamp of the code, whole writes, and a word for a full disk."""

import errno
import hashlib
import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import DuckfdrError

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def source_digest(*folders: Path) -> str:
    """Of the code in these folders, which a version number would not pin down."""
    digest = hashlib.sha256()
    for path in sorted(path for folder in folders for path in folder.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def write_whole(path: Path, data: bytes) -> None:
    """Readers see all of the file or none of it, and a failure leaves nothing behind."""
    draft = path.with_name(f"{uuid.uuid4().hex}.draft")
    try:
        draft.write_bytes(data)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def temporary_space() -> Iterator[None]:
    """Around writes to temporary files, so that a lack of room is not blamed on the input."""
    try:
        yield
    except OSError as error:
        if error.errno in NO_ROOM:
            problem = f"the temporary folder '{tempfile.gettempdir()}' is full"
        elif "No usable temporary directory" in str(error):
            problem = "every temporary folder is full or cannot be written"
        else:
            raise
        raise DuckfdrError(f"{problem}; set TMPDIR to a folder with more room") from None
