import runpy
import shutil
import sys
import types
from pathlib import Path

import numba
import pytest
from support import DATA, small

from mpi_traffic import InputError, TrafficError, load_case, simulate
from mpi_traffic.models.rules.custom import fingerprint


@numba.njit
def follow(speed, leader, gap, density, lam):
    return speed + lam * (leader - speed)


@pytest.mark.long
def test_a_copy_of_a_rule_gives_the_built_in_result_and_must_be_given_to_resume():
    case = small("figure6a")
    assert simulate(case).equals(simulate(case, rule=follow))
    with pytest.raises(InputError, match="rule = 'unset' differs"):
        simulate(small("figure6a", {"time.end": 0.3}), resume=True)


def test_a_rule_is_another_one_if_a_constant_in_a_module_changes():
    constants = types.ModuleType("constants")

    def rule(speed, leader, gap, density, lam):
        return constants.share * leader

    seen = set()
    for constants.share in (0.1, 0.9, 0.1):
        seen.add(fingerprint(rule))
    assert len(seen) == 2


@pytest.mark.long
def test_a_rule_that_leaves_the_range_of_speeds_is_reported():
    with pytest.raises(TrafficError, match="a speed that is not allowed"):
        simulate(small("figure6a"), rule=lambda speed, leader, gap, density, lam: speed + 1)


RULE = """
import math
import numba
import numpy as np
from numba.extending import register_jitable

SHARE, WEIGHTS = np.float32(0.5), (1, np.array([2.0, 3.0]))

@register_jitable
def softly(x, by=0.25):
    return by * x

@numba.njit
def rule(speed, leader, gap, density, lam):
    def rate():
        return SHARE * lam if leader < speed else softly(lam)
    return speed + rate() * WEIGHTS[1][0] * math.tanh(leader - speed)
"""
CHANGES = {
    "leader < speed": "leader > speed",
    "SHARE * lam": "SHARE * lam * 1.5",
    "float32(0.5)": "float32(0.6)",
    "by * x": "by + x",
    "by=0.25": "by=0.3",
    "2.0, 3.0": "2.5, 3.0",
    "math.tanh": "math.sin",
}


def from_file(text):
    path = Path(f"rule{len(list(Path().glob('*.py')))}.py").absolute()
    path.write_text(text)
    return runpy.run_path(str(path))["rule"]


def from_prompt(text):
    exec(text, names := {"__name__": "__main__"})
    return names["rule"]


@pytest.mark.parametrize("made", [from_file, from_prompt])
def test_any_change_to_what_a_rule_computes_makes_another(made):
    texts = [RULE, *(RULE.replace(*change) for change in CHANGES.items())]
    assert len({fingerprint(made(text)) for text in texts}) == len(texts)
    assert fingerprint(made(RULE)) == fingerprint(made("\n# moved down\n" + RULE))


def test_a_rule_is_the_same_on_every_python_and_in_any_layout():
    """Checkpoints hold this text, so it must never change."""
    assert fingerprint(from_file(RULE)) == "rule, code e703e2e7e336"
    dressed = RULE.replace("lam):\n", 'lam: float) -> float:\n    """Mine."""\n')
    assert fingerprint(from_file(dressed)) == "rule, code e703e2e7e336"


def test_a_file_that_was_edited_after_its_import_does_not_speak_for_the_rule():
    running, edited = from_file(RULE), RULE.replace("leader < speed", "leader > speed")
    Path("rule0.py").write_text(edited)
    assert fingerprint(running) != fingerprint(from_file(edited))


@pytest.mark.long
def test_a_changed_inner_function_does_not_resume():
    def rule_with(share):
        return from_file(
            "def rule(speed, leader, gap, density, lam):\n"
            f"    def rate(): return {share} * lam\n"
            "    return speed + rate() * (leader - speed)"
        )

    case = load_case(DATA / "released-1.1/rule.toml", {"output.file": "rule.h5"})
    simulate(case, rule=rule_with(0.5))
    with pytest.raises(InputError, match=r"rule = 'rule, code \w+' differs"):
        simulate(load_case(case, {"time.end": 0.5}), rule=rule_with(1), resume=True)


# The rule of the checkpoints in data/released-1.1. Never change it.
@numba.njit
def share(lam):
    return 0.5 * lam


@numba.njit
def cautious(speed, leader, gap, density, lam):
    def rate():
        return lam if leader < speed else share(lam)

    return speed + rate() * (leader - speed)


@pytest.mark.long
@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="they hold the bytecode of Python 3.11")
@pytest.mark.parametrize("version", ["1.0.0", "1.1.0"])
def test_a_released_checkpoint_resumes_with_its_rule_only(version, capsys):
    shutil.copy(DATA / f"released-1.1/rule-{version}.checkpoint.h5", "rule.checkpoint.h5")
    case = load_case(DATA / "released-1.1/rule.toml", {"output.file": "rule.h5"})
    with pytest.raises(InputError, match=r"rule = 'follow, checksum \w+' differs"):
        simulate(case, rule=follow, resume=True)
    assert simulate(case, rule=cautious, resume=True, quiet=False).attrs["complete"]
    assert "resuming from t = 0.16" in capsys.readouterr().out
