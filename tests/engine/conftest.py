import pytest

from storage.convert import read_with_warnings


@pytest.fixture
def pasted(tmp_path):
    def read(*lines):
        path = tmp_path / "model.txt"
        path.write_text("\n".join(lines))
        return read_with_warnings(path)[0]

    return read
