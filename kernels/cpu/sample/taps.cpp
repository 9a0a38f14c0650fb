// The CPU's taps method, for few points and for any number of axes. The derivative filters are
// multiplied into weights for each axis, so that a point is a weighted sum of the source's own
// samples, its *taps*, and nothing is precomputed.
//
// A *point* is a position in the source, held as its *cell* (the box between neighbouring samples)
// and its *fraction* of the way across that on each axis. `kind` gives the number of axes, the
// *multiplicity* (how many numbers a sample has on one axis: its value and its derivatives), the
// *terms* (how many such numbers are weighted and summed on one axis to interpolate a point), the
// radius of the derivative filters, and the rule (such as labels or clipping). The index kFill
// stands for `cval`, the constant outside the source. A *lane* is one element of a SIMD vector, and
// a *quad* is 128 bits of one.
#include <algorithm>
#include <cmath>

#include "../../core/point.h"
#include "../rows.h"
#include "resample.h"

namespace gh::cpu {
namespace {

constexpr int kMaxTaps = 2 + 2 * kMaxRadius;

template <class T>
using CpuPoint = Point<T, Int64, kMaxAxes>;

// One point's taps along one axis: their weights, and their places in the source.
template <class T>
struct AxisTaps {
  static constexpr int kCapacity = round_up(kMaxTaps, kLanes<T>);
  T weights[kCapacity];
  Int64 indices[kCapacity];  // in memory, or kFill
  int count;
  bool interior;  // the indices are consecutive

  // Sets the taps of axis `a`, for a point at this cell and fraction.
  void assign(const CpuJob<T>& job, int a, Int64 cell, T fraction) {
    const Kind kind = job.kind;
    const Axis<Int64>& axis = job.source.axes[a];
    T term_weights[kMaxTerms];
    for (int k = 0; k < kind.terms; ++k) {
      term_weights[k] = term_weight(job.basis, kind.terms, k, fraction);
    }
    const int taps = tap_count(kind);
    const Int64 first = cell - taps_below(kind);
    count = 0;
    interior = true;
    for (int tap = 0; tap < taps; ++tap) {
      const Int64 index = stored_index(axis, first + tap, job.source.mode);
      const T weight = tap_weight(job.basis, kind, term_weights, tap);
      interior = interior && index != kFill && (tap == 0 || index == indices[0] + tap);
      // Short axes meet each sample several times. Merging those keeps many dimensions affordable.
      const auto slot = interior ? count : std::find(indices, indices + count, index) - indices;
      if (slot == count) indices[count] = index, weights[count++] = 0;
      weights[slot] += weight;
    }
  }
};

// Sums the taps of one point. `move_to` chooses the point, and a call returns one channel's sum.
template <class T>
class TapSum {
 public:
  explicit TapSum(const CpuJob<T>& job)
      : job_(job), last_(job.kind.ndim - 1), load_row_(row_loader<T>(job.source.dtype)) {}

  // Finds the point's taps on all axes.
  void move_to(const CpuPoint<T>& point) {
    for (int a = 0; a <= last_; ++a) taps_[a].assign(job_, a, point.cell[a], point.fraction[a]);
  }

  // Returns the point's interpolant in the channel that starts at this address.
  T operator()(const char* channel) {
    const AxisTaps<T>& row = taps_[last_];
    const int quads = divide_up(row.count, kQuadLanes<T>);
    const Axis<Int64>& axis = job_.source.axes[last_];
    in_place_ = row.interior && job_.source.dtype == kDtypeOf<T> && axis.stride == sizeof(T) &&
                row.indices[0] + quads * kQuadLanes<T> <= axis.stored;
    // Rows are summed side by side, and the last axis is weighted once at the end.
    T columns[AxisTaps<T>::kCapacity];
    sum_rows_by_width(quads, channel, columns);
    T sum = 0;
    for (int tap = 0; tap < row.count; ++tap) sum += row.weights[tap] * columns[tap];
    return sum;
  }

 private:
  template <int Quads>
  struct Row {
    Quad<T> quads[Quads];
  };

  // Writes to `columns`, for each tap of the last axis, the weighted sum over all other axes.
  // `quads` is the width of a row of taps, and selects the loop that is compiled for that width.
  template <int Quads = 1>
  void sum_rows_by_width(int quads, const char* channel, T* columns) {
    if constexpr (Quads * kQuadLanes<T> < kMaxTaps) {
      if (quads > Quads) return sum_rows_by_width<Quads + 1>(quads, channel, columns);
    }
    store(columns, last_ == 0 ? load_row<Quads>(channel) : sum_rows<Quads>(0, channel));
  }

  // Returns the weighted sum of the rows along axis `a` and those after it, all but the last.
  // `address` is where axis `a` starts, or null if all of those rows are `cval`.
  template <int Quads>
  GH_NO_INLINE Row<Quads> sum_rows(int a, const char* address) {
    const AxisTaps<T>& taps = taps_[a];
    const Int64 stride = job_.source.axes[a].stride;
    Row<Quads> sum{};
    // Adds the weighted row of each tap of this axis. `row_at` returns the row at an address.
    const auto add_each = [&](auto row_at) {
      for (int tap = 0; tap < taps.count; ++tap) {
        const bool filled = !address || taps.indices[tap] == kFill;
        const Row<Quads> row = row_at(filled ? nullptr : address + taps.indices[tap] * stride);
        for (int q = 0; q < Quads; ++q) sum.quads[q] += taps.weights[tap] * row.quads[q];
      }
    };
    if (a + 1 == last_) {
      add_each([&](const char* next) { return load_row<Quads>(next); });
    } else {
      add_each([&](const char* next) { return sum_rows<Quads>(a + 1, next); });
    }
    return sum;
  }

  // Returns the taps of one row along the last axis, converted if need be. Null stands for `cval`.
  template <int Quads>
  GH_INLINE Row<Quads> load_row(const char* address) {
    const char* from = reinterpret_cast<const char*>(converted_);
    if (in_place_ && address) {
      from = address + taps_[last_].indices[0] * sizeof(T);
    } else {
      convert_row(address);
    }
    Row<Quads> row;
    for (int q = 0; q < Quads; ++q) row.quads[q] = load<Quad<T>>(from + q * sizeof(Quad<T>));
    return row;
  }

  // Copies one row's taps into converted_, as T. Null stands for `cval`.
  GH_NO_INLINE void convert_row(const char* address) {
    const AxisTaps<T>& taps = taps_[last_];
    const Int64 stride = job_.source.axes[last_].stride;
    if (address && taps.interior) {
      return load_row_(address + taps.indices[0] * stride, stride, taps.count, converted_);
    }
    for (int tap = 0; tap < taps.count; ++tap) {
      const bool filled = !address || taps.indices[tap] == kFill;
      converted_[tap] =
          sample_at<T>(job_.source, filled ? nullptr : address + taps.indices[tap] * stride);
    }
  }

  const CpuJob<T>& job_;
  const int last_;
  const LoadRow<T> load_row_;
  bool in_place_ = false;  // rows can be loaded as whole quads, straight from the source
  T converted_[AxisTaps<T>::kCapacity] = {};
  AxisTaps<T> taps_[kMaxAxes];
};

}  // namespace

// Returns roughly the cycles of one point in one channel: the weights of each axis, and then the
// samples that it reads. It serves only to choose a method and to size tasks.
double tap_cycles(Kind kind) {
  if (kind.rule == kClip) return 40 * kind.ndim + 10 * std::pow(2, kind.ndim);
  const double taps = tap_count(kind), window = std::pow(taps, kind.ndim);
  return kind.ndim * (40 + 15 * taps) + window * (kind.rule == kFiltered ? 1 : 40);
}

// Clamps one point's results, which are at `to`, to the range of the samples near it (core/clip.h).
template <class T>
void clip_channels(const CpuJob<T>& job, const CpuPoint<T>& point, char* to) {
  for (Int64 c = 0; c < job.source.channels; ++c, to += job.output.channel_stride) {
    clip_result(job.kind, job, job.source.data + c * job.source.channel_stride, point, to);
  }
}

// Writes output points [begin, end) in all channels, on the calling thread.
template <class T>
void resample_by_taps(const CpuJob<T>& job, Int64 begin, Int64 end) {
  TapSum<T> sum(job);
  CpuPoint<T> point;
  Int64 index[kMaxAxes];
  unravel(begin, job.output.shape, job.output_ndim, index);
  for (Int64 flat = begin; flat < end; ++flat, advance(index, job.output.shape, job.output_ndim)) {
    char* to = job.output.data + flat * job.output.stride;
    if (!locate(job.kind, job, index, job.output_ndim, flat, point)) {
      fill_channels(job, to);
      continue;
    }
    if (job.kind.rule == kFiltered && job.kind.terms > 1) sum.move_to(point);
    resample_point(job.kind, job, job.source.data, point, to,
                   [&](Int64 c) { return sum(job.source.data + c * job.source.channel_stride); });
    if (job.clips) clip_channels(job, point, to);
  }
}

template void clip_channels(const CpuJob<float>&, const CpuPoint<float>&, char*);
template void clip_channels(const CpuJob<double>&, const CpuPoint<double>&, char*);
template void resample_by_taps(const CpuJob<float>&, Int64, Int64);
template void resample_by_taps(const CpuJob<double>&, Int64, Int64);

}  // namespace gh::cpu
