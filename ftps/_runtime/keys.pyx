"""A call's key: the first two words of `numpy.random.default_rng(rng)`.

Building that Generator from a seed costs more than a small draw, so the words are worked out here,
by O'Neill's seed hash and her PCG64. The tests compare them with NumPy's.
"""

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.stdint cimport uint32_t, uint64_t
from numpy.random cimport bitgen_t

from os import urandom

import numpy as np
from numpy.random import Generator


cdef extern from "platform.h":
    ctypedef unsigned long long uint128 "ftps_uint128"

cdef uint128 PCG_MULTIPLIER = <uint128>0x2360ED051FC65DA4ULL << 64 | 0x4385DF649FCCF645ULL
cdef object SEED_LIMIT = (<object>1) << 128  # longer seeds are left to NumPy


cdef struct Hash:
    uint32_t factor, growth


cdef inline uint32_t scramble(Hash* hasher, uint32_t word) noexcept:
    word ^= hasher.factor
    hasher.factor *= hasher.growth
    word *= hasher.factor
    return word ^ (word >> 16)  # a product's low bits do not yet depend on the high ones


cdef void expand(uint64_t low, uint64_t high, uint64_t* words) noexcept:
    """Set `words` to the four that a `SeedSequence` of a 128-bit seed hands to PCG64."""
    cdef Hash inward = Hash(0x43B0D7E5U, 0x931E8875U), outward = Hash(0x8B51F9DDU, 0x58F38DEDU)
    cdef uint32_t[4] pool = [<uint32_t>low, low >> 32, <uint32_t>high, high >> 32]
    cdef uint32_t blend
    cdef int index, other
    for index in range(4):
        pool[index] = scramble(&inward, pool[index])
    # Each word is mixed into the other three, so that all depend on every bit of the seed.
    for index in range(4):
        for other in range(4):
            if other != index:
                blend = 0xCA01F9DDU * pool[other] - 0x4973F715U * scramble(&inward, pool[index])
                pool[other] = blend ^ (blend >> 16)
    # Eight half words, low half first, from two turns round the pool.
    for index in range(4):
        words[index] = scramble(&outward, pool[2 * index % 4])
        words[index] |= <uint64_t>scramble(&outward, pool[2 * index % 4 + 1]) << 32


cdef inline uint64_t pcg_output(uint128 state) noexcept:
    """Return the exclusive or of the state's halves, rotated right by its top six bits."""
    cdef uint64_t folded = <uint64_t>(state >> 64) ^ <uint64_t>state
    cdef int turn = <int>(state >> 122)
    return folded >> turn | folded << (-turn & 63)  # the mask avoids an undefined shift by 64


cdef tuple key_of_seed(seed):
    cdef uint64_t[4] words
    expand(seed & 0xFFFFFFFFFFFFFFFF, seed >> 64, words)
    cdef uint128 increment = (<uint128>words[2] << 64 | words[3]) << 1 | 1  # odd, for a full period
    cdef uint128 state = (<uint128>words[0] << 64 | words[1]) + increment
    # One step ends the seeding, and one more comes before each word.
    state = state * PCG_MULTIPLIER + increment
    state = state * PCG_MULTIPLIER + increment
    return pcg_output(state), pcg_output(state * PCG_MULTIPLIER + increment)


cdef tuple key_of_generator(generator):
    source = generator.bit_generator
    cdef bitgen_t* bits = <bitgen_t*>PyCapsule_GetPointer(source.capsule, "BitGenerator")
    with source.lock:
        low = bits.next_uint64(bits.state)
        high = bits.next_uint64(bits.state)
    return low, high


def key_from(rng):
    """Return the key for anything that `default_rng` takes. A Generator moves on by two words."""
    if type(rng) is Generator:
        return key_of_generator(rng)
    if rng is None:
        return key_of_seed(int.from_bytes(urandom(16), "little"))
    if (type(rng) is int or isinstance(rng, np.integer)) and 0 <= int(rng) < SEED_LIMIT:
        return key_of_seed(int(rng))
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be None, a non-negative integer seed or a NumPy Generator ({error})"
        ) from None
    return key_of_generator(generator)
