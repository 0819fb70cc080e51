"""Finite-volume schemes for the macroscopic models, and exact Riemann solutions.

`loop.py` takes many steps in one compiled call, and is compiled once for all models. An `Equation`
describes a stage as a list of `Call`s: small compiled loops with their arrays fixed. `stretch.py`
adds the calls for ends, ramps and the update. So a new model compiles only its own loops, and a
road without ramps pays nothing for them.

Python returns ten times a second, and for two other jobs. `timetable.py` works out the traffic at
the ends for thousands of steps ahead, and the logbook hands over its notes for the travel times.
"""
