import pytest
from hypothesis import HealthCheck, settings

from mpi_traffic.cli.main import main

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[*HealthCheck]
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def in_empty_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def command(capsys):
    """Run a command in this process, demand its exit status, and return all that it printed."""

    def run(*words, status=0):
        found = main(list(map(str, words)))
        printed = "".join(capsys.readouterr())
        assert found == status, printed
        return printed

    return run


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Of a `campaign`, the named cases are quick and the others long."""
    for item in items:
        if (campaign := item.get_closest_marker("campaign")) and (
            item.callspec.id not in campaign.args
        ):
            item.add_marker("long")
