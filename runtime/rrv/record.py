"""The measures of a record."""

from resilspec.runtime.errors import InputError, Place
from resilspec.runtime.kernels import kernel
from resilspec.runtime.records.steps import Steps
from resilspec.runtime.rrv.criterion import Criterion
from resilspec.runtime.rrv.scan import Scan, Tally
from resilspec.runtime.session import warn


@kernel
def scanned(steps: Steps, criterion: Criterion, place: Place) -> Tally:
    scan = Scan(criterion, steps.size)
    scan.feed(steps.columns)
    tally = scan.finish()
    if not tally.steps:
        raise InputError(place, f"no step has a value of {' and '.join(map(repr, criterion.names))}")
    if criterion.horizon and not tally.windows:
        cause = f"the record has no {criterion.horizon:,} consecutive steps with values"
        warn(place, f"{cause}, so no_failure_probability is undefined")
    return tally
