import types

import numba
import pytest
from support import small

from mpi_traffic import InputError, TrafficError, simulate
from mpi_traffic.models.rules.custom import fingerprint


@numba.njit
def follow(speed, leader, gap, density, lam):
    return speed + lam * (leader - speed)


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


def test_a_rule_that_leaves_the_range_of_speeds_is_reported():
    with pytest.raises(TrafficError, match="a speed that is not allowed"):
        simulate(small("figure6a"), rule=lambda speed, leader, gap, density, lam: speed + 1)
