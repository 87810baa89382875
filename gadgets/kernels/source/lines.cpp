// Puts measured lines on their grid: without readout oversampling, whitened and masked, in one pass.
// Each lane holds a coil throughout, so a line is turned only on its way in and out.
#include "fourier.hpp"

namespace {

constexpr Index RUN = 6;  // As in `kernels/lines.py`: the samples whose sums fit in the registers.

// LANES new coils `mixed` [size] of the `coils` in `given` [block, size], by `weights` [coil].
__attribute__((noinline)) Upcoming mix(const Complex* given, Index coils, Index size,
                                       const Complex* weights, Complex* mixed, Upcoming ahead) {
    for (Index first = 0; first < size; first += RUN) {
        Complex sums[RUN];
        UNROLLED for (Index n = 0; n < RUN; n++) sums[n] = {filled(0), filled(0)};
        for (Index block = 0; block * LANES < coils; block++) {
            const float* value = reinterpret_cast<const float*>(given + block * size + first);
            for (Index coil = block * LANES; coil < std::min(coils, (block + 1) * LANES); coil++, value++) {
                const Complex weight = weights[coil];
                if (coil % 2) ahead.fetch();
                UNROLLED for (Index n = 0; n < RUN; n++) {
                    const Complex sample{filled(value[2 * LANES * n]), filled(value[2 * LANES * n + LANES])};
                    sums[n] = added(sums[n], sample, weight);
                }
            }
        }
        UNROLLED for (Index n = 0; n < RUN; n++) mixed[first + n] = sums[n];
    }
    return ahead;
}

}  // namespace

// The `count` lines [coil, wide] at the addresses `lines` go to the `rows` of `kspace`
// [new, row, narrow], times `mask` [count, narrow]. `weights` [new block, coil] mix the coils unless
// they are null. `sums` [count] tell whether all is finite. Takes wide + (blocks + 1) * size of
// `Complex` scratch, where a block is LANES coils and size is `narrow` rounded up to RUN.
EXPORTED void place_lines(Team team, const float* const* lines, const Index* rows,
                          const std::uint8_t* mask, float* sums, Index count, float* kspace,
                          Index height, Index coils, Index new_coils, const Complex* weights,
                          Index wide, const Index* wide_radices, const float* wide_roots,
                          Index narrow, const Index* narrow_radices, const float* narrow_roots,
                          const Index* sources, const float* factors) {
    const Index size = rounded_up(narrow, RUN);
    const Fourier to_profile{wide, wide_radices, wide_roots}, back{narrow, narrow_radices, narrow_roots};
    team.each(count, [=](Index task, float* scratch) {
        Complex *line = reinterpret_cast<Complex*>(scratch), *mixed = line + wide, *kept = mixed + size;
        for (Index coil = 0; coil < coils; coil += LANES) {
            Complex* block = kept + coil / LANES * size;
            gather(lines[task] + 2 * coil * wide, coils - coil, wide, narrow < wide ? line : block);
            std::fill(block + narrow, block + size, Complex{});
            if (narrow == wide) continue;
            to_profile.forward(line);
            for (Index x = 0; x < narrow; x++) block[x] = line[sources[x]] * filled_complex(factors + 2 * x);
        }

        // The next line comes from memory while this one is mixed.
        const Complex* next = reinterpret_cast<const Complex*>(lines[std::min(task + 1, count - 1)]);
        Upcoming ahead{next, next + coils * wide / LANES};
        Vector sum{};
        for (Index coil = 0; coil < new_coils; coil += LANES) {
            Complex* block = weights ? mixed : kept + coil / LANES * size;
            if (weights) ahead = mix(kept, coils, size, weights + coil / LANES * coils, mixed, ahead);
            if (narrow < wide) back.inverse(block);
            for (Index x = 0; x < narrow; x++) {
                sum += block[x].real + block[x].imaginary;
                if (!mask[task * narrow + x]) block[x] = Complex{};
            }
            float* to = kspace + 2 * (coil * height + rows[task]) * narrow;
            scatter(block, new_coils - coil, narrow, to, height * narrow);
        }
        sums[task] = 0;
        for (Index lane = 0; lane < LANES; lane++) sums[task] += sum[lane];
    });
}
