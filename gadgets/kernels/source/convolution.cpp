// Convolutions of features [batch, row, column, channel], with what follows them in the same pass.
#include "vector.hpp"

// `kernels/convolution.py` packs weights and sizes scratch by these.
constexpr Index GROUP = 12, PANEL = 2 * LANES;

// The first `vectors` of each row of `given` [GROUP, stride] times one `panel` [depth, PANEL].
template <int vectors>
INLINE void multiply_panel(const float* given, Index stride, const float* panel, Index depth,
                           Index width, float* product) {
    constexpr Index ROWS = LANES == 16 || vectors == 1 ? 12 : 6;  // as many as the registers hold
    for (Index first = 0; first < GROUP; first += ROWS) {
        Vector sums[ROWS][vectors] = {};
        for (Index term = 0; term < depth; term++)
            UNROLLED for (Index row = 0; row < ROWS; row++)
                UNROLLED for (int n = 0; n < vectors; n++)
                    sums[row][n] += given[(first + row) * stride + term] *
                                    load(panel + term * PANEL + n * LANES);
        UNROLLED for (Index row = 0; row < ROWS; row++)
            UNROLLED for (int n = 0; n < vectors; n++)
                store(product + (first + row) * width + n * LANES, sums[row][n]);
    }
}

// `product` [GROUP, width] = `given` times `weights` [panel, depth, PANEL], up to `outputs`.
static void multiply(const float* given, Index stride, const float* weights, Index depth,
                     Index outputs, Index width, float* product) {
    for (Index first = 0; first < outputs; first += PANEL)
        if (outputs - first > LANES)
            multiply_panel<2>(given, stride, weights + first * depth, depth, width, product + first);
        else
            multiply_panel<1>(given, stride, weights + first * depth, depth, width, product + first);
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
    Vector far_even = points[3 * gap] + points[4 * gap];
    Vector far_odd = points[3 * gap] - points[4 * gap];
    x[0] = points[0] + even + far_even, x[1] = odd + 2 * far_odd;
    x[2] = even + 4 * far_even, x[3] = odd + 8 * far_odd + points[5 * gap];
}

// 4×4 pixels of features with `rows` and `columns`.
struct Tile {
    Index rows, columns, top, left, corner;

    static Tile numbered(Index number, Index rows, Index columns) {
        const Index across = (columns + 3) / 4, each = (rows + 3) / 4 * across;
        const Index top = number % each / across * 4, left = number % across * 4;
        return {rows, columns, top, left, (number / each * rows + top) * columns + left};
    }

    INLINE bool has(Index y, Index x) const {
        return top + y >= 0 && top + y < rows && left + x >= 0 && left + x < columns;
    }

    // Asks memory for the tile's pixels, moved down by `shift` rows.
    INLINE void fetch(const float* features, Index channels, Index shift) const {
        for (Index y = shift; y < shift + 4 && has(y, 0); y++)
            for (Index n = 0; n < 4 * channels; n += 16)
                __builtin_prefetch(features + (corner + y * columns) * channels + n, 0, 2);
    }

    // The tile and its rim as 36 `points` that lie `gap` apart, for `count` of the `channels`.
    template <bool whole>
    INLINE void spread(const float* features, Index channels, Index count, float* points, Index gap) const {
        Vector half[36], line[6];
        UNROLLED for (Index y = -1; y < 5; y++) {
            UNROLLED for (Index x = -1; x < 5; x++) {
                const Index place = (corner + y * columns + x) * channels;
                line[x + 1] = whole || has(y, x) ? load(features + place, count) : Vector{};
            }
            to_points(line, 1, half + 6 * (y + 1));
        }
        UNROLLED for (Index x = 0; x < 6; x++) {
            to_points(half + x, 6, line);
            UNROLLED for (Index y = 0; y < 6; y++) store(points + (6 * y + x) * gap, line[y]);
        }
    }

    // The way back, into `count` of the `channels` from `first` on.
    template <bool whole>
    INLINE void collect(const float* points, Index gap, Output output, Index channels, Index first,
                        Index count) const {
        Vector half[24], line[6];
        UNROLLED for (Index x = 0; x < 6; x++) {
            UNROLLED for (Index y = 0; y < 6; y++) line[y] = load(points + (6 * y + x) * gap);
            from_points(line, 1, half + 4 * x);
        }
        UNROLLED for (Index y = 0; y < 4; y++) {
            from_points(half + y, 4, line);
            UNROLLED for (Index x = 0; x < 4; x++)
                if (whole || has(y, x))
                    output.put((corner + y * columns + x) * channels + first, line[x], count);
        }
    }
};

// A 3×3 convolution with zero padding, in which a tile takes 36 products in place of 144.
// `weights` is [point, panel, input, PANEL]. Takes 36 * (GROUP * (stride + width) + 2 * LANES) of
// scratch, with stride and width as below.
EXPORTED void convolve_tiles(Team team, const float* features, const float* weights,
                             const float* skip, float* result, float slope, Index batch, Index rows,
                             Index columns, Index inputs, Index outputs) {
    const Index count = batch * ((rows + 3) / 4) * ((columns + 3) / 4);
    const Index stride = rounded_up(inputs, LANES), width = rounded_up(outputs, PANEL);
    // The odd vector keeps the 36 points out of each other's cache sets.
    const Index given_gap = GROUP * stride + LANES, product_gap = GROUP * width + LANES;
    const Output output{result, skip, slope};
    team.each(rounded_up(count, GROUP) / GROUP, [=](Index task, float* given) {
        float* product = given + 36 * given_gap;
        // This group and the next. A short one repeats its last tile, so no stale scratch is read.
        Tile tiles[2 * GROUP];
        for (Index n = 0; n < 2 * GROUP; n++)
            tiles[n] = Tile::numbered(std::min(task * GROUP + n, count - 1), rows, columns);
        for (Index n = 0; n < GROUP; n++)
            for (Index first = 0; first < inputs; first += LANES) {
                const Tile tile = tiles[n];
                float* points = given + n * stride + first;
                if (tile.has(-1, -1) && tile.has(4, 4) && first + LANES <= inputs)
                    tile.spread<true>(features + first, inputs, LANES, points, given_gap);
                else
                    tile.spread<false>(features + first, inputs, inputs - first, points, given_gap);
            }
        for (Index point = 0; point < 36; point++) {
            // The products need no memory, so what follows them is fetched meanwhile.
            const Index n = point % GROUP, turn = point / GROUP;
            if (turn == 0) tiles[n].fetch(result, outputs, 0);
            if (turn == 1 && skip) tiles[n].fetch(skip, outputs, 0);
            if (turn == 2) tiles[GROUP + n].fetch(features, inputs, 1);
            multiply(given + point * given_gap, stride, weights + point * inputs * width, inputs,
                     outputs, width, product + point * product_gap);
        }
        for (Index n = 0; n < std::min(GROUP, count - task * GROUP); n++)
            for (Index first = 0; first < outputs; first += LANES) {
                const Tile tile = tiles[n];
                const float* points = product + n * width + first;
                if (tile.has(3, 3) && first + LANES <= outputs)
                    tile.collect<true>(points, product_gap, output, outputs, first, LANES);
                else
                    tile.collect<false>(points, product_gap, output, outputs, first, outputs - first);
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
        multiply(given, depth, weights, depth, up * made, width, product);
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
