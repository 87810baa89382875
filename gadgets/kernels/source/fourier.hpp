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

// The inverse of `gather`, to rows that begin `stride` numbers apart.
inline void scatter(const Complex* line, Index rows, Index size, float* to, Index stride) {
    for (Index first = 0; first < 2 * size; first += LANES) {
        Vector square[LANES];
        Index count = 2 * size - first;
        UNROLLED for (Index part = 0; part < LANES; part += 2) {
            Complex value = part < count ? line[(first + part) / 2] : Complex{};
            square[part] = value.real, square[part + 1] = value.imaginary;
        }
        transpose(square);
        UNROLLED for (Index row = 0; row < LANES; row++)
            if (row < rows) store(to + 2 * stride * row + first, square[row], count);
    }
}
inline void scatter(const Complex* line, Index rows, Index size, float* to) {
    scatter(line, rows, size, to, size);
}

// Memory that is needed next. Fetching it bit by bit during a transform hides the wait for it.
struct Upcoming {
    const Complex *next = nullptr, *end = nullptr;

    INLINE void fetch() {
        if (next == end) return;
        __builtin_prefetch(&next->real, 0, 2);
        if (sizeof(Complex) > 64) __builtin_prefetch(&next->imaginary, 0, 2);
        next++;
    }
};

// A transform without scaling. `radices` multiply to `size`; `roots` holds exp(-2πi k / size).
struct Fourier {
    Index size;
    const Index* radices;
    const float* roots;

    void forward(Complex* line) const { stages<false>(line, size, size, radices, 1, {}); }
    void inverse(Complex* line) const { stages<true>(line, size, size, radices, 1, {}); }

    // A transform whose first radix is 4 can start from `read(x)`, and its inverse end in
    // `write(x, value)`. That spares a pass each. Between the two, the quarters are transforms of
    // their own. `split` and `finish` return what is still to be fetched.
    bool has_quarters() const { return size % 4 == 0; }

    template <typename Read>
    INLINE Upcoming split(Complex* line, Upcoming upcoming, Read read) const {
        stage<false, 4>(size, size, 4, upcoming, read, Writing{line});
        return upcoming;
    }
    template <typename Write>
    INLINE void join(const Complex* line, Upcoming upcoming, Write write) const {
        stage<true, 4>(size, size, 4, upcoming, Reading{line}, write);
    }

    // The transforms of `line` that are asked for, or of its quarters, with `weights` between them
    // if there are both.
    Upcoming finish(Complex* line, bool quarters, bool forward, const float* weights, bool inverse,
                    Upcoming upcoming) const {
        const Index length = quarters ? size / 4 : size, *radix = radices + quarters;
        // The last stage, the weights and the first stage back are one pass where registers allow.
        Index last = forward && inverse ? length : 1;
        for (const Index* each = radix; last > 1 && last != *each;) last /= *each++;
        if (last > 5) last = 1;
        for (Index first = 0; first < size; first += length) {
            Complex* part = line + first;
            if (forward) upcoming = stages<false>(part, length, length, radix, last, upcoming);
            if (forward && inverse) switch (last) {
                case 2: weigh<2>(part, length, weights + first); break;
                case 3: weigh<3>(part, length, weights + first); break;
                case 4: weigh<4>(part, length, weights + first); break;
                case 5: weigh<5>(part, length, weights + first); break;
                default: for (Index x = 0; x < length; x++) part[x] = part[x] * weights[first + x];
            }
            if (inverse) upcoming = stages<true>(part, length, length, radix, last, upcoming);
        }
        return upcoming;
    }

  private:
    struct Reading {
        const Complex* line;
        INLINE Complex operator()(Index x) const { return line[x]; }
    };
    struct Writing {
        Complex* line;
        INLINE void operator()(Index x, Complex value) const { line[x] = value; }
    };

    // The stages from pieces of `length` down to those of `last`, on `count` numbers.
    template <bool inverse>
    Upcoming stages(Complex* line, Index count, Index length, const Index* radix, Index last,
                    Upcoming given) const {
        if (length == last) return given;
        if (inverse) given = stages<inverse>(line, count, length / *radix, radix + 1, last, given);
        const Reading read{line};
        const Writing write{line};
        Upcoming upcoming = given;
        switch (*radix) {
            case 2: stage<inverse, 2>(count, length, 2, upcoming, read, write); break;
            case 3: stage<inverse, 3>(count, length, 3, upcoming, read, write); break;
            case 4: stage<inverse, 4>(count, length, 4, upcoming, read, write); break;
            case 5: stage<inverse, 5>(count, length, 5, upcoming, read, write); break;
            case 7: stage<inverse, 7>(count, length, 7, upcoming, read, write); break;
            default: stage<inverse, LARGEST_RADIX>(count, length, *radix, upcoming, read, write);
        }
        if (inverse) return upcoming;
        return stages<inverse>(line, count, length / *radix, radix + 1, last, upcoming);
    }

    // Swapping the two parts before and after turns a transform into its inverse.
    template <bool inverse>
    static INLINE Complex swapped(Complex value) {
        return inverse ? Complex{value.imaginary, value.real} : value;
    }

    INLINE void fill_circle(float* circle, int radix) const {
        const Index step = std::uint32_t(size) / radix;
        for (int k = 0; k < radix; k++) std::copy_n(roots + 2 * k * step, 2, circle + 2 * k);
    }

    // Splits every piece of `length` among `count` numbers into `radix` pieces, or joins them again.
    template <bool inverse, int most, typename Read, typename Write>
    INLINE void stage(Index count, Index length, const int radix, Upcoming& upcoming, Read read,
                      Write write) const {
        const Index gap = std::uint32_t(length) / radix, step = std::uint32_t(size) / std::uint32_t(length);
        const float* const root = roots;
        float circle[2 * most];
        fill_circle(circle, radix);
        auto work = [&](Index x, Index power, bool turns) __attribute__((always_inline)) {
            auto turned = [=](Complex value, int k) { return value * filled_complex(root + 2 * k * power); };
            upcoming.fetch();
            Complex values[most];
            UNROLLED for (int k = 0; k < radix; k++) {
                values[k] = swapped<inverse>(read(x + k * gap));
                if (inverse && k && turns) values[k] = turned(values[k], k);
            }
            butterfly(values, radix, circle);
            UNROLLED for (int k = 0; k < radix; k++) {
                if (!inverse && k && turns) values[k] = turned(values[k], k);
                write(x + k * gap, swapped<inverse>(values[k]));
            }
        };
        if (most <= 5 && gap == 1)
            for (Index piece = 0; piece < count; piece += length) work(piece, 0, false);
        else
            for (Index piece = 0; piece < count; piece += length)
                for (Index first = 0; first < gap; first++)  // A test costs more than a few turns.
                    work(piece + first, first * step, most <= 5 || first);
    }

    template <int radix>
    INLINE void weigh(Complex* line, Index count, const float* weights) const {
        float circle[2 * radix];
        fill_circle(circle, radix);
        for (Index x = 0; x < count; x += radix) {
            Complex values[radix];
            UNROLLED for (int k = 0; k < radix; k++) values[k] = line[x + k];
            butterfly(values, radix, circle);
            UNROLLED for (int k = 0; k < radix; k++) values[k] = swapped<true>(values[k] * weights[x + k]);
            butterfly(values, radix, circle);
            UNROLLED for (int k = 0; k < radix; k++) line[x + k] = swapped<true>(values[k]);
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
