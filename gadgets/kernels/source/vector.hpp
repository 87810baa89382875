// Vectors as wide as the processor's, and the team of threads that all kernels work in.
//
// No kernel allocates, and none sums across threads, so their number never changes a result.
#pragma once

#include <immintrin.h>
#include <omp.h>

#include <algorithm>
#include <cstdint>

#define EXPORTED extern "C" __attribute__((visibility("default")))
#define INLINE inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")

using Index = std::int64_t;

#ifdef __AVX512F__
constexpr Index LANES = 16;
#else
constexpr Index LANES = 8;
#endif

typedef float Vector __attribute__((vector_size(4 * LANES), aligned(4)));
typedef std::int32_t Integers __attribute__((vector_size(4 * LANES), aligned(4)));

#ifdef __AVX512F__
INLINE __mmask16 first_lanes(Index count) { return count > 0 ? (1u << count) - 1 : 0; }
INLINE Vector load_lanes(const float* from, __mmask16 lanes) { return _mm512_maskz_loadu_ps(lanes, from); }
INLINE void store_lanes(float* to, __mmask16 lanes, Vector x) { _mm512_mask_storeu_ps(to, lanes, x); }
INLINE Vector root(Vector values) { return _mm512_maskz_sqrt_ps(0xffff, values); }
#else
INLINE __m256i first_lanes(Index count) {
    return __m256i(Integers{0, 1, 2, 3, 4, 5, 6, 7} < std::int32_t(count));
}
INLINE Vector load_lanes(const float* from, __m256i lanes) { return _mm256_maskload_ps(from, lanes); }
INLINE void store_lanes(float* to, __m256i lanes, Vector x) { _mm256_maskstore_ps(to, lanes, x); }
INLINE Vector root(Vector values) { return _mm256_sqrt_ps(values); }
#endif

// These two touch only the first `count` floats, and `load` gives zero for the others.
INLINE Vector load(const float* from, Index count = LANES) {
    if (__builtin_expect(count < LANES, 0)) return load_lanes(from, first_lanes(count));
    return *reinterpret_cast<const Vector*>(from);
}
INLINE void store(float* to, Vector values, Index count = LANES) {
    if (__builtin_expect(count < LANES, 0)) return store_lanes(to, first_lanes(count), values);
    *reinterpret_cast<Vector*>(to) = values;
}

INLINE Vector filled(float value) { return value - Vector{}; }
INLINE Index rounded_up(Index count, Index unit) { return (count + unit - 1) / unit * unit; }

INLINE bool any_lane(Integers flags) {
    int any = 0;
    for (Index lane = 0; lane < LANES; lane++) any |= flags[lane];
    return any;
}

// Lane n of the result is lane `source(n)` of the two vectors laid end to end.
template <typename Source>
INLINE Vector picked(Vector first, Vector second, Source source) {
    Integers lanes{};
    UNROLLED for (int lane = 0; lane < LANES; lane++) lanes[lane] = source(lane);
    return __builtin_shuffle(first, second, lanes);
}

// The lanes of one `half` (0 or 1) of both vectors, taken in turn.
INLINE Vector zipped(Vector first, Vector second, int half) {
    return picked(first, second, [=](int n) { return half * LANES / 2 + n / 2 + n % 2 * LANES; });
}

// Every other lane of both vectors, from lane `parity` on.
INLINE Vector unzipped(Vector first, Vector second, int parity) {
    return picked(first, second, [=](int n) { return 2 * n + parity; });
}

// A complex number in each lane.
struct Complex {
    Vector real, imaginary;
};

INLINE Complex operator+(Complex a, Complex b) { return {a.real + b.real, a.imaginary + b.imaginary}; }
INLINE Complex operator-(Complex a, Complex b) { return {a.real - b.real, a.imaginary - b.imaginary}; }
INLINE Complex operator*(Complex a, Vector b) { return {a.real * b, a.imaginary * b}; }
INLINE Complex operator*(Complex a, float b) { return a * filled(b); }
INLINE Complex operator*(Complex a, Complex b) {
    return {a.real * b.real - a.imaginary * b.imaginary, a.real * b.imaginary + a.imaginary * b.real};
}
// sum + a * b, in an order that leaves only fused operations.
INLINE Complex added(Complex sum, Complex a, Complex b) {
    return {sum.real + a.real * b.real - a.imaginary * b.imaginary,
            sum.imaginary + a.real * b.imaginary + a.imaginary * b.real};
}
INLINE Complex conjugate(Complex a) { return {a.real, -a.imaginary}; }
INLINE Vector power(Complex a) { return a.real * a.real + a.imaginary * a.imaginary; }

// The one complex number at `from`, in every lane.
INLINE Complex filled_complex(const float* from) { return {filled(from[0]), filled(from[1])}; }

// From and to `count` complex numbers as torch stores them.
INLINE Complex load_complex(const float* from, Index count) {
    Vector first = load(from, 2 * count), second = load(from + LANES, 2 * count - LANES);
    return {unzipped(first, second, 0), unzipped(first, second, 1)};
}
INLINE void store_complex(float* to, Complex values, Index count) {
    store(to, zipped(values.real, values.imaginary, 0), 2 * count);
    store(to + LANES, zipped(values.real, values.imaginary, 1), 2 * count - LANES);
}

// The sum of `term(first, count)` over `size` numbers: in float32 for 16 terms, then in float64.
template <typename Term>
INLINE double total(Index size, Term term) {
    typedef double Doubles __attribute__((vector_size(8 * LANES)));
    Doubles sums{};
    for (Index first = 0; first < size;) {
        Vector few{};
        for (int n = 0; n < 16 && first < size; n++, first += LANES) few += term(first, size - first);
        sums += __builtin_convertvector(few, Doubles);
    }
    double sum = 0;
    for (Index lane = 0; lane < LANES; lane++) sum += sums[lane];
    return sum;
}

// The threads of one call, each with `size` floats of `scratch` to itself.
struct Team {
    Index threads;
    float* scratch;
    Index size;

    // Calls `work(task, scratch)` for every task below `count`.
    template <typename Work>
    void each(Index count, Work work) const {
        if (threads == 1 || count == 1) {
            for (Index task = 0; task < count; task++) work(task, scratch);
            return;
        }
#pragma omp parallel for num_threads(threads) schedule(dynamic, 1 + count / (16 * threads))
        for (Index task = 0; task < count; task++) work(task, scratch + size * omp_get_thread_num());
    }
};
