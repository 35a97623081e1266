"""Writing a file so that a failure leaves any earlier file as it was."""

import os
import shutil
import uuid
from pathlib import Path


def write_whole(path: Path, content: bytes) -> None:
    """Write beside the file and then rename, so that a failure leaves it as it was."""
    target = path.resolve()
    is_replaceable = os.access(target.parent, os.W_OK) and (
        not path.exists() or (target.is_file() and os.access(target, os.W_OK))
    )
    if not is_replaceable:
        # A device or a pipe is written to, and anything else raises the usual error.
        path.write_bytes(content)
        return
    temporary = target.with_name(f".famsize-{uuid.uuid4().hex}")
    try:
        with temporary.open("xb") as file:
            if target.exists():
                shutil.copymode(target, temporary)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
