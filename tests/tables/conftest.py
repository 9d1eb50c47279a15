import pytest

from bmsd.tables.record import read_record


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "cell.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_record(path, **options)

    return read
