// Inner products, and the vector updates of conjugate gradients, on arrays [batch, size] of floats.
#include "vector.hpp"

EXPORTED void inner(Team team, const float* first, const float* second, double* result, Index batch,
                    Index size) {
    team.each(batch, [=](Index item, float*) {
        result[item] = total(size, [=](Index n, Index count) {
            return load(first + item * size + n, count) * load(second + item * size + n, count);
        });
    });
}

// `_Search.step` of `solver/fidelity.py`, in place, for each item that is not `done`.
EXPORTED void conjugate_step(Team team, float* images, float* remainders, float* directions,
                             double* sizes, const float* normals, const float* stiffnesses,
                             const bool* done, Index batch, Index size) {
    team.each(batch, [=](Index item, float*) {
        if (done[item]) return;
        const Index start = item * size;
        float *image = images + start, *remainder = remainders + start, *direction = directions + start;
        const float *normal = normals + start, stiffness = stiffnesses[item];
        auto product = [=](Index n, Index count) {
            return load(normal + n, count) + stiffness * load(direction + n, count);
        };
        const double previous = sizes[item], curvature = total(size, [=](Index n, Index count) {
            return load(direction + n, count) * product(n, count);
        });
        const float length = previous / (curvature + 1e-30);
        sizes[item] = total(size, [=](Index n, Index count) {
            Vector left = load(remainder + n, count) - length * product(n, count);
            store(remainder + n, left, count);
            return left * left;
        });
        const float kept = sizes[item] / (previous + 1e-30);
        for (Index n = 0; n < size; n++) {
            image[n] += length * direction[n];
            direction[n] = remainder[n] + kept * direction[n];
        }
    });
}
