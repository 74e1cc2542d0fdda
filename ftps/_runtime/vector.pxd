# Cython sees the vector types as numbers, and so passes their operators and casts through to C.
# A cast between two of them keeps the bits.

from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t


cdef extern from "vector.h" nogil:
    enum:
        VECTOR_BYTES
        VECTOR_WORDS
        VECTOR_INTS
        VECTOR_SHORTS

    ctypedef unsigned long long Words "vector_words"
    ctypedef int Ints "vector_ints"
    ctypedef int Shorts "vector_shorts"
    ctypedef unsigned int Sets "vector_sets"
    ctypedef float Floats "vector_floats"

    # One scalar stream in each 64-bit lane.
    ctypedef struct Streams "vector_stream":
        Words a, b, c, counter

    void encipher "vector_threefry"(const uint64_t* key, Words* address)
    void open_streams "vector_open"(
        Streams* streams, const uint64_t* key,
        uint64_t draw, uint64_t time, Words place, uint64_t purpose,
    )
    Words next_words "vector_next"(Streams* streams)
    Words next_plane "vector_next_plane"(Streams* streams)

    Words load "vector_load"(const void* address)
    void store "vector_store"(void* address, Words value)
    Words repeat "vector_repeat"(uint64_t value)
    Ints repeat_int "vector_repeat_int"(int32_t value)
    Words count_from "vector_count_from"(uint64_t first)
    bint any_set "vector_any"(Words x)
    Words majority "vector_majority"(Words a, Words b, Words c)
    Words blend "vector_blend"(Words mask, Words a, Words b)
    Words where_different "vector_where_different"(Words mask, Words a, Words b)
    Shorts greater "vector_greater"(Shorts a, Shorts b)
    Shorts shifted_down "vector_shifted_down"(Shorts x, int bits)
    Shorts unpack "vector_unpack"(const void* address)
    void pack "vector_pack"(void* address, Shorts lanes)
    Floats to_floats "vector_to_floats"(Ints x)
    Ints truncate "vector_truncate"(Floats x)
    Floats clamp "vector_clamp"(Floats x, float limit)
    Floats larger_floats "vector_larger_floats"(Floats a, Floats b)
    Floats smaller_floats "vector_smaller_floats"(Floats a, Floats b)
    Floats repeat_float "vector_repeat_float"(float value)
    Sets repeat_set "vector_repeat_set"(uint32_t value)
    Sets nonzero "vector_nonzero"(Sets x)
    Sets floats_at_least "vector_floats_at_least"(Floats a, Floats b)
    Sets marked "vector_marked"(const uint8_t* bits, int first)
    Floats times_where "vector_times_where"(Floats x, Floats factor, Sets sets, Sets bit)
    Shorts interleave "vector_interleave"(Ints even, Ints odd)


cdef extern from "vector_math.h" nogil:
    ctypedef double Doubles "vector_doubles"

    Doubles repeat_double "vector_repeat_double"(double value)
    Words at_least "vector_at_least"(Doubles a, Doubles b)
    int lane_bits "vector_lane_bits"(Words mask)
    Doubles select "vector_select"(Words mask, Doubles a, Doubles b)
    Doubles larger "vector_larger"(Doubles a, Doubles b)
    Doubles smaller "vector_smaller"(Doubles a, Doubles b)
    Doubles to_doubles "vector_to_doubles"(Words x)
    Words load_narrow "vector_load_narrow"(const void* address, int bytes)
    void store_narrow "vector_store_narrow"(void* address, Words x, int bytes)
    Words times "vector_times"(Words x, uint32_t factor)
    Doubles gather "vector_gather"(const double* table, const uint64_t* at)
    Doubles exp "vector_exp"(Doubles x, double cutoff)
    Doubles log "vector_log"(Doubles x)


cdef inline Doubles read(const double* address) noexcept nogil:
    return <Doubles>load(address)


cdef inline void write(double* address, Doubles value) noexcept nogil:
    store(address, <Words>value)


cdef inline double greatest(const double* values, int64_t count, double floor) noexcept nogil:
    """Return the greatest of `floor` and the values."""
    cdef Doubles peaks = repeat_double(floor)
    cdef double[VECTOR_WORDS] lanes
    cdef int64_t index
    for index in range(count // VECTOR_WORDS):
        peaks = larger(peaks, read(values + index * VECTOR_WORDS))
    if count >= VECTOR_WORDS:
        write(lanes, larger(peaks, read(values + count - VECTOR_WORDS)))
        values, count = lanes, VECTOR_WORDS
    for index in range(count):
        floor = max(floor, values[index])
    return floor


cdef inline Doubles next_uniforms(Streams* streams) noexcept nogil:
    """Return the midpoint of one of 2^52 equal parts of (0, 1) in each lane."""
    return (to_doubles(next_words(streams) >> 12) + 0.5) * (1.0 / 4503599627370496.0)
