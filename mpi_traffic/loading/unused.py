"""Keys that a case gives and that none of its models reads. They get a notice, never a refusal."""

import re
from collections.abc import Iterator

from mpi_traffic.case import tables
from mpi_traffic.loading.case import Case
from mpi_traffic.setting.driving import ends_follow_the_law

# The keys that only some cases use.
OPTIONAL = {
    "model": ("kind", "epsilon", "a", "lambda", "speed", "psi"),
    "kernel": ("eta", "shape"),
    "initial": (
        "breaks",
        "speed",
        "headway",
        "spread",
        "file",
        "density_scale",
        "speed_scale",
        "headway_scale",
    ),
    "measured": ("end_speed",),
    "upstream": ("speed", "spread"),
    "downstream": ("density", "flow", "speed", "headway", "spread"),
    "particles": ("placement",),
    "output": ("dx",),
}
# Tables and keys whose text is no formula.
NAMES = (".kind", ".model", ".name", ".scheme", ".file")
WITHOUT_FORMULAS = ("units", "parameters", "road", "measured", "particles", "output")


def _keys_read(case: Case) -> Iterator[str]:
    """By the models, and in working out the road for them."""
    by_models = {key for model in case.models for key in model.reads()}
    yield from by_models
    needs_state, upstream, downstream = case.vehicles.needs_state, case.upstream, case.downstream
    if needs_state:
        yield from ("measured.end_speed", "upstream.speed")
    if downstream and downstream.flow is not None and "downstream.flow" in by_models:
        yield "downstream.speed"
    columns = [
        c
        for c in ("density", *[case.state] * needs_state)
        if case.profile and c in case.profile.columns
    ]
    for column in columns:
        yield from ("initial.file", f"initial.{column}_scale")
    pieces = ("density", *[case.state] * needs_state, *["spread"] * case.vehicles.has_meetings)
    if not case.initial.breaks or any(isinstance(getattr(case.initial, p), tuple) for p in pieces):
        yield "initial.breaks"
    # V gives the speeds that are left out, and the jam density that bounds a flow.
    given = (case.initial.speed is not None or "speed" in columns) and not ends_follow_the_law(case)
    at_an_end = any(
        end and (end.speed is None or end.flow is not None) for end in (upstream, downstream)
    )
    has_ramps = case.ramp or (case.measured and case.measured.ramps)
    if case.state == "headway" or (needs_state and not given) or at_an_end or has_ramps:
        yield "model.speed"


def is_given(case: Case, key: str) -> bool:
    table, _, name = key.partition(".")
    return name in case.document.get(table, {})


def judged_keys(case: Case) -> dict[str, bool]:
    """The keys of this case that might be unused, and whether each is used."""
    read, keys = set(_keys_read(case)), (f"{t}.{key}" for t in OPTIONAL for key in OPTIONAL[t])
    used = {key: key in read for key in keys if is_given(case, key)}
    for key in (f"{table}.{name}" for table, names in tables.OF_A_CLASS.items() for name in names):
        theirs = {each.key(key) for each in case.each_class}
        used |= dict.fromkeys(theirs - {key}, key in read)
        if key in used and key not in theirs:
            used[key] = False
    texts = " ".join(str(value) for key, value in case.identity.items() if _counts(key, used))
    names = set(re.findall(r"[^\W\d]\w*", texts.lower()))
    return used | {f"parameters.{name}": name in names for name in case.parameters}


def _counts(key: str, used: dict[str, bool]) -> bool:
    """May a formula that is in use stand under this key?"""
    may_hold_one = "." in key and not (key.startswith(WITHOUT_FORMULAS) or key.endswith(NAMES))
    return may_hold_one and used.get(key, True)


def unused_keys(case: Case) -> list[str]:
    return [key for key, used in judged_keys(case).items() if not used]


def notice(key: str) -> str:
    reader = (
        "no formula in use names" if key.startswith("parameters.") else "none of its models reads"
    )
    return f"{key} has no effect in this case: {reader} it"


def notices_of_any_use(case: Case) -> list[str]:
    return [*case.notices, *map(notice, unused_keys(case))]


def notices_of_run(case: Case) -> list[str]:
    """All that the user should hear before one run of a case."""
    notices = notices_of_any_use(case)
    if swept := ", ".join(case.document.get("sweep", {})):
        notices.append(f"[sweep] ({swept}) has no effect in a single run: use the sweep command")
    if "fit" in case.document:
        notices.append("[fit] has no effect in a single run: use the fit command")
    if "optimise" in case.document:
        notices.append("[optimise] has no effect in a single run: use the optimise command")
    return notices
