import pytest
from sklearn.datasets import load_wine

from rpgfast._cli import main
from rpgfast._cli.readers import Hints, read


@pytest.fixture
def load(tmp_path):
    """Reads text or bytes as a file of the given name."""

    def load(content, name="data.csv", **hints):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read(tmp_path / name, Hints(**hints))

    return load


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs `rpgfast` in a folder that holds wine.csv. Returns the status and both outputs."""
    monkeypatch.chdir(tmp_path)
    load_wine(as_frame=True).data.to_csv("wine.csv", index=False)

    def run(arguments):
        try:
            status = main(arguments.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def fit(run):
    return lambda arguments: run(f"fit {arguments}")
