import os
import textwrap
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from resilspec.compiler import InputError, load
from resilspec.compiler.compiled import Compiled
from resilspec.workflows.cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=50,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """One fresh cache for the run, shared by its workers."""
    base = tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RESILSPEC_CACHE", str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"))
        yield


@pytest.fixture(scope="session")
def specs():
    """The folder of shipped specs."""
    return Path(__file__).parents[1] / "specs"


@pytest.fixture
def write_spec(tmp_path):
    """Writes a spec whose first line is `spec: 1`, so that the text's own lines count from 2."""

    def write(text, name="spec.yaml"):
        path = tmp_path / name
        path.write_text("spec: 1\n" + textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
        return path

    return write


@pytest.fixture
def model_of(write_spec):
    return lambda text, **options: load(write_spec(text), **options)


@pytest.fixture
def refusal(write_spec):
    """The message for a spec that must be refused, when it is loaded or evaluated."""

    def message(text):
        with pytest.raises(InputError) as caught:
            load(write_spec(text)).evaluate()
        return "\n".join(map(str, caught.value.problems))

    return message


@pytest.fixture
def audit_of(write_spec):
    from resilspec.compiler.audit import audit

    return lambda text: audit(Compiled(text if isinstance(text, Path) else write_spec(text)))


@pytest.fixture
def command(capsys):
    """Runs `resilspec` in this process."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run
