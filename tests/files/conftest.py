import pytest


@pytest.fixture
def saved(tmp_path):
    """Return a function that saves text or bytes exactly as given, and returns the path."""

    def save(content, encoding="utf-8"):
        path = tmp_path / "counts.csv"
        path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
        return path

    return save
