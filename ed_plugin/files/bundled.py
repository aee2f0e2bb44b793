"""Where the data that ships with the package lies."""

from pathlib import Path


def bundled(folder: str) -> Path:
    """`cases` or `validation`: inside an installed wheel, or at the top of a checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "_data" / folder
    return installed if installed.is_dir() else package.parent / folder
