"""Writing a file whole or not at all."""

import os
import secrets
from pathlib import Path

from ed_plugin.model.errors import InputError


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace `path` in one step, so that a failed run leaves the old file as it was."""
    target = path.resolve()
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(content.encode() if isinstance(content, str) else content)
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from error
