"""What the user should hear once for a whole sweep, and not from each member."""

import contextlib
import itertools
from collections.abc import Iterator

from mpi_traffic.case import values
from mpi_traffic.errors import InputError
from mpi_traffic.loading import unused
from mpi_traffic.loading.case import Case
from mpi_traffic.loading.load import load_case

SET_BY_THE_SWEEP = {
    "output.file": "choose the directory with --output",
    "checkpoint.at_end": "finished members keep no checkpoint",
}
MOST_MEMBERS_LOOKED_AT = 200


class Notices:
    """Takes in the members one by one. A key is idle if no member uses it."""

    def __init__(self) -> None:
        self._assumed: dict[str, None] = {}
        self._used: dict[str, bool] = {}
        self.overridden: list[str] = []

    def add(self, member: Case) -> None:
        self._assumed |= dict.fromkeys(member.notices)
        for key, used in unused.judged_keys(member).items():
            self._used[key] = used or self._used.get(key, False)

    @property
    def idle_keys(self) -> list[str]:
        return [key for key, used in self._used.items() if not used]

    @property
    def lines(self) -> list[str]:
        return [*self._assumed, *map(unused.notice, self.idle_keys), *self.overridden]


def overridden(member: Case) -> list[str]:
    """Keys that a single run would use, and a sweep does not."""
    reasons = dict(SET_BY_THE_SWEEP)
    if values.is_list(member.document["sweep"].get("seeds")):
        reasons["particles.seed"] = "sweep.seeds lists the seeds"
    given = [key for key in reasons if unused.is_given(member, key)]
    return [f"{key} has no effect in a sweep: {reasons[key]}" for key in given]


def notices_of_check(case: Case) -> list[str]:
    """A case that is checked may be run or swept, so a key is idle only if it is so in both."""
    notices = Notices()
    for member in (case, *_kinds_of_member(case)):
        notices.add(member)
    return notices.lines


def _kinds_of_member(case: Case) -> Iterator[Case]:
    """Which keys are used depends on names and lists, so one number stands for all."""
    axes = {
        key: {"number" if isinstance(v, int | float) else repr(v): v for v in values.as_list(given)}
        for key, given in case.document.get("sweep", {}).items()
        if key != "seeds"
    }
    combinations = itertools.product(*(kinds.values() for kinds in axes.values()))
    for chosen in itertools.islice(combinations, MOST_MEMBERS_LOOKED_AT):
        with contextlib.suppress(InputError):  # It is for `sweep` to refuse a bad member.
            yield load_case(case, dict(zip(axes, chosen, strict=True)))
