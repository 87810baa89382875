// The sparsity term: its value, its proximal map, and Haar's transform.
#include <cmath>

#include "vector.hpp"

// These two are within a few units in the last place, for positive normal numbers.
INLINE Vector log2_of(Vector x) {
    // The mantissa m is brought between √½ and √2, where 2 atanh((m - 1) / (m + 1)) converges fast.
    Integers exponent = (Integers(x) - 0x3f3504f3) >> 23;
    Vector mantissa = Vector(Integers(x) - exponent * (1 << 23));
    Vector ratio = (mantissa - 1) / (mantissa + 1), series{};
    UNROLLED for (int n = 9; n > 0; n -= 2) series = series * (ratio * ratio) + float(2 / M_LN2 / n);
    return __builtin_convertvector(exponent, Vector) + series * ratio;
}

INLINE Vector exp2_of(Vector x) {
    Integers whole = __builtin_convertvector(x + 127.5f, Integers);
    Vector rest = (x - __builtin_convertvector(whole - 127, Vector)) * float(M_LN2);
    Vector series = filled(1);
    UNROLLED for (int n = 7; n > 0; n--) series = series * (rest * (1.0f / n)) + 1;
    return series * Vector(whole << 23);
}

// Σ|c|^exponent over each item of `coefficients` [batch, size].
EXPORTED void sum_powers(Team team, const float* coefficients, double* result, Index batch,
                         Index size, float exponent) {
    team.each(batch, [=](Index item, float*) {
        result[item] = total(size, [=](Index n, Index count) {
            Vector squared = power(load_complex(coefficients + 2 * (item * size + n), count));
            // Zero stays zero, and what is not finite must spoil the sum, or it would pass the check.
            auto ordinary = (squared > 1e-37f) & (squared < INFINITY);
            return ordinary ? exp2_of(exponent / 2 * log2_of(squared)) : squared;
        });
    });
}

// `shrink` of `solver/prior.py` for an exponent below 1, with `weights` and `thresholds` [batch].
EXPORTED void shrink(Team team, const float* coefficients, const float* weights,
                     const float* thresholds, float* result, Index batch, Index size, float exponent) {
    constexpr Index PIECE = 16 * LANES;
    const Index pieces = rounded_up(size, PIECE) / PIECE;
    team.each(batch * pieces, [=](Index task, float*) {
        const Index item = task / pieces, start = task % pieces * PIECE, left = size - start;
        const Index place = 2 * (item * size + start), count = (std::min(PIECE, left) - 1) / LANES + 1;
        const float threshold = thresholds[item], weight = exponent * weights[item];
        auto values = [=](Index n) {
            return load_complex(coefficients + place + 2 * n * LANES, left - n * LANES);
        };
        // Each step is taken for a whole piece, so that its long chain of latencies overlaps.
        Vector given[16], shrunk[16];
        for (Index n = 0; n < count; n++) {
            Vector magnitude = root(power(values(n)));
            given[n] = shrunk[n] = magnitude < threshold ? filled(threshold) : magnitude;
        }
        for (int step = 0; step < 3; step++) {
            Vector pull[16];
            for (Index n = 0; n < count; n++) pull[n] = (exponent - 1) * log2_of(shrunk[n]);
            for (Index n = 0; n < count; n++) pull[n] = weight * exp2_of(pull[n]);
            for (Index n = 0; n < count; n++)
                shrunk[n] -= (shrunk[n] + pull[n] - given[n]) / (1 + (exponent - 1) * pull[n] / shrunk[n]);
        }
        for (Index n = 0; n < count; n++) {
            Vector kept = given[n] <= threshold ? Vector{} : shrunk[n] / given[n];
            store_complex(result + place + 2 * n * LANES, values(n) * kept, left - n * LANES);
        }
    });
}

// One level along the rows of `from`, which are `size` complex numbers long. The approximations come
// first, and the last sample of an odd row joins them unchanged.
static void haar_row(const float* from, float* to, Index size, bool inverse) {
    const Index paired = size / 2 * 2, high = rounded_up(size, 2);
    const float half = M_SQRT1_2;
    for (Index n = 0; n < paired; n += LANES) {
        const Index count = paired - n;
        if (inverse) {
            Vector low = load(from + n, count) * half, detail = load(from + high + n, count) * half;
            UNROLLED for (int side = 0; side < 2; side++) {
                auto source = [=](int k) { return side * LANES / 2 + k / 4 * 2 + k % 2 + k / 2 % 2 * LANES; };
                store(to + 2 * n + side * LANES, picked(low + detail, low - detail, source),
                      2 * count - side * LANES);
            }
        } else {
            Vector first = load(from + 2 * n, 2 * count);
            Vector second = load(from + 2 * n + LANES, 2 * count - LANES);
            Vector even = picked(first, second, [](int k) { return k / 2 * 4 + k % 2; });
            Vector odd = picked(first, second, [](int k) { return k / 2 * 4 + k % 2 + 2; });
            store(to + n, (even + odd) * half, count), store(to + high + n, (even - odd) * half, count);
        }
    }
    if (paired < size) std::copy_n(from + (inverse ? 1 : 2) * paired, 2, to + (inverse ? 2 : 1) * paired);
}

// `levels` of Haar's transform or its `inverse`, in place on `planes` [batch, rows, columns].
// Takes one plane of scratch.
EXPORTED void haar(Team team, float* planes, Index batch, Index rows, Index columns, Index levels,
                   Index inverse) {
    const Index stride = 2 * columns;
    const float half = M_SQRT1_2;
    team.each(batch, [=](Index item, float* scratch) {
        float* plane = planes + item * rows * stride;
        for (Index turn = 0; turn < levels; turn++) {
            const Index level = inverse ? levels - 1 - turn : turn;
            const Index height = ((rows - 1) >> level) + 1, width = ((columns - 1) >> level) + 1;
            for (Index y = 0; y < height; y++)
                haar_row(plane + y * stride, scratch + y * stride, width, inverse);
            for (Index y = 0; 2 * y < height; y++) {
                const Index pair[2] = {2 * y, 2 * y + 1}, bands[2] = {y, (height + 1) / 2 + y};
                const Index *from = inverse ? bands : pair, *to = inverse ? pair : bands;
                if (pair[1] == height) {
                    std::copy_n(scratch + from[0] * stride, 2 * width, plane + to[0] * stride);
                    continue;
                }
                for (Index n = 0; n < 2 * width; n += LANES) {
                    const Index count = 2 * width - n;
                    Vector first = load(scratch + from[0] * stride + n, count);
                    Vector second = load(scratch + from[1] * stride + n, count);
                    store(plane + to[0] * stride + n, (first + second) * half, count);
                    store(plane + to[1] * stride + n, (first - second) * half, count);
                }
            }
        }
    });
}
