"""Detector data from an exact solution of `lwr`: waves that fan out at c = (x + 0.2)/(t + 2)."""

from pathlib import Path

import numpy as np

from mpi_traffic.case.document import changed

X, T = np.array([0, 0.2, 0.5, 0.65, 1]), np.arange(21) / 10
FREE, JAM = 0.8, 1.5
PARTICLES = {
    "model": {"kind": "optimal-speed", "epsilon": 2e-3, "a": 0.5, "speed": "1 - rho"},
    "kernel.eta": 0.02,
    "particles": {"count": 20_000, "dx": 0.01, "empty_cells": "free"},
}


def fan(free=1.0, jam=1.0, noise=0.0):
    """Density and speed [time, station] for V = free·(1 − ρ/jam)."""
    wave = (X + 0.2) / (T[:, None] + 2)
    fields = np.array([jam * (1 - wave / free) / 2, (free + wave) / 2])
    return fields * (1 + noise * np.random.default_rng(1).standard_normal(fields.shape))


def write_table(density, speed, x=X, name="fan.csv"):
    rows = [f"{x[j]},{T[i]},{density[i, j]},{speed[i, j]}\n" for i, j in np.ndindex(speed.shape)]
    Path(name).write_text("x,t,density,speed\n" + "".join(rows))


def fan_case(settings=None):
    document = {
        "measured": {"file": "fan.csv", "direction": "rising"},
        "model": {"speed": "1 - rho"},
        "macro": [{"model": "lwr", "dx": 0.05}],
    }
    return changed(document, settings or {})


def fan_fit(settings=None):
    fitted = {
        "model.speed": "free*(1 - rho/jam)",
        "macro.dx": 0.1,
        "fit": {"parameters": {"free": [0.5, 1], "jam": [1, 3]}, "population": 5, "generations": 0},
    }
    return changed(fan_case(fitted), settings or {})
