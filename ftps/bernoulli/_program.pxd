cimport cython
from libc.stdint cimport int64_t

from ftps.bernoulli._walk cimport Walk


# Beside each kind: its numbers, and its payload. Odds are as `decide` takes them.
# The order matters: the machine takes kinds up to RECORDED for coins, and the rest for factories.
cpdef enum Kind:
    KNOWN  # p
    CALLABLE  # payload: f(rng)
    BATCHES  # payload: f(n, rng)
    RECORDED  # payload: bytes
    NOT
    ALL  # how many times the input must show heads; 1 if there are several inputs
    CHOICE  # the odds of the first of two inputs
    VON_NEUMANN
    EXPONENTIAL  # c
    WALK  # the power, then a `Schedule`
    TWO_COIN  # the odds of the first input; then, if it is not certain, of going on at each round
    ROOT  # an exponent between 0 and 1
    # The level after the last term, then each term's odds of going on. The payload, if any, maps
    # (term, level) to (odds, level) for the later terms; without one the level is -1.
    SERIES
    ALTERNATING
    RACE
    # For each count of heads of the first input, the chance of heads; and then for each, that
    # chance plus the chance of leaving the answer to the second input.
    BERNSTEIN


cdef struct Node:
    Kind kind
    int64_t index  # in `Program.nodes` and `Program.payloads`
    int64_t arity, size  # the lengths of `inputs` and of `numbers`
    Node** inputs
    double* numbers
    Walk* walk  # for WALK alone


@cython.final
cdef class Program:
    cdef Node* nodes  # inputs come before their users
    cdef int64_t count
    cdef list payloads
    cdef set kinds
