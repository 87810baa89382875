// The U-Net's way in and out; `solver/cells.py` defines both. A cell is 2×2 complex pixels.
#include "vector.hpp"

constexpr Index PLANES = 20, CHANGES = 8;

// `planes` [batch, height, width, PLANES] of `image` and `previous` [batch, rows, columns], and of
// `constants` [batch, 2]. Takes 4 * width of scratch.
EXPORTED void to_planes(Team team, const float* image, const float* previous, const float* constants,
                        float* planes, Index batch, Index rows, Index columns, Index height,
                        Index width) {
    auto place = [=](Index item, Index y, Index x) {
        return 2 * ((item * rows + std::min(y, rows - 1)) * columns + std::min(x, columns - 1));
    };
    team.each(batch * height, [=](Index task, float* sums) {
        const Index item = task / height, y = task % height;
        const Index top = std::max<Index>(y - 1, 0), bottom = std::min(y + 2, height);
        // Each column of pixels, summed over this row of cells and its neighbours.
        std::fill_n(sums, 4 * width, 0.0f);
        for (Index row = 2 * top; row < 2 * bottom; row++) {
            const float* pixels = image + place(item, row, 0);
            for (Index n = 0; n < 2 * columns; n++) sums[n] += pixels[n];
        }
        for (Index n = 2 * columns; n < 4 * width; n++) sums[n] = sums[n - 2];

        for (Index x = 0; x < width; x++) {
            const Index left = std::max<Index>(x - 1, 0), right = std::min(x + 2, width);
            const float share = 0.25f / ((bottom - top) * (right - left));
            float* cell = planes + (task * width + x) * PLANES;
            UNROLLED for (Index part = 0; part < 2; part++) {
                float mean = 0;
                for (Index n = left; n < right; n++) mean += sums[4 * n + part] + sums[4 * n + 2 + part];
                mean *= share;
                UNROLLED for (Index pixel = 0; pixel < 4; pixel++) {
                    const Index n = place(item, 2 * y + pixel / 2, 2 * x + pixel % 2) + part;
                    cell[4 * part + pixel] = 4 * (image[n] - mean);
                    cell[8 + 4 * part + pixel] = previous ? 8 * (image[n] - previous[n]) : 0;
                }
                cell[16 + part] = 0.3f * mean;
                cell[18 + part] = constants[2 * item + part];
            }
        }
    });
}

// `image` [batch, rows, columns] plus a tenth of `changes` [batch, height, width, CHANGES].
EXPORTED void changed(Team team, const float* image, const float* changes, float* result, Index batch,
                      Index rows, Index columns, Index height, Index width) {
    team.each(batch * rows, [=](Index task, float*) {
        const Index y = task % rows;
        const float* cells = changes + (task / rows * height + y / 2) * width * CHANGES + y % 2 * 2;
        for (Index x = 0; x < columns; x++)
            UNROLLED for (Index part = 0; part < 2; part++) {
                const Index n = 2 * (task * columns + x) + part;
                result[n] = image[n] + 0.1f * cells[x / 2 * CHANGES + 4 * part + x % 2];
            }
    });
}
