// Makes a new video frame on the CPU, a vector of neighbouring pixels at a time. core/blend.h has
// the arithmetic, and explains the *fields*: the motion and weights on a coarser grid.
//
// A pixel is a weighted mean over *guesses* at its motion. A guess has six fields: for each of the
// two frames, the displacements along y and x, and a weight. *Taps* weigh the samples around a
// position. A *lane* is one element of a SIMD vector, and a *quad* is 128 bits of one.
#include "blend.h"

#include <algorithm>

#include "../rows.h"

namespace gh::cpu {
namespace {

// The Reader that blend_pixel asks for, for a vector of pixels of one row and one channel.
template <class T>
struct Reader {
  using V = Vec<T>;
  static constexpr int L = kLanes<T>;
  using Ints = Vec<int, L>;

  const T* planes[2];  // at their first pixel
  const T* still;
  int pitch, width;
  const T* field_rows;  // already interpolated along y
  Int64 field_pitch;
  const int* cells;  // of each pixel among the fields
  V fractions;
  bool is_narrow;  // all of those cells lie within one vector

  // Tells whether the condition holds for every pixel.
  template <class Mask>
  GH_INLINE bool all(Mask condition) const {
    return cpu::all(condition);
  }

  // Returns false only if the guess has no weight at any of the pixels. Its two weights are zero
  // together, so the first tells.
  GH_INLINE bool may_count(int guess) const {
    const T* weights = field_rows + (6 * guess + 2) * field_pitch + cells[0];
    const int nodes = cells[L - 1] - cells[0] + 2;
    return nodes > L || (lane_bits(load<V>(weights) != 0) & ((1u << nodes) - 1));
  }

  // Returns one field, interpolated at the pixels.
  GH_INLINE V field(int number) const {
    const T* row = field_rows + number * field_pitch;
    // Returns from[cell] for each pixel's cell.
    const auto nodes = [&](const T* from) {
      return is_narrow ? gather_nearby(from, cells, cells[0]) : gather(from, cells);
    };
    const V left = nodes(row);
    return left + fractions * (nodes(row + 1) - left);
  }

  // Writes y * pitch + x for each lane.
  GH_INLINE static void offsets_of(V y, V x, int pitch, int (&offsets)[L]) {
    store(offsets, __builtin_convertvector(y, Ints) * pitch + __builtin_convertvector(x, Ints));
    keep_in_memory(offsets);
  }

  using Taps = V[kFrameTaps];

  // Returns the weighted sum of a frame's samples around the whole positions (y, x). `frame` is 0
  // for the earlier one and 1 for the later.
  GH_INLINE V sum(int frame, V y, V x, const Taps& y_taps, const Taps& x_taps) const {
    const T* corner = planes[frame] - kFrameTapsBefore * (pitch + 1);
    // Where the motion is smooth, neighbouring pixels read neighbouring samples.
    if (!all((y == y[0]) & (x - lane_numbers<T>() == x[0])))
      return sum_scattered(corner, y, x, y_taps, x_taps);
    const T* row = corner + static_cast<Int64>(y[0]) * pitch + static_cast<Int64>(x[0]);
    V total{};
#pragma GCC unroll 6
    for (int i = 0; i < kFrameTaps; ++i, row += pitch) {
      V in_row = x_taps[0] * load<V>(row);
#pragma GCC unroll 5
      for (int k = 1; k < kFrameTaps; ++k) in_row += x_taps[k] * load<V>(row + k);
      total += y_taps[i] * in_row;
    }
    return total;
  }

  // Does `sum` for pixels whose samples do not lie side by side. Each pixel first sums its rows,
  // which are whole vectors. A transpose then gives each pixel a lane again, for the sum along x.
  // `corner` is the address of the first tap of position (0, 0).
  GH_INLINE V sum_scattered(const T* corner, V y, V x, const Taps& y_taps,
                            const Taps& x_taps) const {
    constexpr int Q = kQuadLanes<T>, kColumns = round_up(kFrameTaps, L);
    int offsets[L];
    offsets_of(y, x, pitch, offsets);
    T row_weights[kFrameTaps][L], columns[L][kColumns];
    for (int i = 0; i < kFrameTaps; ++i) store(row_weights[i], y_taps[i]);
    keep_in_memory(row_weights);
#pragma GCC unroll 8
    for (int p = 0; p < L; ++p) {
      for (int start = 0; start < kColumns; start += L) {
        const T* first = corner + offsets[p] + start;
        V total = row_weights[0][p] * load<V>(first);
        for (int i = 1; i < kFrameTaps; ++i)
          total += row_weights[i][p] * load<V>(first + i * pitch);
        store(columns[p] + start, total);
      }
    }
    V total{};
#pragma GCC unroll 3
    for (int start = 0; start < kFrameTaps; start += Q) {
      V in_lanes[Q];
      columns_of<T>([&](int p) { return load<Quad<T>>(columns[p] + start); }, in_lanes);
      for (int k = 0; k < Q && start + k < kFrameTaps; ++k)
        total += x_taps[start + k] * in_lanes[k];
    }
    return total;
  }

  // Returns a frame's samples at the whole positions (y, x).
  GH_INLINE V at(int frame, V y, V x) const {
    int offsets[L];
    offsets_of(y, x, pitch, offsets);
    return gather(planes[frame], offsets);
  }

  // Returns 1 where the two frames are alike at (y, x), and 0 where they differ.
  GH_INLINE V stillness(V y, V x) const {
    int offsets[L];
    offsets_of(y, x, width, offsets);
    return gather(still, offsets);
  }
};

// Writes the row that lies `t` of the way from `upper` to `lower`.
template <class T>
GH_NO_INLINE void between_rows(const T* upper, const T* lower, T t, int count, T* __restrict to) {
  for (int x = 0; x < count; ++x) to[x] = upper[x] + t * (lower[x] - upper[x]);
}

}  // namespace

// Fills the job's output with a frame between its two frames. Threads share the rows.
template <class T>
void blend_frames(const BlendJob<T>& job, Team& team) {
  using V = Vec<T>;
  constexpr int L = kLanes<T>;
  constexpr double kCyclesPerRowPixel = 2;  // far too few, so that a task has many rows
  const int fields = 6 * job.guesses + 1, width = round_up(job.width, L);
  const int pitch = job.width + 2 * kFramePadding, size = element_bytes(job.output_dtype);
  const Int64 field_pitch = job.field_width + 2 * L,
              plane_size = Int64{pitch} * (job.height + 2 * kFramePadding);
  std::vector<int> cells(width);
  std::vector<T> fractions(width);
  for (int x = 0; x < width; ++x) {
    const auto among = among_fields<T>(std::min(x, job.width - 1), job.width, job.field_width);
    cells[x] = static_cast<int>(among.cell), fractions[x] = among.fraction;
  }
  const StoreRow<T> store_row = row_storer<T>(job.output_dtype);
  const V last_x = broadcast<V>(static_cast<T>(job.width - 1));

  team.run_ranges(
      job.height, kCyclesPerRowPixel * width * job.channels, [&](Int64 begin, Int64 end) {
        const Scratch<T> field_rows(fields * field_pitch), results(width);
        for (Int64 y = begin; y < end; ++y) {
          const auto among = among_fields<T>(static_cast<int>(y), job.height, job.field_height);
          for (Int64 number = 0; number < fields; ++number) {
            const T* upper =
                job.fields +
                (number * job.field_height + static_cast<Int64>(among.cell)) * job.field_width;
            const T* lower = upper + (among.fraction > 0 ? job.field_width : 0);
            between_rows(upper, lower, among.fraction, job.field_width,
                         field_rows.data() + number * field_pitch);
          }
          for (int c = 0; c < job.channels; ++c) {
            const Int64 first = c * plane_size + kFramePadding * (pitch + 1);
            for (int x = 0; x < width; x += L) {
              const Reader<T> reader{{job.frames[0] + first, job.frames[1] + first},
                                     job.stillness,
                                     pitch,
                                     job.width,
                                     field_rows.data(),
                                     field_pitch,
                                     &cells[x],
                                     load<V>(&fractions[x]),
                                     cells[x + L - 1] - cells[x] < L};
              const V columns = smaller(static_cast<T>(x) + lane_numbers<T>(), last_x);
              store(results.data() + x,
                    blend_pixel(job, broadcast<V>(static_cast<T>(y)), columns, reader));
            }
            store_row(results.data(), job.width,
                      job.output + (y * job.width * job.channels + c) * size, size * job.channels);
          }
        }
      });
}

template void blend_frames(const BlendJob<float>&, Team&);
template void blend_frames(const BlendJob<double>&, Team&);

}  // namespace gh::cpu
