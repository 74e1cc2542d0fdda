"""The limits that are a matter of policy, each with its reason.

Times are in the nanoseconds of costs.py, so no limit depends on the machine.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Limits:
    """The limits that one model is built under. Tests narrow them, to reach rare paths."""

    # The doubles in all of a model's tables. 1 GiB leaves room for the rest on a small laptop.
    table_cells: float = 2**27
    # The draws that set-up is taken to serve: enough for most uses, and few enough to start soon.
    draws: int = 1000
    # log2 of the states up to which one table holds them all, which then still fits the cache.
    enumerated_bits: float = 15.001
    # log2 of a mini-bucket's entries. The least costs next to nothing, and the most takes 128 MiB.
    least_bucket_bits: int = 8
    most_bucket_bits: int = 24
    # Set-up for mini-buckets when nothing else works: about as long as a user waits unwarned.
    bound_patience: float = 1e10
    # The same for a bound that serves only `estimate_partition`, which has another way to go on.
    estimate_patience: float = 1e10
    # Whether `estimate_partition` gives an exact answer where a method has one.
    solves: bool = True
    # The sweeps in which a row's chains must meet under the pilots' key, for `impute` to use them.
    row_sweeps: int = 512
    # The tables of one row of `impute`. Past this, a model of the row's own would be quicker.
    row_tables: float = 2e7
    # The entries of a model whose rows `impute` takes together. Each row reads them all.
    row_entries: float = 2**24
    # Free nodes up to which second moments always come from a list of all states, and the most for
    # which they may: 2^30 states take seconds.
    always_listed: int = 18
    most_listed: int = 30


DEFAULT = Limits()

# The entries of the factors themselves, which every table method must first write out: 1 GiB.
FACTOR_ENTRIES = 2**27
# A draw that takes longer than this gets a warning at once, rather than after the wait.
HOPELESS_DRAW = 1e10
# A method whose set-up and draws take less than this is not worth a trial to improve on.
GOOD_ENOUGH = 2e8
# A step that may come to nothing is always worth an instant, and is worth a blink beside draws
# that take as long. A user notices neither.
INSTANT, BLINK = 3e5, 1e7
# A wait that a user does notice, and that must so pay for itself in fewer draws.
NOTICEABLE = 1e9
# What a pilot run may take when no other method has worked. On a large model, where that is few
# sweeps, it may take up to NOTICEABLE to make the second number of them.
PILOT_PATIENCE, PATIENT_SWEEPS = 1e8, 4096
# What the search for an order of elimination may take. Later attempts seldom gain.
SEARCH_PATIENCE = 3e8
# What the smallest mini-buckets may take, and a search by them for any allowed state.
FIRST_BOUND_PATIENCE = 1.5e9
# The nodes of a component that any elimination handles, so that it needs no trial of its own.
SMALL_COMPONENT = 8
# The nodes and links from which a graph is so large that a pass over it costs as much as a draw.
HUGE_GRAPH = 500_000
# The updates that the draw which checks huge terms may take, and the steps that it always may.
CHECKED_UPDATES, CHECKED_STEPS = 10**8, 256
