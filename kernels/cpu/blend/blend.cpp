#include "blend.h"

#include <algorithm>

#include "../rows.h"

namespace gh::cpu {
namespace {

template <class T>
struct Window {
  const T* first[kLanes<T>];
  Int64 pitch;

  GH_INLINE Vec<T> row(int i, const Vec<T> (&taps)[4]) const {
    constexpr int Q = kQuadLanes<T>;
    Vec<T> sum{};
    for (int start = 0; start < 4; start += Q) {
      Vec<T> columns[Q];
      columns_of<T>([&](int p) { return load<Quad<T>>(first[p] + i * pitch + start); }, columns);
      for (int k = 0; k < Q; ++k) sum += taps[start + k] * columns[k];
    }
    return sum;
  }
};

// For a vector of pixels of one row.
template <class T>
struct Reader {
  using V = Vec<T>;
  static constexpr int L = kLanes<T>;
  using Ints = Vec<int, L>;

  const T* planes[4];  // at their first pixel
  int pitch;
  const T* field_rows;  // already interpolated along y
  Int64 field_pitch;
  const int* cells;  // of each pixel among the fields
  V fractions;
  bool is_narrow;  // all of those cells lie within one vector

  template <class Mask>
  GH_INLINE bool all(Mask condition) const {
    return cpu::all(condition);
  }

  GH_INLINE V field(int number) const {
    const T* row = field_rows + number * field_pitch;
    const auto nodes = [&](const T* from) {
      return is_narrow ? gather_nearby(from, cells, cells[0]) : gather(from, cells);
    };
    const V left = nodes(row);
    return left + fractions * (nodes(row + 1) - left);
  }

  GH_INLINE void offsets_of(V y, V x, int (&offsets)[L]) const {
    store(offsets, __builtin_convertvector(y, Ints) * pitch + __builtin_convertvector(x, Ints));
    keep_in_memory(offsets);
  }

  GH_INLINE Window<T> window(int frame, V y, V x) const {
    int offsets[L];
    offsets_of(y, x, offsets);
    Window<T> around;
    around.pitch = pitch;
    for (int p = 0; p < L; ++p) around.first[p] = planes[frame] - pitch - 1 + offsets[p];
    return around;
  }

  GH_INLINE V at(int frame, V y, V x) const {
    int offsets[L];
    offsets_of(y, x, offsets);
    return gather(planes[frame], offsets);
  }
};

template <class T>
GH_NO_INLINE void between_rows(const T* upper, const T* lower, T t, int count, T* __restrict to) {
  for (int x = 0; x < count; ++x) to[x] = upper[x] + t * (lower[x] - upper[x]);
}

}  // namespace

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
              const Reader<T> reader{{job.frames[0] + first, job.frames[1] + first,
                                      job.frames[2] + first, job.frames[3] + first},
                                     pitch,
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
