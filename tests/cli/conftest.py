import pytest

pytest.register_assert_rewrite(f"{__package__}.command")


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    from .command import Command

    monkeypatch.chdir(tmp_path)
    return Command(capsys)
