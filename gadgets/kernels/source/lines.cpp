// Puts measured lines on their grid: without readout oversampling, whitened and masked, in one pass.
#include "fourier.hpp"

namespace {

constexpr Index GROUP = LANES / 2;  // The new coils whose sums fit in the registers.

// The lines `from` [coil, wide] as `to` [coil, narrow], through the middle of their profiles.
void narrowed(const float* from, float* to, Index coils, Fourier wide, Fourier narrow,
              const Index* sources, const float* factors, Complex* line) {
    Complex* kept = line + wide.size;
    for (Index coil = 0; coil < coils; coil += LANES) {
        gather(from + 2 * coil * wide.size, coils - coil, wide.size, line);
        wide.forward(line);
        for (Index x = 0; x < narrow.size; x++)
            kept[x] = line[sources[x]] * filled_complex(factors + 2 * x);
        narrow.inverse(kept);
        scatter(kept, coils - coil, narrow.size, to + 2 * coil * narrow.size);
    }
}

}  // namespace

// The `count` lines [coil, wide] at the addresses `lines` go to the `rows` of `kspace`
// [new, row, narrow], times `mask` [count, narrow]. `weights` [group, coil, GROUP] mix the coils
// unless they are null. `sums` [count] tell whether all is finite. Takes, in complex vectors,
// wide + narrow + (2 * coils + 1) * blocks of scratch, where a block is LANES samples.
EXPORTED void place_lines(Team team, const float* const* lines, const Index* rows,
                          const std::uint8_t* mask, float* sums, Index count, float* kspace,
                          Index height, Index coils, Index new_coils, const float* weights,
                          Index wide, const Index* wide_radices, const float* wide_roots,
                          Index narrow, const Index* narrow_radices, const float* narrow_roots,
                          const Index* sources, const float* factors) {
    const Index blocks = rounded_up(narrow, LANES) / LANES;
    team.each(count, [=](Index task, float* scratch) {
        Complex* samples = reinterpret_cast<Complex*>(scratch);
        float* cropped = reinterpret_cast<float*>(samples + coils * blocks);
        Vector* measured = reinterpret_cast<Vector*>(samples + 2 * coils * blocks);
        const float* line = lines[task];
        if (narrow < wide) {
            narrowed(line, cropped, coils, {wide, wide_radices, wide_roots},
                     {narrow, narrow_radices, narrow_roots}, sources, factors,
                     samples + (2 * coils + 1) * blocks);
            line = cropped;
        }
        for (Index x = 0; x < blocks * LANES; x++)
            reinterpret_cast<float*>(measured)[x] = x < narrow && mask[task * narrow + x];
        for (Index coil = 0; coil < coils; coil++)
            for (Index block = 0; block < blocks; block++)
                samples[block * coils + coil] =
                    load_complex(line + 2 * (coil * narrow + block * LANES), narrow - block * LANES);

        // The next line comes from memory while this one is mixed.
        const float* ahead = lines[std::min(task + 1, count - 1)];
        const float* const end = ahead + 2 * coils * wide;
        Vector sum{};
        for (Index first = 0; first < new_coils; first += GROUP)
            for (Index block = 0; block < blocks; block++) {
                const Complex* given = samples + block * coils;
                Complex mixed[GROUP] = {};
                for (Index coil = 0; weights && coil < coils; coil++) {
                    const float* weight = weights + 2 * (first * coils + coil * GROUP);
                    const Complex value = given[coil];
                    if (ahead < end) __builtin_prefetch(ahead, 0, 2), ahead += 16;
                    UNROLLED for (Index n = 0; n < GROUP; n++)
                        mixed[n] = added(mixed[n], filled_complex(weight + 2 * n), value);
                }
                UNROLLED for (Index n = 0; n < GROUP; n++) {
                    if (first + n >= new_coils) break;
                    const Complex value = weights ? mixed[n] : given[first + n];
                    const Index start = ((first + n) * height + rows[task]) * narrow + block * LANES;
                    sum += value.real + value.imaginary;
                    store_complex(kspace + 2 * start, value * measured[block], narrow - block * LANES);
                }
            }
        sums[task] = 0;
        for (Index lane = 0; lane < LANES; lane++) sums[task] += sum[lane];
    });
}
