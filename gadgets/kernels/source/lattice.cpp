// The normal operator of the Cartesian encoding without a transform, for the usual clinical mask:
// a lattice, which only folds the image, and a few more frequencies, which are projections.
//
// Cosines and sines are taken half a pixel on. They are then symmetric about a line's ends and
// middle, and a quarter of each does for all.
#include "fourier.hpp"
#include "search.hpp"

// As in `kernels/lattice.py`: the frequencies that the registers hold at once, and their waves.
constexpr int BUNDLE = 3, WAVES = 2 * BUNDLE;

// What the cosines and the sines of one parity see of four mirrored pixels.
struct Folded {
    Complex cosine, sine;
};

// How much of each wave of one bundle is in `line`, weighted.
INLINE void project(const Folded* line, Index quarter, const float* wave, const float* weights,
                    Complex* amounts, Upcoming& ahead) {
    Complex sums[WAVES] = {};
    for (Index x = 0; x < quarter; x++, wave += WAVES) {
        ahead.fetch();
        UNROLLED for (int k = 0; k < WAVES; k += 2) sums[k] = sums[k] + line[x].cosine * wave[k];
        UNROLLED for (int k = 1; k < WAVES; k += 2) sums[k] = sums[k] + line[x].sine * wave[k];
    }
    UNROLLED for (int k = 0; k < WAVES; k += 2) {
        // A frequency that is measured without its opposite mixes cosine and sine.
        const Complex mixed{Vector{}, filled(weights[k + 1])};
        amounts[k] = sums[k] * weights[k] - sums[k + 1] * mixed;
        amounts[k + 1] = sums[k + 1] * weights[k] + sums[k] * mixed;
    }
}

// Adds the waves of one bundle to `line`, or puts them there `afresh`.
template <bool afresh>
INLINE void expand(Folded* line, Index quarter, const float* wave, const Complex* amounts,
                   Upcoming& ahead) {
    Complex held[WAVES];
    UNROLLED for (int k = 0; k < WAVES; k++) held[k] = amounts[k];
    for (Index x = 0; x < quarter; x++, wave += WAVES) {
        ahead.fetch();
        UNROLLED for (int kind = 0; kind < 2; kind++) {
            Complex& place = kind ? line[x].sine : line[x].cosine;
            Complex sum = afresh ? held[kind] * wave[kind] : place + held[kind] * wave[kind];
            UNROLLED for (int k = kind + 2; k < WAVES; k += 2) sum = sum + held[k] * wave[k];
            place = sum;
        }
    }
}

// Leaves of `line` what `bundles` of waves pass.
static void filter(Folded* line, Index quarter, Index bundles, const float* waves,
                   const float* weights, Complex* amounts, Upcoming& given) {
    Upcoming ahead = given;
    for (Index n = 0; n < bundles; n++)
        project(line, quarter, waves + n * quarter * WAVES, weights + n * WAVES, amounts + n * WAVES, ahead);
    if (bundles) expand<true>(line, quarter, waves, amounts, ahead);
    else std::fill_n(line, quarter, Folded{});
    for (Index n = 1; n < bundles; n++)
        expand<false>(line, quarter, waves + n * quarter * WAVES, amounts + n * WAVES, ahead);
    given = ahead;
}

// The mask, with its lattice of the even `period` moved onto frequency 0. `waves` is
// [bundle, size / 4, WAVES] and `weights` [bundle, WAVES]; the `even` bundles come before the `odd`.
struct Lattice {
    Index size, period, even, odd;
    const float *waves, *weights;
};

// From `given` to `total` through the `maps` of one block of rows, which may be the `last`.
static void fold_and_filter(Lattice lattice, const Complex* maps, Index coils, bool last,
                            const Complex* given, Complex* total, Complex* scratch) {
    const auto [size, period, even, odd, waves, weights] = lattice;
    const Index half = size / 2, quarter = size / 4, fold = size / period;
    const Vector share = filled(1.0f / period);
    Folded *evens = reinterpret_cast<Folded*>(scratch), *odds = evens + quarter;
    Complex *aliased = scratch + size, *amounts = aliased + fold;
    std::fill_n(total, size, Complex{});
    for (Index coil = 0; coil < coils; coil++) {
        const Complex* map = maps + coil * size;
        std::fill_n(aliased, fold, Complex{});
        for (Index x = 0, n = 0; x < quarter; x++, n = n + 1 < fold ? n + 1 : 0) {
            auto seen = [=](Index place) { return map[place] * given[place]; };
            const Complex a = seen(x), d = seen(half + x), sum = a + d, difference = a - d;
            aliased[n] = aliased[n] + sum;
            const Complex b = seen(size - 1 - x), c = seen(half - 1 - x);
            aliased[fold - 1 - n] = aliased[fold - 1 - n] + (b + c);
            evens[x] = {sum + (b + c), sum - (b + c)};
            odds[x] = {difference + (b - c), difference - (b - c)};
        }
        // The next coil's map is fetched during the projections, which need no memory.
        Upcoming ahead;
        if (!last || coil + 1 < coils) ahead = {map + size, map + 2 * size};
        filter(evens, quarter, even, waves, weights, amounts, ahead);
        filter(odds, quarter, odd, waves + even * quarter * WAVES, weights + even * WAVES, amounts, ahead);
        for (Index x = 0, n = 0; x < quarter; x++, n = n + 1 < fold ? n + 1 : 0) {
            auto add = [=](Index place, Complex value) {
                total[place] = added(total[place], conjugate(map[place]), value);
            };
            Complex same = evens[x].cosine + evens[x].sine + aliased[n] * share;
            Complex opposed = odds[x].cosine + odds[x].sine;
            add(x, same + opposed), add(half + x, same - opposed);
            same = evens[x].cosine - evens[x].sine + aliased[fold - 1 - n] * share;
            opposed = odds[x].cosine - odds[x].sine;
            add(size - 1 - x, same + opposed), add(half - 1 - x, same - opposed);
        }
    }
}

// From `image` to `result` [batch, row, width] through one set of packed `maps`; with `goals`
// [batch], through the inverse as `search` finds it. `turns` [width] moves the lattice. Takes
// 5 * width + width / period + WAVES * (even + odd) of `Complex` scratch.
EXPORTED void lattice_normal(Team team, const float* image, float* result, const Goal* goals,
                             const Complex* maps, Index batch, Index coils, Index rows, Index width,
                             Index period, const float* turns, Index even, Index odd,
                             const float* waves, const float* weights) {
    const Index blocks = rounded_up(rows, LANES) / LANES;
    const Lattice lattice{width, period, even, odd, waves, weights};
    team.each(batch * blocks, [=](Index task, float* scratch) {
        const Index row = task % blocks * LANES, start = 2 * (task / blocks * rows + row) * width;
        Complex *given = reinterpret_cast<Complex*>(scratch), *total = given + width;
        auto turn = [=](Index x) { return filled_complex(turns + 2 * x); };
        auto normal = [=](const Complex* from, Complex* to) {
            const bool last = task + 1 == batch * blocks;
            fold_and_filter(lattice, maps + task * coils * width, coils, last, from, to, given + 4 * width);
        };
        gather(image + start, rows - row, width, given);
        for (Index x = 0; x < width; x++) given[x] = given[x] * turn(x);
        if (goals) search(goals[task / blocks], width, given, total, total + width, normal);
        else normal(given, total);
        for (Index x = 0; x < width; x++) total[x] = total[x] * conjugate(turn(x));
        scatter(total, rows - row, width, result + start);
    });
}
