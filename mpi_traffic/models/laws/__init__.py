"""Macroscopic models, by the name that `macro.model` gives them."""

from mpi_traffic.models.laws import (
    arrhenius,
    arz,
    arz_cell,
    kinetic,
    lwr,
    nonlocal_density,
    nonlocal_flux,
    nonlocal_speed,
)
from mpi_traffic.models.model import Law

LAWS: dict[str, Law] = {
    "nonlocal-flux": nonlocal_flux.LAW,
    "nonlocal-density": nonlocal_density.LAW,
    "nonlocal-speed": nonlocal_speed.LAW,
    "arrhenius": arrhenius.LAW,
    "lwr": lwr.LAW,
    "arz": arz.LOCAL,
    "arz-headway": arz.HEADWAY,
    "arz-nonlocal": arz.NONLOCAL,
    "arz-cell": arz_cell.LAW,
    "kinetic": kinetic.LAW,
}
