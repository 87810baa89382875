// The Cartesian encoding. Maps, transform and mask are one pass over each block of LANES rows.
#include <cmath>

#include "fourier.hpp"
#include "search.hpp"

// Where a line of maps is not zero. Air and most of a second set lie outside, and cost nothing.
struct Span {
    Index first, end;
};

static bool holds(Span span) { return span.first < span.end; }

// Maps [batch, set, coil, row, width] as `lines` [batch, block, coil, set, width] and their `spans`.
EXPORTED void pack_maps(Team team, const float* maps, Complex* lines, Span* spans, Index batch,
                        Index sets, Index coils, Index rows, Index width) {
    const Index blocks = rounded_up(rows, LANES) / LANES;
    team.each(batch * blocks * coils * sets, [=](Index task, float*) {
        Index set = task % sets, coil = task / sets % coils, block = task / sets / coils;
        Index plane = (block / blocks * sets + set) * coils + coil, row = block % blocks * LANES;
        Complex* line = lines + task * width;
        gather(maps + 2 * (plane * rows + row) * width, rows - row, width, line);
        auto empty = [=](Index x) { return !any_lane((line[x].real != 0) | (line[x].imaginary != 0)); };
        Span span{0, width};
        while (span.first < span.end && empty(span.first)) span.first++;
        while (span.first < span.end && empty(span.end - 1)) span.end--;
        spans[task] = span;
    });
}

// From `image` [batch, set, row, width] to `samples` [batch, coil, column, row] if there is no
// `result`, from `samples` to `result` if there is no `image`, and there and back if there are no
// `samples`; with `goals` [batch], through the inverse of that as `search` finds it. `places` says
// where the transform leaves each measured column, and `weights` is 1 / size there. Rows are padded
// with zeros to `size`. Takes 4 * sets + 1 lines of scratch.
EXPORTED void encode(Team team, const float* image, float* samples, float* result, const Goal* goals,
                     const Complex* maps, const Span* spans, Index batch, Index sets, Index coils,
                     Index rows, Index width, Index size, const Index* radices, const float* roots,
                     Index columns, const Index* places, const float* weights) {
    const Index blocks = rounded_up(rows, LANES) / LANES, count = sets * width;
    const Fourier fourier{size, radices, roots};
    const float scale = 1 / std::sqrt(double(size));
    team.each(batch * blocks, [=](Index task, float* scratch) {
        const Index item = task / blocks, row = task % blocks * LANES, left = rows - row;
        Complex* line = reinterpret_cast<Complex*>(scratch);
        auto through_coils = [=](const Complex* given, Complex* total) __attribute__((noinline)) {
            if (total) std::fill_n(total, count, Complex{});
            for (Index coil = 0; coil < coils; coil++) {
                const Index number = (task * coils + coil) * sets;
                const Complex* map = maps + number * width;
                const Span* span = spans + number;
                Upcoming upcoming;
                if (task + 1 < batch * blocks || coil + 1 < coils)
                    upcoming = {map + sets * width, map + (sets + 1) * width};
                auto sample = [=](Index column) {
                    return samples + 2 * (((item * coils + coil) * columns + column) * rows + row);
                };
                if (std::none_of(span, span + sets, holds)) {
                    for (Index column = 0; !total && column < columns; column++)
                        store_complex(sample(column), Complex{}, left);
                    continue;
                }
                // Where only the first set is seen, its map goes into the transform's outer stage.
                const bool fused =
                    fourier.has_quarters() && size == width && std::none_of(span + 1, span + sets, holds);
                if (given && fused) {
                    upcoming = fourier.split(line, upcoming, [=](Index x) { return map[x] * given[x]; });
                } else if (given) {
                    std::fill_n(line, size, Complex{});
                    for (Index set = 0, n = 0; set < sets; set++, n += width)
                        for (Index x = span[set].first; x < span[set].end; x++)
                            line[x] = added(line[x], map[n + x], given[n + x]);
                } else {
                    std::fill_n(line, size, Complex{});
                    for (Index column = 0; column < columns; column++)
                        line[places[column]] = load_complex(sample(column), left) * scale;
                }
                upcoming = fourier.finish(line, fused, given, weights, total, upcoming);
                if (!total) {
                    for (Index column = 0; column < columns; column++)
                        store_complex(sample(column), line[places[column]] * scale, left);
                } else if (fused) {
                    fourier.join(line, upcoming, [=](Index x, Complex value) {
                        total[x] = added(total[x], conjugate(map[x]), value);
                    });
                } else {
                    for (Index set = 0, n = 0; set < sets; set++, n += width)
                        for (Index x = span[set].first; x < span[set].end; x++)
                            total[n + x] = added(total[n + x], conjugate(map[n + x]), line[x]);
                }
            }
        };
        Complex *taken = line + size, *made = taken + count;
        auto start = [=](Index set) { return 2 * ((item * sets + set) * rows + row) * width; };
        for (Index set = 0; image && set < sets; set++)
            gather(image + start(set), left, width, taken + set * width);
        if (goals) search(goals[item], count, taken, made, made + count, through_coils);
        else through_coils(image ? taken : nullptr, result ? made : nullptr);
        for (Index set = 0; result && set < sets; set++)
            scatter(made + set * width, left, width, result + start(set));
    });
}

// The `forward` transform if asked, `weights` [block, size] and the `inverse` transform if asked,
// in place on the first `rows` of `data` [plane, height, width], padded with zeros to `size`. Takes
// one line of scratch.
EXPORTED void filter_rows(Team team, float* data, Index planes, Index height, Index rows,
                          Index width, Index size, const Index* radices, const float* roots,
                          const Vector* weights, Index forward, Index inverse) {
    const Index blocks = rounded_up(rows, LANES) / LANES;
    const Fourier fourier{size, radices, roots};
    const float scale = std::pow(double(size), -0.5 * (forward + inverse));
    team.each(planes * blocks, [=](Index task, float* scratch) {
        const Index block = task % blocks, left = rows - block * LANES;
        const Index start = 2 * (task / blocks * height + block * LANES) * width;
        Complex* line = reinterpret_cast<Complex*>(scratch);
        gather(data + start, left, width, line);
        std::fill(line + width, line + size, Complex{});
        if (forward) fourier.forward(line);
        for (Index x = 0; x < size; x++) line[x] = line[x] * (weights[block * size + x] * scale);
        if (inverse) fourier.inverse(line);
        scatter(line, left, width, data + start);
    });
}
