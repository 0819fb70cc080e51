"""Interaction rules, by the name that `model.kind` gives them."""

from mpi_traffic.models.rules import follow_the_leader, headway, optimal_speed

RULES = {
    "optimal-speed": optimal_speed.RULE,
    "follow-the-leader": follow_the_leader.RULE,
    "headway": headway.RULE,
}
