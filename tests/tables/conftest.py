import pytest


@pytest.fixture
def csv_file(tmp_path):
    """Save text as a UTF-8 file, with its line endings unchanged; returns the path."""

    def save(text):
        path = tmp_path / "table.csv"
        path.write_bytes(text.encode())
        return path

    return save
