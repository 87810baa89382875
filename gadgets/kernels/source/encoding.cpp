// The Cartesian encoding. Maps, transform and mask are one pass over each block of LANES rows.
#include <cmath>

#include "fourier.hpp"

// Maps [batch, set, coil, row, size] as `lines` [batch, block, coil, set, size].
EXPORTED void pack_maps(Team team, const float* maps, Complex* lines, Index batch, Index sets,
                        Index coils, Index rows, Index size) {
    const Index blocks = rounded_up(rows, LANES) / LANES;
    team.each(batch * blocks * coils * sets, [=](Index task, float*) {
        Index set = task % sets, coil = task / sets % coils, block = task / sets / coils;
        Index plane = (block / blocks * sets + set) * coils + coil, row = block % blocks * LANES;
        gather(maps + 2 * (plane * rows + row) * size, rows - row, size, lines + task * size);
    });
}

// From `image` [batch, set, row, width] to `samples` [batch, coil, column, row] if there is no
// `result`, from `samples` to `result` if there is no `image`, and there and back if there are no
// `samples`. `places` says where the transform leaves each measured column, and `mask` is 1 there.
// Rows are padded with zeros to `size`. Takes 2 * sets + 1 lines of scratch.
EXPORTED void encode(Team team, const float* image, float* samples, float* result,
                     const Complex* maps, Index batch, Index sets, Index coils, Index rows,
                     Index width, Index size, const Index* radices, const float* roots,
                     Index columns, const Index* places, const float* mask) {
    const Index blocks = rounded_up(rows, LANES) / LANES;
    const Fourier fourier{size, radices, roots};
    const float scale = 1 / std::sqrt(double(size)), both_ways = 1.0 / size;
    team.each(batch * blocks, [=](Index task, float* scratch) {
        const Index item = task / blocks, row = task % blocks * LANES, left = rows - row;
        Complex* line = reinterpret_cast<Complex*>(scratch);
        Complex *given = line + size, *total = given + sets * width;
        auto start = [=](Index set) { return 2 * ((item * sets + set) * rows + row) * width; };
        for (Index set = 0; image && set < sets; set++)
            gather(image + start(set), left, width, given + set * width);
        if (result) std::fill_n(total, sets * width, Complex{});

        for (Index coil = 0; coil < coils; coil++) {
            const Complex* map = maps + (task * coils + coil) * sets * width;
            const bool last = task + 1 == batch * blocks && coil + 1 == coils;
            Upcoming upcoming{map + sets * width, map + (last ? 1 : 2) * sets * width};
            auto sample = [=](Index column) {
                return samples + 2 * (((item * coils + coil) * columns + column) * rows + row);
            };
            if (image) {
                for (Index x = 0; x < width; x++) line[x] = map[x] * given[x];
                for (Index other = width; other < sets * width; other += width)
                    for (Index x = 0; x < width; x++)
                        line[x] = line[x] + map[other + x] * given[other + x];
                std::fill(line + width, line + size, Complex{});
                upcoming = fourier.forward(line, upcoming);
            }
            if (!result) {
                for (Index column = 0; column < columns; column++)
                    store_complex(sample(column), line[places[column]] * scale, left);
                continue;
            }
            if (image) {
                for (Index x = 0; x < size; x++) line[x] = line[x] * (mask[x] * both_ways);
            } else {
                std::fill_n(line, size, Complex{});
                for (Index column = 0; column < columns; column++)
                    line[places[column]] = load_complex(sample(column), left) * scale;
            }
            fourier.inverse(line, upcoming);
            for (Index set = 0; set < sets * width; set += width)
                for (Index x = 0; x < width; x++)
                    total[set + x] = total[set + x] + conjugate(map[set + x]) * line[x];
        }
        for (Index set = 0; result && set < sets; set++)
            scatter(total + set * width, left, width, result + start(set));
    });
}

// The `forward` transform if asked, `weights` [block, size] and the `inverse` transform if asked,
// along the last axis of `data` [plane, row, width], padded with zeros to `size`. Takes one line of
// scratch.
EXPORTED void filter_rows(Team team, const float* data, float* result, Index planes, Index rows,
                          Index width, Index size, const Index* radices, const float* roots,
                          const Vector* weights, Index forward, Index inverse) {
    const Index blocks = rounded_up(rows, LANES) / LANES;
    const Fourier fourier{size, radices, roots};
    const float scale = std::pow(double(size), -0.5 * (forward + inverse));
    team.each(planes * blocks, [=](Index task, float* scratch) {
        const Index block = task % blocks, left = rows - block * LANES;
        const Index start = 2 * (task / blocks * rows + block * LANES) * width;
        Complex* line = reinterpret_cast<Complex*>(scratch);
        gather(data + start, left, width, line);
        std::fill(line + width, line + size, Complex{});
        if (forward) fourier.forward(line);
        for (Index x = 0; x < size; x++) line[x] = line[x] * (weights[block * size + x] * scale);
        if (inverse) fourier.inverse(line);
        scatter(line, left, width, result + start);
    });
}
