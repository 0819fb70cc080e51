"""Stochastic vehicles: storage by cell, partners, the compiled step and moments.

A vehicle is a 31-bit place in its cell and a 64-bit state. A move is rounded to whole units of
Δx/2³¹, up or down by a golden-ratio sequence in the sweep's number, so that moves of any size add
up without bias. A sweep moves a vehicle by less than a cell, so arrivals come from one cell, in one
order. A longer step is several sweeps.

Within a cell each class lies together, so a vehicle need not store its class, and a block of
followers has one kernel and rate. Partners are drawn from whole cells.

A block of followers first draws its partners. In a full enough cell, consecutive followers take
consecutive partners from a random start: one vector load. Cells are kept in random order, so each
follower's partner has the right law. One vectorised loop then accepts and interacts, and another
moves. A costly Ψ is worked out for the accepted meetings alone.

An open end fills the halo beyond it, or the first cell's arrivals. A ramp lengthens the list of a
cell's arrivals, or thins that of its leavers. So a ring and a road run the same machine code.
`optimal-speed` vehicles enter at the look-ahead average of V. The others, in kinetic sampling,
enter slower by c times the excess of the density ahead, which keeps the w of ARZ.

`loop.py` takes many steps in one compiled call, and calls the sweep of each physics by its address.
Its messages are:

- the leavers, to the next rank, for each class in every sweep;
- the halo, from each rank within η ahead, in every step but those of Algorithm 2;
- the fullest cell, among all, in kinetic sampling, once it could have shortened a step;
- a count per cell for the balance, among all, when traffic may have added 4% to a rank;
- clocks and signals, among all, ten times a second.
"""
