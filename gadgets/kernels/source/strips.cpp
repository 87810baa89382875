// The tests of consistency, on LANES groups of lines at once, a group to a lane.
#include <cmath>

#include "fourier.hpp"

namespace {

constexpr Index TILE = LANES / 2;  // The samples that one transposition brings into the lanes.
constexpr Index FEW = 4;           // The rows of a matrix that are worked on together.
constexpr Index TALL = TILE / FEW;  // So many times FEW sums of a covariance fill one vector.

// `count` groups of `members` lines. A line has `coils` rows of `size` samples, `stride` apart, and
// begins `starts` [group, member] samples into `data`. A channel is one coil of one member.
struct Groups {
    const float* data;
    const Index* starts;
    Index count, members, coils, stride, size;

    Index channels() const { return members * coils; }
    Index blocks() const { return rounded_up(count, LANES) / LANES; }

    // The TILE samples from `first` on, to `tile[channel * step + sample]`. Lanes beyond the last
    // group repeat it.
    void read(Index block, Index first, Complex* tile, Index step) const {
        for (Index member = 0; member < members; member++) {
            const float* rows[LANES];
            for (Index lane = 0; lane < LANES; lane++) {
                const Index group = std::min(block * LANES + lane, count - 1);
                rows[lane] = data + 2 * (starts[group * members + member] + first);
            }
            for (Index coil = 0; coil < coils; coil++, tile += step) {
                Vector square[LANES];
                UNROLLED for (Index lane = 0; lane < LANES; lane++)
                    square[lane] = load(rows[lane] + 2 * coil * stride, 2 * (size - first));
                transpose(square);
                UNROLLED for (Index x = 0; x < TILE; x++) tile[x] = {square[2 * x], square[2 * x + 1]};
            }
        }
    }

    // Calls `use(x, column)` for every sample of a block, whose channels lie TILE apart.
    template <typename Use>
    INLINE void each_sample(Index block, Complex* tile, Use use) const {
        for (Index first = 0; first < size; first += TILE) {
            read(block, first, tile, TILE);
            for (Index x = first; x < std::min(size, first + TILE); x++) use(x, tile + x - first);
        }
    }

    // Stores lane n of the `length` vectors `values` at `to + (block * LANES + n) * step`.
    void write(Index block, const Vector* values, Index length, float* to, Index step) const {
        for (Index first = 0; first < length; first += LANES) {
            Vector square[LANES];
            UNROLLED for (Index n = 0; n < LANES; n++) square[n] = values[std::min(first + n, length - 1)];
            transpose(square);
            for (Index lane = 0; lane < std::min(LANES, count - block * LANES); lane++)
                store(to + (block * LANES + lane) * step + first, square[lane], length - first);
        }
    }
};

// A matrix for each strip of `width` samples: `weights` [strip, coil, row], with `rows` padded to
// a multiple of FEW.
struct Mixing {
    const float* weights;
    Index rows, coils, width;

    // The rows from `first` on, applied to the `column` at `x`.
    INLINE void apply(Index x, const Complex* column, Index first, Complex (&sums)[FEW]) const {
        const Index step = 2 * rounded_up(rows, FEW);
        const float* weight = weights + std::uint32_t(x) / std::uint32_t(width) * coils * step + 2 * first;
        UNROLLED for (Index n = 0; n < FEW; n++) sums[n] = Complex{};
        for (Index coil = 0; coil < coils; coil++, weight += step) {
            const Complex value = column[coil * TILE];
            UNROLLED for (Index n = 0; n < FEW; n++)
                sums[n] = added(sums[n], filled_complex(weight + 2 * n), value);
        }
    }

    // All rows, to `result[row * step]`.
    INLINE void apply(Index x, const Complex* column, Complex* result, Index step) const {
        for (Index first = 0; first < rows; first += FEW) {
            Complex sums[FEW];
            apply(x, column, first, sums);
            UNROLLED for (Index n = 0; n < FEW; n++)
                if (first + n < rows) result[(first + n) * step] = sums[n];
        }
    }
};

// Lane n of the result is the sum of vector n's lanes.
INLINE Vector across(Vector (&values)[LANES]) {
    UNROLLED for (int count = LANES / 2; count; count /= 2)
        UNROLLED for (int n = 0; n < count; n++)
            values[n] = unzipped(values[2 * n], values[2 * n + 1], 0) +
                        unzipped(values[2 * n], values[2 * n + 1], 1);
    return values[0];
}

}  // namespace

#define GROUPS \
    const float *data, const Index *starts, Index count, Index members, Index coils, Index stride, Index size
#define AS_GROUPS Groups{data, starts, count, members, coils, stride, size}

// `peaks` [line]: the largest real or imaginary part in each line.
EXPORTED void line_peaks(Team team, GROUPS, float* peaks) {
    team.each(count * members, [=](Index line, float*) {
        Vector peak{};
        for (Index coil = 0; coil < coils; coil++)
            for (Index first = 0; first < 2 * size; first += LANES) {
                Vector values = load(data + 2 * (starts[line] + coil * stride) + first, 2 * size - first);
                values = values < 0 ? -values : values;
                peak = values > peak ? values : peak;
            }
        peaks[line] = 0;
        for (Index lane = 0; lane < LANES; lane++) peaks[line] = std::max(peaks[line], peak[lane]);
    });
}

// Lines, mixed by `weights` unless null and divided by `scale`, as their `energies` [line, sample]
// and `profiles` [line, row, x]. Frequency k goes to `places[k]`.
// Takes TILE * channels + (rows + 1) * size complex vectors of scratch, as does the next.
EXPORTED void line_profiles(Team team, GROUPS, const float* weights, Index rows, float scale,
                            const Index* radices, const float* roots, const Index* places,
                            float* profiles, float* energies) {
    const Groups groups = AS_GROUPS;
    const Mixing mixing{weights, rows, groups.channels(), size};
    const float unitary = 1 / std::sqrt(double(size));
    team.each(groups.blocks(), [=](Index block, float* scratch) {
        Complex *tile = reinterpret_cast<Complex*>(scratch), *lines = tile + TILE * groups.channels();
        Vector* energy = reinterpret_cast<Vector*>(lines + rows * size);
        groups.each_sample(block, tile, [=](Index x, const Complex* column) {
            Complex* mixed = lines + places[x];
            if (weights) mixing.apply(x, column, mixed, size);
            Vector sum{};
            for (Index row = 0; row < rows; row++) {
                Complex value = weights ? mixed[row * size] : column[row * TILE];
                value = {value.real / scale, value.imaginary / scale};
                sum += power(value), mixed[row * size] = value * unitary;
            }
            energy[x] = sum;
        });
        for (Index row = 0; row < rows; row++) Fourier{size, radices, roots}.inverse(lines + row * size);
        groups.write(block, reinterpret_cast<Vector*>(lines), 2 * rows * size, profiles, 2 * rows * size);
        groups.write(block, energy, size, energies, size);
    });
}

// `energies` [group, sample] of the spectra of the mixed groups, summed over the rows.
EXPORTED void mixed_energies(Team team, GROUPS, const float* weights, Index rows, Index width,
                             const Index* radices, const float* roots, const Index* places,
                             float* energies) {
    const Groups groups = AS_GROUPS;
    const Mixing mixing{weights, rows, groups.channels(), width};
    team.each(groups.blocks(), [=](Index block, float* scratch) {
        Complex *tile = reinterpret_cast<Complex*>(scratch), *lines = tile + TILE * groups.channels();
        Vector* energy = reinterpret_cast<Vector*>(lines + rows * size);
        groups.each_sample(block, tile, [=](Index x, const Complex* column) {
            mixing.apply(x, column, lines + x, size);
        });
        std::fill_n(energy, size, Vector{});
        for (Complex* line = lines; line < lines + rows * size; line += size) {
            Fourier{size, radices, roots}.forward(line);
            for (Index k = 0; k < size; k++) energy[k] += power(line[places[k]]) * (1.0f / size);
        }
        groups.write(block, energy, size, energies, size);
    });
}

// `sums` [pair, 4]: the energies of two mixed lines, and the two parts of their inner product.
// Takes TILE * channels complex vectors of scratch.
EXPORTED void pair_products(Team team, GROUPS, const float* first_weights,
                            const float* second_weights, Index rows, Index width, float* sums) {
    const Groups groups = AS_GROUPS;
    const Mixing first{first_weights, rows, coils, width}, second{second_weights, rows, coils, width};
    team.each(groups.blocks(), [=](Index block, float* scratch) {
        Vector totals[4] = {};
        groups.each_sample(block, reinterpret_cast<Complex*>(scratch), [&](Index x, const Complex* column) {
            Vector parts[4] = {};  // Short sums lose fewer digits.
            for (Index row = 0; row < rows; row += FEW) {
                Complex one[FEW], other[FEW];
                first.apply(x, column, row, one);
                second.apply(x, column + coils * TILE, row, other);
                UNROLLED for (Index n = 0; n < FEW; n++) {
                    const Complex product = conjugate(one[n]) * other[n];
                    parts[0] += power(one[n]), parts[1] += power(other[n]);
                    parts[2] += product.real, parts[3] += product.imaginary;
                }
            }
            UNROLLED for (Index n = 0; n < 4; n++) totals[n] += parts[n];
        });
        groups.write(block, totals, 4, sums, 4);
    });
}

// `result` [strip, channel, channel]: the sums of x xᴴ, each line times its `factors` [member, group].
// Takes channels * (blocks * width + TILE) complex vectors of scratch.
EXPORTED void strip_covariances(Team team, GROUPS, const float* factors, Index width, float* result) {
    const Groups groups = AS_GROUPS;
    const Index channels = groups.channels(), step = groups.blocks() * width + TILE;
    team.each((size + width - 1) / width, [=](Index strip, float* scratch) {
        Complex* samples = reinterpret_cast<Complex*>(scratch);
        const Index own = std::min(width, size - strip * width), length = groups.blocks() * own;
        for (Index block = 0; block < groups.blocks(); block++) {
            for (Index x = 0; x < own; x += TILE)
                groups.read(block, strip * width + x, samples + block * own + x, step);
            for (Index channel = 0; channel < channels; channel++) {
                const float* from = factors + 2 * (channel / coils * count + block * LANES);
                const Complex factor = load_complex(from, std::min(LANES, count - block * LANES));
                Complex* part = samples + channel * step + block * own;
                for (Index x = 0; x < own; x++) part[x] = part[x] * factor;
            }
        }
        float* matrix = result + 2 * strip * channels * channels;
        for (Index row = 0; row < channels; row += TALL)
            for (Index column = 0; column < std::min(channels, row + TALL); column += FEW) {
                Vector sums[LANES] = {};
                for (Index x = 0; x < length; x++)
                    UNROLLED for (Index n = 0; n < TALL * FEW; n++) {
                        const Complex one = samples[std::min(row + n / FEW, channels - 1) * step + x];
                        const Complex other = samples[std::min(column + n % FEW, channels - 1) * step + x];
                        sums[2 * n] += one.real * other.real;
                        sums[2 * n + 1] += one.imaginary * other.real;
                        sums[2 * n] += one.imaginary * other.imaginary;
                        sums[2 * n + 1] -= one.real * other.imaginary;
                    }
                float totals[LANES];
                store(totals, across(sums));
                for (Index n = 0; n < TALL * FEW; n++) {
                    const Index down = row + n / FEW, along = column + n % FEW;
                    if (down >= channels || along > down) continue;
                    float* lower = matrix + 2 * (down * channels + along);
                    float* upper = matrix + 2 * (along * channels + down);
                    lower[0] = upper[0] = totals[2 * n];
                    lower[1] = along < down ? totals[2 * n + 1] : 0;
                    upper[1] = -lower[1];
                }
            }
    });
}
