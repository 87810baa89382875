// Fourier transforms of LANES rows at once, a row to a lane, small enough to stay in the cache.
//
// The forward transform leaves its frequencies in digit-reversed order, and the inverse takes them
// so. A mask does not mind the order, and nothing is ever sorted.
#pragma once

#include "vector.hpp"

// `kernels/fourier.py` plans no larger factor.
constexpr int LARGEST_RADIX = 127;

INLINE void transpose(Vector (&square)[LANES]) {
    UNROLLED for (int width = 1; width < LANES; width *= 2) {
        Vector next[LANES];
        UNROLLED for (int row = 0; row < LANES; row++)
            next[row] = zipped(square[row / 2], square[row / 2 + LANES / 2], row % 2);
        UNROLLED for (int row = 0; row < LANES; row++) square[row] = next[row];
    }
}

// Puts the first LANES of `rows` rows, of `size` complex numbers each, into the lanes of `line`.
inline void gather(const float* from, Index rows, Index size, Complex* line) {
    for (Index first = 0; first < 2 * size; first += LANES) {
        Vector square[LANES];
        Index count = 2 * size - first;
        UNROLLED for (Index row = 0; row < LANES; row++)
            square[row] = row < rows ? load(from + 2 * size * row + first, count) : Vector{};
        transpose(square);
        UNROLLED for (Index part = 0; part < LANES; part += 2)
            if (part < count) line[(first + part) / 2] = {square[part], square[part + 1]};
    }
}

// The inverse of `gather`.
inline void scatter(const Complex* line, Index rows, Index size, float* to) {
    for (Index first = 0; first < 2 * size; first += LANES) {
        Vector square[LANES];
        Index count = 2 * size - first;
        UNROLLED for (Index part = 0; part < LANES; part += 2) {
            Complex value = part < count ? line[(first + part) / 2] : Complex{};
            square[part] = value.real, square[part + 1] = value.imaginary;
        }
        transpose(square);
        UNROLLED for (Index row = 0; row < LANES; row++)
            if (row < rows) store(to + 2 * size * row + first, square[row], count);
    }
}

// Memory that is needed next. Fetching it bit by bit during a transform hides the wait for it.
struct Upcoming {
    const Complex *next = nullptr, *end = nullptr;

    INLINE void fetch() {
        if (next == end) return;
        __builtin_prefetch(&next->real, 0, 2), __builtin_prefetch(&next->imaginary, 0, 2);
        next++;
    }
};

// A transform without scaling. `radices` multiply to `size`; `roots` holds exp(-2πi k / size).
struct Fourier {
    Index size;
    const Index* radices;
    const float* roots;

    // Both return what is still to be fetched.
    Upcoming forward(Complex* line, Upcoming upcoming = {}) const {
        return stages<false>(line, size, radices, upcoming);
    }
    Upcoming inverse(Complex* line, Upcoming upcoming = {}) const {
        return stages<true>(line, size, radices, upcoming);
    }

  private:
    template <bool inverse>
    Upcoming stages(Complex* line, Index length, const Index* radix, Upcoming upcoming) const {
        if (length == 1) return upcoming;
        if (inverse) upcoming = stages<inverse>(line, length / *radix, radix + 1, upcoming);
        switch (*radix) {
            case 2: stage<inverse, 2>(line, length, 2, upcoming); break;
            case 3: stage<inverse, 3>(line, length, 3, upcoming); break;
            case 4: stage<inverse, 4>(line, length, 4, upcoming); break;
            case 5: stage<inverse, 5>(line, length, 5, upcoming); break;
            case 7: stage<inverse, 7>(line, length, 7, upcoming); break;
            default: stage<inverse, LARGEST_RADIX>(line, length, *radix, upcoming);
        }
        return inverse ? upcoming : stages<inverse>(line, length / *radix, radix + 1, upcoming);
    }

    // Swapping the two parts before and after turns a transform into its inverse.
    template <bool inverse>
    static INLINE Complex swapped(Complex value) {
        return inverse ? Complex{value.imaginary, value.real} : value;
    }

    INLINE Complex turned(Complex value, Index power) const {
        return value * Complex{filled(roots[2 * power]), filled(roots[2 * power + 1])};
    }

    // Splits every piece of `length` into `radix` pieces, or joins them again.
    template <bool inverse, int most>
    INLINE void stage(Complex* line, Index length, const int radix, Upcoming& upcoming) const {
        const Index gap = length / radix, pieces = size / length;
        float circle[2 * most];
        for (int k = 0; k < radix; k++) std::copy_n(roots + 2 * k * gap * pieces, 2, circle + 2 * k);
        for (Complex* piece = line; piece < line + size; piece += length)
            for (Index first = 0; first < gap; first++) {
                upcoming.fetch();
                Complex values[most];
                UNROLLED for (int k = 0; k < radix; k++) {
                    values[k] = swapped<inverse>(piece[first + k * gap]);
                    if (inverse && k && first) values[k] = turned(values[k], k * first * pieces);
                }
                butterfly(values, radix, circle);
                UNROLLED for (int k = 0; k < radix; k++) {
                    if (!inverse && k && first) values[k] = turned(values[k], k * first * pieces);
                    piece[first + k * gap] = swapped<inverse>(values[k]);
                }
            }
    }

    // a + ib and a - ib.
    static INLINE void crossed(Complex a, Complex b, Complex& plus, Complex& minus) {
        plus = {a.real - b.imaginary, a.imaginary + b.real};
        minus = {a.real + b.imaginary, a.imaginary - b.real};
    }

    // The transform of `radix` values, whose roots are in `circle`.
    template <int most>
    static INLINE void butterfly(Complex (&x)[most], const int radix, const float* circle) {
        if constexpr (most == 2) {
            Complex sum = x[0] + x[1];
            x[1] = x[0] - x[1], x[0] = sum;
        } else if constexpr (most == 4) {
            Complex even = x[0] + x[2], odd = x[1] + x[3];
            crossed(x[0] - x[2], x[1] - x[3], x[3], x[1]);
            x[0] = even + odd, x[2] = even - odd;
        } else {
            // Opposite roots share their cosine, which saves three quarters of the products.
            Complex sums[most / 2 + 1], differences[most / 2 + 1], origin = x[0];
            UNROLLED for (int k = 1; k <= radix / 2; k++) {
                sums[k] = x[k] + x[radix - k], differences[k] = x[k] - x[radix - k];
                x[0] = x[0] + sums[k];
            }
            _Pragma("GCC unroll 3") for (int k = 1; k <= radix / 2; k++) {
                Complex even = origin, odd{};
                int angle = 0;
                _Pragma("GCC unroll 3") for (int term = 1; term <= radix / 2; term++) {
                    angle += angle + k < radix ? k : k - radix;
                    even = even + sums[term] * circle[2 * angle];
                    odd = odd + differences[term] * circle[2 * angle + 1];
                }
                crossed(even, odd, x[k], x[radix - k]);
            }
        }
    }
};
