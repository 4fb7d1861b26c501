from types import SimpleNamespace

import pytest

from resilspec.runtime.errors import InputError, Source
from resilspec.runtime.records.files import read
from resilspec.runtime.session import session


@pytest.fixture
def reading(tmp_path):
    """Reads text, bytes, or what a function writes to a path, as the series `flow`."""

    def run(content, column="flow", time="date", **keys):
        path = tmp_path / "data.csv"
        if callable(content):
            content(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        time = tuple(time.split(",")) if time else ()
        with session() as running:
            record = read(
                "flow", Source(tmp_path / "spec.yaml").at(3), file=path.name, column=column, time=time, **keys
            )
        return SimpleNamespace(
            record=record,
            values=[None if value != value else value for value in record.values.tolist()],
            times=None if record.times is None else [str(t).removesuffix("T00:00:00") for t in record.times],
            warnings="\n".join(map(str, running.warnings)),
        )

    return run


@pytest.fixture
def fault(reading):
    def run(*arguments, **keys):
        with pytest.raises(InputError) as caught:
            reading(*arguments, **keys)
        return str(caught.value)

    return run
