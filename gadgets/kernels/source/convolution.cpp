// Convolutions of features [batch, row, column, channel], with what follows them in the same pass.
#include "vector.hpp"

// `kernels/convolution.py` packs weights and sizes scratch by these.
constexpr Index GROUP = 12, PANEL = 2 * LANES;

// `product` [GROUP, width] = `given` [GROUP, stride] times `weights` [panel, depth, PANEL].
static void multiply(const float* given, Index stride, const float* weights, Index depth,
                     Index width, float* product) {
    constexpr Index ROWS = LANES == 16 ? 12 : 6;  // as many as the registers hold
    for (Index panel = 0; panel < width; panel += PANEL)
        for (Index first = 0; first < GROUP; first += ROWS) {
            Vector sums[ROWS][2] = {};
            for (Index term = 0; term < depth; term++) {
                const float* weight = weights + panel * depth + term * PANEL;
                Vector low = load(weight), high = load(weight + LANES);
                UNROLLED for (Index row = 0; row < ROWS; row++) {
                    float value = given[(first + row) * stride + term];
                    sums[row][0] += value * low, sums[row][1] += value * high;
                }
            }
            UNROLLED for (Index row = 0; row < ROWS; row++) {
                store(product + (first + row) * width + panel, sums[row][0]);
                store(product + (first + row) * width + panel + LANES, sums[row][1]);
            }
        }
}

// Multiplies what is negative by `slope`, adds `skip` if there is one, and stores.
struct Output {
    float* result;
    const float* skip;
    float slope;

    INLINE void put(Index place, Vector values, Index count) const {
        values = values < 0 ? values * slope : values;
        store(result + place, skip ? values + load(skip + place, count) : values, count);
    }
};

// Winograd's F(4, 3) at the points 0, ±1, ±2 and ∞ (Lavin and Gray, 2016), along one axis.
INLINE void to_points(const Vector* x, Index gap, Vector* points) {
    Vector even = x[4 * gap] - 4 * x[2 * gap], odd = x[3 * gap] - 4 * x[gap];
    Vector far_even = x[4 * gap] - x[2 * gap], far_odd = x[3 * gap] - x[gap];
    points[0] = 4 * x[0] - 4 * x[2 * gap] + far_even;
    points[1] = even + odd, points[2] = even - odd;
    points[3] = far_even + 2 * far_odd, points[4] = far_even - 2 * far_odd;
    points[5] = x[5 * gap] - x[3 * gap] - 4 * far_odd;
}

INLINE void from_points(const Vector* points, Index gap, Vector* x) {
    Vector even = points[gap] + points[2 * gap], odd = points[gap] - points[2 * gap];
    Vector far_even = points[3 * gap] + points[4 * gap], far_odd = points[3 * gap] - points[4 * gap];
    x[0] = points[0] + even + far_even, x[1] = odd + 2 * far_odd;
    x[2] = even + 4 * far_even, x[3] = odd + 8 * far_odd + points[5 * gap];
}

// A 3×3 convolution with zero padding. A tile of 4×4 pixels takes 36 products in place of 144.
// `weights` is [point, panel, input, PANEL]. Takes 36 * (GROUP * (stride + width) + 2 * LANES) of
// scratch, with stride and width as below.
EXPORTED void convolve_tiles(Team team, const float* features, const float* weights,
                             const float* skip, float* result, float slope, Index batch, Index rows,
                             Index columns, Index inputs, Index outputs) {
    const Index across = rounded_up(columns, 4) / 4, each = rounded_up(rows, 4) / 4 * across;
    const Index stride = rounded_up(inputs, LANES), width = rounded_up(outputs, PANEL);
    // The odd vector keeps the 36 points out of each other's cache sets.
    const Index given_gap = GROUP * stride + LANES, product_gap = GROUP * width + LANES;
    const Output output{result, skip, slope};
    team.each(rounded_up(batch * each, GROUP) / GROUP, [=](Index task, float* given) {
        float* product = given + 36 * given_gap;
        const Index tiles = std::min(GROUP, batch * each - task * GROUP);
        Index tops[GROUP], lefts[GROUP], corners[GROUP];
        for (Index tile = 0; tile < GROUP; tile++) {
            // A short group repeats its last tile, so that no product reads stale scratch.
            const Index number = task * GROUP + std::min(tile, tiles - 1);
            const Index top = tops[tile] = number % each / across * 4;
            const Index left = lefts[tile] = number % each % across * 4;
            const Index corner = corners[tile] = (number / each * rows + top) * columns + left;
            const bool inside = top && left && top + 4 < rows && left + 4 < columns;
            for (Index channel = 0; channel < inputs; channel += LANES) {
                const Index count = inputs - channel;
                Vector half[36], line[6];
                for (Index y = -1; y < 5; y++) {
                    const Index place = (corner + y * columns) * inputs + channel;
                    const bool there = top + y >= 0 && top + y < rows;
                    if (inside && count >= LANES) {
                        UNROLLED for (Index x = -1; x < 5; x++)
                            line[x + 1] = load(features + place + x * inputs);
                    } else {
                        UNROLLED for (Index x = -1; x < 5; x++)
                            line[x + 1] = there && left + x >= 0 && left + x < columns
                                              ? load(features + (place + x * inputs), count)
                                              : Vector{};
                    }
                    to_points(line, 1, half + 6 * (y + 1));
                }
                for (Index x = 0; x < 6; x++) {
                    to_points(half + x, 6, line);
                    UNROLLED for (Index y = 0; y < 6; y++)
                        store(given + (6 * y + x) * given_gap + tile * stride + channel, line[y]);
                }
            }
        }
        for (Index point = 0; point < 36; point++)
            multiply(given + point * given_gap, stride, weights + point * inputs * width, inputs,
                     width, product + point * product_gap);
        for (Index tile = 0; tile < tiles; tile++)
            for (Index channel = 0; channel < outputs; channel += LANES) {
                auto* points = reinterpret_cast<const Vector*>(product + tile * width + channel);
                Vector half[24], line[4];
                for (Index x = 0; x < 6; x++)
                    from_points(points + x * product_gap / LANES, 6 * product_gap / LANES, half + 4 * x);
                for (Index y = 0; y < std::min<Index>(4, rows - tops[tile]); y++) {
                    from_points(half + y, 4, line);
                    const Index place = (corners[tile] + y * columns) * outputs + channel;
                    UNROLLED for (Index x = 0; x < 4; x++)
                        if (lefts[tile] + x < columns)
                            output.put(place + x * outputs, line[x], outputs - channel);
                }
            }
    });
}

// Maps each patch of `down` × `down` pixels to one of `up` × `up`; there are `rows` × `columns`
// patches. `weights` is [panel, (y, x, input), PANEL], and its outputs run over (y, x, output).
// Takes GROUP * (depth + width) of scratch.
EXPORTED void convolve_patches(Team team, const float* features, const float* weights,
                               const float* skip, float* result, float slope, Index batch,
                               Index rows, Index columns, Index inputs, Index outputs, Index down,
                               Index up) {
    const Index patches = batch * rows * columns, taken = down * inputs, made = up * outputs;
    const Index depth = down * taken, width = rounded_up(up * made, PANEL);
    const Output output{result, skip, slope};
    team.each(rounded_up(patches, GROUP) / GROUP, [=](Index task, float* product) {
        float* given = product + GROUP * width;
        const Index count = std::min(GROUP, patches - task * GROUP);
        for (Index patch = 0; patch < GROUP; patch++) {
            const Index number = task * GROUP + std::min(patch, count - 1);
            for (Index y = 0; y < down; y++) {
                const Index place = (number + (number / columns * (down - 1) + y) * columns) * taken;
                for (Index n = 0; n < taken; n += LANES)
                    store(given + patch * depth + y * taken + n,
                          load(features + place + n, taken - n), taken - n);
            }
        }
        multiply(given, depth, weights, depth, width, product);
        for (Index patch = 0; patch < count; patch++) {
            const Index number = task * GROUP + patch;
            for (Index y = 0; y < up; y++) {
                const Index place = (number + (number / columns * (up - 1) + y) * columns) * made;
                for (Index n = 0; n < made; n += LANES)
                    output.put(place + n, load(product + patch * width + y * made + n, made - n),
                               made - n);
            }
        }
    });
}
