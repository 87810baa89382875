// The centred unitary Fourier transform along one axis.
#include <cmath>

#include "fourier.hpp"

// Along the middle axis of `data` [outer, size, inner]; `result` may be `data`. `frequencies` says
// which the forward transform leaves in each place. Takes two lines of scratch.
EXPORTED void transform(Team team, const float* data, float* result, Index outer, Index size,
                        Index inner, const Index* radices, const float* roots,
                        const Index* frequencies, Index inverse) {
    const Fourier fourier{size, radices, roots};
    const float scale = 1 / std::sqrt(double(size));
    auto centred = [=](Index n) { return n + size / 2 - (n + size / 2 < size ? 0 : size); };
    // Transforms what `read` gives, and hands it to `write`, both by centred index.
    auto run = [=](Complex* line, auto read, auto write) {
        for (Index n = 0; n < size; n++) line[n] = read(centred(inverse ? frequencies[n] : n));
        inverse ? fourier.inverse(line) : fourier.forward(line);
        for (Index n = 0; n < size; n++) write(centred(inverse ? n : frequencies[n]), line[n] * scale);
    };
    if (inner == 1) {
        team.each(rounded_up(outer, LANES) / LANES, [=](Index task, float* scratch) {
            Complex* rows = reinterpret_cast<Complex*>(scratch);
            const Index start = 2 * task * LANES * size, left = outer - task * LANES;
            gather(data + start, left, size, rows);
            run(rows + size, [=](Index n) { return rows[n]; }, [=](Index n, Complex z) { rows[n] = z; });
            scatter(rows, left, size, result + start);
        });
        return;
    }
    const Index blocks = rounded_up(inner, LANES) / LANES;
    team.each(outer * blocks, [=](Index task, float* scratch) {
        const Index first = task % blocks * LANES, left = inner - first;
        const Index start = 2 * (task / blocks * size * inner + first);
        run(reinterpret_cast<Complex*>(scratch),
            [=](Index n) { return load_complex(data + start + 2 * n * inner, left); },
            [=](Index n, Complex z) { store_complex(result + start + 2 * n * inner, z, left); });
    });
}
