"""A case as users hold it: its tables, its setting, and the models that solve it."""

import copy
import hashlib
import json
from collections.abc import Callable
from functools import cached_property
from typing import Any

from mpi_traffic.case import tables
from mpi_traffic.case.parameters import Varying
from mpi_traffic.formulas.formula import Formula
from mpi_traffic.models import meetings
from mpi_traffic.models.laws import LAWS
from mpi_traffic.models.model import MacroModel, Model
from mpi_traffic.models.particles import Particles
from mpi_traffic.models.rules import custom
from mpi_traffic.models.rules.rule import Rule
from mpi_traffic.setting.ranges import Breach, first_breach
from mpi_traffic.setting.setting import Setting


class Case(Setting):
    """Make one with `load_case`. The tables are those of the case file, with defaults filled in."""

    @cached_property
    def particle_model(self) -> Particles | None:
        return Particles(self, self.particles) if self.particles else None

    @cached_property
    def macro_models(self) -> list[MacroModel]:
        return [self._model_of(macro) for macro in self.macro]

    @property
    def models(self) -> list[Model]:
        return [*filter(None, [self.particle_model]), *self.macro_models]

    def _model_of(self, macro: tables.Macro) -> Any:
        return LAWS[macro.model].model(self, macro, LAWS[macro.model])

    def noting(self, notices: tuple[str, ...], of_text: tuple[str, ...]) -> "Case":
        """With these notices. Unlike `replace`, this keeps all that has been worked out."""
        case = copy.copy(self)
        vars(case).update(notices=notices, text_notices=of_text)
        return case

    @cached_property
    def breach(self) -> Breach | None:
        """The first time at which a formula leaves its range."""
        return first_breach(self)

    def __getstate__(self) -> dict[str, Any]:
        """A model may hold functions that cannot be pickled, and a class holds this very case."""
        derived = ("particle_model", "macro_models", "classes")
        return {k: v for k, v in vars(self).items() if k not in derived}

    @cached_property
    def identity(self) -> dict[str, Any]:
        """By dotted key, all that decides the numbers of a run up to any given time."""
        document = self.to_dict()
        del document["time"], document["checkpoint"], document["output"]["file"]
        document.get("measured", {}).pop("stations", None)  # Its numbers are in the fingerprint.
        keys = {"macro": [macro.name for macro in self.macro]}
        document |= {f"macro.{macro['name']}": macro for macro in document.pop("macro")}
        document |= {f"ramp.{k}": ramp for k, ramp in enumerate(document.pop("ramp", []))}
        if classes := document.pop("class", None):
            keys["class"] = [table["name"] for table in classes]
            document |= {f"class.{table['name']}": table for table in classes}
        for name, table in document.items():
            keys |= {f"{name}.{key}": value for key, value in table.items()}
        extras = {
            "initial.file": self.profile and self.profile.fingerprint,
            "measured.file": self.measurements and self.measurements.fingerprint,
            "rule": self.user_rule and custom.fingerprint(self.user_rule),
        }
        for name, given in self.parameters.items():
            if isinstance(given, Varying) and given.file:
                extras[f"parameters.{name}"] = f"{given.between}, {given.fingerprint}"
        return json.loads(json.dumps(keys | {k: v for k, v in extras.items() if v}))

    @property
    def fingerprint(self) -> str:
        """A short name that changes with anything that changes the result."""
        text = json.dumps([self.identity, self.time.end], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:12]

    # For users' programs

    @property
    def rule(self) -> Rule:
        return meetings.rule_of_kind(self)

    @property
    def parameter(self) -> float:
        """The rule's a or λ."""
        return meetings.parameter(self)

    @property
    def state_functions(self) -> dict[str, Formula | Callable[[float], float]]:
        return self.driver.functions

    def scalar_formulas(self, macro: tables.Macro) -> tuple[Formula, Formula]:
        """g and V of a first-order model, in rho, x and t."""
        return self._model_of(macro).formulas

    def pressure_slope(self, macro: tables.Macro) -> float:
        """c in the pressure cρ of a second-order model."""
        return self._model_of(macro).pressure_slope()

    who_meets = property(meetings.who_meets)
    has_meetings = property(lambda case: case.vehicles.has_meetings)
    needs_state = property(lambda case: case.vehicles.needs_state)
    follows_speed_law = property(lambda case: case.vehicles.follows_speed_law)
    has_speed_law = property(lambda case: case.vehicles.has_speed_law)
