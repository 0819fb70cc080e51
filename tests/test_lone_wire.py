"""Messages from compiled code, for a rank that is alone and has no MPI library."""

import numpy as np
import pytest

from mpi_traffic.parallel.halo import Halo
from mpi_traffic.parallel.ring import Ring
from mpi_traffic.parallel.team import Team


def test_a_halo_may_go_round_a_lone_rank_several_times():
    own = np.arange(6.0).reshape(3, 2)
    halo = Halo(Ring(Team(None), np.array([0, 3])), own[None], behind=4, ahead=7)
    halo.fetch()
    assert (halo.rows == own[np.arange(-4, 10) % 3]).all()


def test_a_wire_refuses_more_messages_than_it_has_room_for():
    team = Team(None)
    halo = Halo(Ring(team, np.array([0, 1])), np.ones((1, 1)), behind=2, ahead=2)
    halo.messages = halo.messages._replace(wire=team.wire(3))
    with pytest.raises(OverflowError, match="too many messages"):
        halo.fetch()
