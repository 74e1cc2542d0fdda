"""What the kernels cost, in nanoseconds of a notional machine.

"auto" compares methods by these figures and never by a clock, so its choice depends on the model
alone. A new figure can change a choice, and with it the draws for a seed, so they stay fixed within
a release. `tools/measure-costs` times each on this machine, and prints this file with the results.

The formulas below them count a kernel's work in units of its figure.
"""

import math

SWEEP_START = 100  # one sweep of a graph with no edges and a single node
LATTICE_CASE = 14  # comparing a line of 512 spins with the thresholds of one case
GRAPH_NODE = 25  # updating a node of a graph of spins, in 32 draws at once
COLOUR_SITE = 2.5  # updating a site of a square Potts lattice, for each colour
COLOUR_EDGE = 5  # reading an edge of a Potts graph, for each colour, in 16 draws at once
FACTOR_MEMBER = 20  # reading a factor for one of its variables, in 16 draws at once
LOOP_BOND = 13  # updating a bond of a square lattice, in both cluster chains
CONTRACTED_BOND = 65  # updating a bond of any other graph, in both cluster chains
IDLE_BOND = 6  # the same for a bond that is seldom open
TABLE_ENTRY = 6  # computing one entry of a table in elimination
TABLE_PART = 500  # laying out one bucket or mini-bucket
TIGHTENED_ENTRY = 28  # taking one entry through a pass that tightens a mini-bucket bound
DRAW_STEP = 1  # one unit of `Schedule.draw_work`, in a draw from the tables
ORDER_VISIT = 2.5  # looking at one neighbour in the search for an order of elimination
PFAFFIAN_EDGE = 700  # deciding one edge by Pfaffians, where the matrices are small
PFAFFIAN_PRODUCT = 0.3  # one multiplication in their large matrices
SETUP_ITEM = 150  # taking one node or link through a few NumPy passes
PYTHON_STEP = 50_000  # the Python around one compiled step of set-up, on a tiny model
LISTED_STATE = 2  # adding one state to the second moments

# Past these sizes a kernel's tables leave the cache, and memory sets the pace.
_CACHED_NODES, _CACHED_MEMBERS = 100_000, 50_000


def lattice_sweep(lines: int, cases: int) -> float:
    """Return a sweep's cost. Each line's uniforms and neighbours cost as much as 2.5 cases."""
    return 1.5 * SWEEP_START + LATTICE_CASE * lines * (cases + 2.5)


def graph_sweep(nodes: int, edges: int) -> float:
    share = 0.12 if nodes < _CACHED_NODES else 0.48
    return 0.8 * SWEEP_START + GRAPH_NODE * (nodes + share * edges)


def colour_lattice_sweep(sites: int, axes: int, q: int) -> float:
    return 3 * SWEEP_START + COLOUR_SITE * (sites + 32) * (0.4 + q * (0.72 + 0.14 * axes))


def colour_graph_sweep(nodes: int, edges: int, q: int) -> float:
    return SWEEP_START + COLOUR_EDGE * (6 * nodes * (1 + q) + edges * (2 + q))


def palette_sweep(nodes: int, edges: int) -> float:
    return SWEEP_START + COLOUR_EDGE * (12 * nodes + 4 * edges)


def factor_sweep(states: int, members: int, leads: int) -> float:
    """Return a sweep's cost. `leads` is the number of entries in the kernel's own tables."""
    each = 1 if members < _CACHED_MEMBERS else 7.5
    return SWEEP_START + FACTOR_MEMBER * (2 * states + each * members + 0.06 * leads)


def loop_sweep(bonds: int) -> float:
    return SWEEP_START + LOOP_BOND * bonds


def contraction_sweep(bonds: int, busy_share: float) -> float:
    """Return a sweep's cost. `busy_share` is roughly the share of bonds that are often open."""
    return SWEEP_START + bonds * (IDLE_BOND + math.sqrt(busy_share) * CONTRACTED_BOND)


def least_cluster_draw(nodes: int) -> float:
    """Return a lower bound on a draw's cost: the chains need about eight updates per node."""
    return 100 / 13 * LOOP_BOND * nodes


def drawing(items: int) -> float:
    """Return the cost of a search for a drawing of a graph, and of dissecting it."""
    return 8 * PYTHON_STEP + 6 * SETUP_ITEM * items


def pfaffian_pass(edges: int, products: float) -> float:
    return PFAFFIAN_EDGE * edges + PFAFFIAN_PRODUCT * products


def tables(entries: float, parts: float) -> float:
    return TABLE_ENTRY * entries + TABLE_PART * parts


def tightening_pass(entries: float, parts: float) -> float:
    return PYTHON_STEP + TIGHTENED_ENTRY * entries + 6 * TABLE_PART * parts


def order_search(nodes: int, visits: float) -> float:
    """Return the cost of a search for an order. Queueing a node costs as much as 160 visits."""
    return PYTHON_STEP + ORDER_VISIT * (160 * nodes + visits)
