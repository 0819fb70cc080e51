"""Invented days on 2 km of motorway, with ramps that nobody measured."""

import numpy as np
import pandas as pd
from roads import METRIC, TRIANGLE

from mpi_traffic.case.document import changed

X, MINUTES = np.arange(5) * 500.0, np.arange(13)
DATES = ["2021-03-01", "2021-03-02", "2021-03-03", "2021-03-04"]
COUNTS = np.array([3000, 3000, 3600, 2700, 2700.0])


def steady():
    """Flow and speed [day, time, station]. Each day has a tenth more traffic than the first."""
    shape = (len(DATES), len(MINUTES), len(X))
    flow = (1 + 0.1 * np.arange(len(DATES)))[:, None, None] * COUNTS
    return np.broadcast_to(flow, shape).copy(), np.full(shape, 100.0)


def noisy():
    return np.array(steady()) * np.random.default_rng(0).uniform(0.8, 1, (2, *steady()[0].shape))


def write_days(flow, speed, **more):
    """From fields [day, minute, station], with a station every 500 m."""
    places = [(500.0 * j, f"{DATES[day]} 07:{i:02}") for day, i, j in np.ndindex(flow.shape)]
    columns = {name: each.ravel() for name, each in ({"flow": flow, "speed": speed} | more).items()}
    pd.DataFrame(places, columns=["x", "t"]).assign(**columns).to_csv("days.csv", index=False)


def corridor(settings=None):
    document = {
        "units": METRIC,
        "measured": {"file": "days.csv", "direction": "rising", "daily": True, "ramps": "counts"},
        "parameters": {
            "free": {"x": "stations", "value": "free speed"},
            "wave": 20,
            "jam": {"x": [0], "value": 300},
        },
        "model": {"top_speed": 100, "speed": TRIANGLE},
        "macro": [{"model": "lwr", "dx": 50}],
    }
    return changed(document, settings or {})
