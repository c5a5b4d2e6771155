import pytest


@pytest.fixture
def toml(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "roadcast.toml").write_bytes(text.encode(encoding))
        return str(tmp_path / "roadcast.toml")

    return write
