"""Where a file lies that another file names."""

from pathlib import Path


def located(folder: Path, name: str) -> str:
    """A path counts from the folder. A name has no suffix, and stays as it is."""
    return str(folder / Path(name).expanduser()) if Path(name).suffix else name
