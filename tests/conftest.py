import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import hypothesis
import pytest

from unfringe._cli.main import main

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")


@pytest.fixture
def measured():
    if "UNFRINGE_TEST_DATA" not in os.environ:
        pytest.skip("UNFRINGE_TEST_DATA does not name the folder of measured files")
    return Path(os.environ["UNFRINGE_TEST_DATA"])


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command in an empty folder, and check its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        tokens = [
            part
            for item in arguments
            for part in (item.split() if isinstance(item, str) else [str(item)])
        ]
        result = main(tokens)
        out, err = capsys.readouterr()
        assert result == status, out + err
        return SimpleNamespace(out=out, err=err)

    return run


@pytest.fixture
def refused(cli):
    """Run a command that must fail with one error line, and return that line."""

    def run(*arguments):
        lines = cli(*arguments, status=2).err.splitlines()
        assert [line for line in lines if line.startswith("error: ")] == lines[-1:]
        return lines[-1]

    return run


@pytest.fixture
def undrawn(monkeypatch):
    """A report's figures are put together, but not drawn, which is half of a small run's time."""
    monkeypatch.setattr("unfringe._plots.page.figure_address", lambda figure: "data:,")


@pytest.fixture
def browser():
    from selenium import webdriver

    if not (driver := shutil.which("chromedriver")):
        pytest.skip("needs Chromium and its driver")
    options = webdriver.ChromeOptions()
    for flag in (
        "headless",
        "no-sandbox",
        "disable-dev-shm-usage",
        "host-resolver-rules=MAP * ~NOTFOUND",
    ):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"performance": "ALL", "browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser
