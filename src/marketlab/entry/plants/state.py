"""The arrays that the compiled solver works on. Products are sorted by firm."""

from typing import NamedTuple

from marketlab.numerics.arrays import Array

#: The two sides of every bound. The lower side has the least competition.
LOWER, UPPER = 0, 1


class Primitives(NamedTuple):
    #: A product's part of its firm's index K, exp(delta - alpha * delivered cost - 1),
    #: by product, origin and destination.
    appeal: Array
    #: exp(xi), by product, destination and shock.
    shock: Array
    #: Market size over price sensitivity and the number of shocks.
    scale: Array
    #: The most profit that a unit of index can bring, by product and destination.
    ceiling: Array
    #: The most that a plant can earn, by product and origin.
    reach: Array
    firm: Array
    starts: Array


class State(NamedTuple):
    """One solve. Arrays of bounds have the side as their first axis."""

    plant_cost: Array
    entry_cost: Array
    plants: Array
    sales: Array
    #: The index from the cheapest plant, by product and destination.
    best: Array
    #: W(K), by firm, destination and shock; its sum over firms; and whether it is out of date.
    weight: Array
    total: Array
    stale: Array
    #: Whether plants are decided, and whether their value lets sales adjust (section 4.4).
    choose_plants: bool
    value_function: bool
