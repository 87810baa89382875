// The work of ESPIRiT that is done at every pixel: eigenvectors, and the maps made of them.
#include "vector.hpp"

namespace {

// A coil × coil matrix in each lane, with power steps as `eigenvector` of `operator.py` takes them.
struct Matrices {
    Complex* entries;
    Index coils;

    template <int ROWS>
    INLINE void multiply_rows(Index first, const Complex* vector, Complex* product) const {
        Vector sums[ROWS][4]{};
        for (Index column = 0; column < coils; column++) {
            Complex factor = vector[column];
            UNROLLED for (int row = 0; row < ROWS; row++) {
                Complex entry = entries[(first + row) * coils + column];
                sums[row][0] += entry.real * factor.real;
                sums[row][1] += entry.imaginary * factor.imaginary;
                sums[row][2] += entry.real * factor.imaginary;
                sums[row][3] += entry.imaginary * factor.real;
            }
        }
        UNROLLED for (int row = 0; row < ROWS; row++)
            product[first + row] = {sums[row][0] - sums[row][1], sums[row][2] + sums[row][3]};
    }

    void normalise(Complex* vector) const {
        Vector sum = filled(1e-35f);
        for (Index coil = 0; coil < coils; coil++) sum += power(vector[coil]);
        Vector gain = 1 / root(sum);
        for (Index coil = 0; coil < coils; coil++) vector[coil] = vector[coil] * gain;
    }

    Complex dot(const Complex* first, const Complex* second) const {
        Complex sum{};
        for (Index coil = 0; coil < coils; coil++) sum = sum + conjugate(first[coil]) * second[coil];
        return sum;
    }

    void take_out(const Complex* other, Complex* vector) const {
        Complex share = dot(other, vector);
        for (Index coil = 0; coil < coils; coil++) vector[coil] = vector[coil] - other[coil] * share;
    }

    // Turns `vector` into the leading eigenvector at right angles to `other`, and gives its value.
    Vector iterate(Complex* vector, const Complex* other, Complex* product, Index steps, float shift) const {
        constexpr int ROWS = LANES / 8 * 2;  // as many as the registers hold
        Vector value{};
        normalise(vector);
        for (Index step = 0; step < steps; step++) {
            Index row = 0;
            for (; row + ROWS <= coils; row += ROWS) multiply_rows<ROWS>(row, vector, product);
            for (; row < coils; row++) multiply_rows<1>(row, vector, product);
            if (other) take_out(other, product);
            value = dot(vector, product).real;
            for (Index coil = 0; coil < coils; coil++) vector[coil] = product[coil] - vector[coil] * (shift * value);
            normalise(vector);
        }
        if (other) take_out(other, vector), normalise(vector);
        return value;
    }

    // Sums Hermitian `samples` [node, coil, coil] with `weights` [node], and gives the squared norm.
    Vector fill(const float* samples, const Vector* weights, Index nodes) const {
        Vector norm{};
        for (Index row = 0; row < coils; row++) {
            for (Index column = 0; column <= row; column++) {
                Complex sum{};
                for (Index node = 0; node < nodes; node++) {
                    const float* entry = samples + 2 * ((node * coils + row) * coils + column);
                    sum = sum + Complex{weights[node] * entry[0], weights[node] * entry[1]};
                }
                entries[column * coils + row] = conjugate(sum);
                entries[row * coils + column] = sum;
                norm += power(sum) * (column == row ? 1.0f : 2.0f);
            }
        }
        return norm;
    }
};

}  // namespace

// `Operator.eigenvectors`. `samples` is [plane, node down, node across, coil, coil], `down` is
// [y, node], `across` [node, x] and `images` [plane, coil, y, x]. The results are `vectors`
// [set, plane, coil, y, x] and `values` [set, plane, y, x].
EXPORTED void eigenvectors(Team team, const float* samples, const float* down, const float* across,
                           const float* images, float* vectors, float* values, Index sets,
                           Index planes, Index coils, Index height, Index width, Index nodes_down,
                           Index nodes_across, Index steps, float shift, float least_second) {
    const Index area = height * width, row_size = 2 * nodes_across * coils * coils;
    team.each(planes * height, [=](Index task, float* scratch) {
        const Index plane = task / height, y = task % height;
        Matrices matrices{reinterpret_cast<Complex*>(scratch), coils};
        Complex *first = matrices.entries + coils * coils, *second = first + coils;
        Complex *image = second + coils, *product = image + coils;
        Vector* weights = reinterpret_cast<Vector*>(product + coils);
        float* row_samples = reinterpret_cast<float*>(weights + nodes_across);
        for (Index n = 0; n < row_size; n += LANES) {
            Vector sum{};
            for (Index node = 0; node < nodes_down; node++)
                sum += down[y * nodes_down + node] * load(samples + (plane * nodes_down + node) * row_size + n, row_size - n);
            store(row_samples + n, sum, row_size - n);
        }
        for (Index x = 0; x < width; x += LANES) {
            const Index count = width - x, pixel = y * width + x;
            auto put = [&](Index set, const Complex* vector, Vector value) {
                const Index item = set * planes + plane;
                for (Index coil = 0; coil < coils; coil++)
                    store_complex(vectors + 2 * ((item * coils + coil) * area + pixel), vector[coil], count);
                store(values + item * area + pixel, value, count);
            };
            for (Index node = 0; node < nodes_across; node++) weights[node] = load(across + node * width + x, count);
            Vector norm = matrices.fill(row_samples, weights, nodes_across);
            for (Index coil = 0; coil < coils; coil++) {
                image[coil] = load_complex(images + 2 * ((plane * coils + coil) * area + pixel), count);
                first[coil] = {image[coil].real + 1e-12f, image[coil].imaginary};
            }
            Vector value = matrices.iterate(first, nullptr, product, steps, shift);
            put(0, first, value);
            if (sets == 1) continue;

            Integers possible = norm - value * value > least_second * least_second;
            Vector kept = possible ? filled(1) : Vector{};
            std::fill_n(second, coils, Complex{});
            if (any_lane(possible)) {
                for (Index row = 0; row < coils; row++) {
                    second[row] = image[(row + coils - 1) % coils] * 1e-3f;
                    for (Index column = 0; column < coils; column++)
                        second[row] = second[row] + matrices.entries[row * coils + column];
                }
                value = matrices.iterate(second, first, product, steps, shift);
                for (Index coil = 0; coil < coils; coil++) second[coil] = second[coil] * kept;
            }
            put(1, second, value * kept);
        }
    });
}

// `finished` of `interpolation.py`. `vectors` is [plane, coil, source row, x], `weights` is
// [y, source row] or null for the rows as they are, `seen` [plane, y, x] and `maps`
// [plane, coil, y, x].
EXPORTED void finish_maps(Team team, const float* vectors, const float* weights, const float* seen,
                          const float* virtual_coil, float* maps, Index planes, Index coils,
                          Index rows, Index height, Index width) {
    team.each(planes * height, [=](Index task, float* scratch) {
        const Index plane = task / height, y = task % height;
        Complex* vector = reinterpret_cast<Complex*>(scratch);
        Index begin = weights ? 0 : y, end = weights ? rows : y + 1;
        while (weights && begin < end && weights[y * rows + begin] == 0) begin++;
        while (weights && begin < end && weights[y * rows + end - 1] == 0) end--;
        for (Index x = 0; x < width; x += LANES) {
            const Index count = width - x;
            Vector norm = filled(1e-35f);
            Complex reference{};
            for (Index coil = 0; coil < coils; coil++) {
                Complex sum{};
                for (Index row = begin; row < end; row++) {
                    const float* from = vectors + 2 * (((plane * coils + coil) * rows + row) * width + x);
                    sum = sum + load_complex(from, count) * (weights ? weights[y * rows + row] : 1.0f);
                }
                vector[coil] = sum;
                norm += power(sum);
                reference = reference + sum * Complex{filled(virtual_coil[2 * coil]), filled(virtual_coil[2 * coil + 1])};
            }
            // Where the virtual coil is blind, any phase will do.
            reference.real = power(reference) > 1e-35f ? reference.real : filled(1);
            Vector gain = load(seen + task * width + x, count) / (root(norm) * root(power(reference)));
            Complex turn = conjugate(reference) * gain;
            for (Index coil = 0; coil < coils; coil++)
                store_complex(maps + 2 * (((plane * coils + coil) * height + y) * width + x), vector[coil] * turn, count);
        }
    });
}
