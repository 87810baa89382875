// Conjugate gradients for LANES rows that nothing couples. Each lane is a search of its own, and
// its maps stay in the cache from the first step to the last.
#pragma once

#include "vector.hpp"

// What is asked of the rows of one image. `_solve_rows` in `solver/fidelity.py` defines the meaning.
struct Goal {
    float stiffness, steps, least, enough;
};

// The sum of `term(n)` in each lane. Four sums in turn hide the latency of adding.
template <typename Term>
INLINE Vector lane_totals(Index count, Term term) {
    Vector sums[4] = {};
    Index n = 0;
    for (; n + 4 <= count; n += 4)
        UNROLLED for (int k = 0; k < 4; k++) sums[k] += term(n + k);
    for (; n < count; n++) sums[0] += term(n);
    return sums[0] + sums[1] + (sums[2] + sums[3]);
}

// Solves (normal + stiffness) `solution` = `remainder`, which it overwrites. All arrays hold `count`
// numbers, and `spare` twice as many. `normal(given, result)` applies the operator.
template <typename Normal>
INLINE void search(Goal goal, Index count, Complex* remainder, Complex* solution, Complex* spare,
                   const Normal& normal) {
    Complex *direction = spare, *product = spare + count;
    Vector share = filled(1), size = lane_totals(count, [=](Index n) {
        solution[n] = Complex{}, direction[n] = remainder[n];
        return power(remainder[n]);
    });
    for (Index step = 0; step < goal.steps; step++) {
        const Vector wanted = (size - goal.least) / (goal.enough - goal.least + 1e-30f);
        share = wanted > share ? share : wanted > 0 ? wanted : Vector{};
        if (!any_lane(share > 0)) return;
        normal(direction, product);
        const Vector curvature = lane_totals(count, [=](Index n) {
            const Complex way = direction[n], pull = product[n] + way * goal.stiffness;
            product[n] = pull;
            return way.real * pull.real + way.imaginary * pull.imaginary;
        });
        const Vector length = share > 0 ? size / (curvature + 1e-30f) : Vector{}, previous = size;
        size = lane_totals(count, [=](Index n) {
            return power(remainder[n] = remainder[n] - product[n] * length);
        });
        const Vector taken = share * length, kept = share > 0 ? size / (previous + 1e-30f) : Vector{};
        for (Index n = 0; n < count; n++) {
            solution[n] = solution[n] + direction[n] * taken;
            direction[n] = remainder[n] + direction[n] * kept;
        }
    }
}
