import pytest


@pytest.fixture
def write(tmp_path):
    """Writes a scenario file. Keywords replace its first lines, and None leaves one out."""

    def write(text, **top):
        keys = {"version": 1, "problem": '"predefined-time-4"', "duration": 100, **top}
        lines = [f"{key} = {value}" for key, value in keys.items() if value is not None]
        path = tmp_path / "own.toml"
        path.write_text("\n".join([*lines, text]), encoding="utf-8")
        return path

    return write
