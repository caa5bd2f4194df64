import pytest
from deals import DEALS

from jaxhedge.cli import app, output


@pytest.fixture
def run(capsys, monkeypatch):
    """The command in this process, where compiled programs are shared."""
    monkeypatch.setattr(output, "use_compilation_cache", lambda: None)
    monkeypatch.setattr(output, "LOG_SECONDS", 1e6)
    monkeypatch.delenv("JAXHEDGE_TRACEBACK", raising=False)
    monkeypatch.setenv("COLUMNS", "200")

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            app.main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def edited(tmp_path):
    """A copy of the one-proxy deal, with each old text replaced by the new."""

    def edited(*changes):
        text = (DEALS / "one_proxy.toml").read_text()
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "deal.toml").write_text(text, encoding="utf-8")
        return tmp_path / "deal.toml"

    return edited
