// What the sampling kernels share: finding where in the source an output element falls, which is to
// *place* it, and computing its value from its *taps*, the source's own samples around it.
//
// Interior points are placed with integers and float32 alone. Only those at the boundary take the
// general path in float64.
//
// A *point* is a position in the source, held as its *cell* (the box between neighbouring samples)
// and its *fraction* of the way across that on each axis. Positions come from a *matrix* that maps
// output indices to source coordinates, from a *field* (an array of coordinates or displacements),
// or from their sum. K holds constants: the number of axes, the *multiplicity* (how many numbers a
// sample has on one axis: its value and its derivatives), the *terms* (how many such numbers are
// weighted and summed on one axis to interpolate a point), and the radius of the derivative
// filters. `cval` is the constant that stands for what lies outside the source. GH_MARK only labels
// code for bench/kernels.py to count, and otherwise compiles to nothing.
#pragma once

#include "../../core/point.h"
#include "jets.cuh"

namespace gh::cuda {

[[maybe_unused]] constexpr int kFractionBits = 40;

// A job, with its matrix in fixed point as well.
template <class T, class Index, int D, int OutputAxes>
struct PlacedJob {
  Job<T, Index, D, OutputAxes> job;
  Int64 fixed_matrix[D][OutputAxes + 1];  // with kFractionBits, the offsets last
  int quick;                              // whether place_quickly applies to this job
};

// What place_quickly found: a point well inside, one that gives `cval`, or one for the general
// path.
enum Where { kInterior, kOutside, kUnsure };

// Places an element without the boundary mode. The point holds only if this returns kInterior.
// Here and below, `index` is the element's index on each output axis, and `flat` its number in C
// order.
template <class T, class Index, int D, int OutputAxes>
GH_INLINE Where place_quickly(const PlacedJob<T, Index, D, OutputAxes>& placed, const Index* index,
                              Index flat, Point<T, Index, D>& point) {
  const auto& positions = placed.job.positions;
  point = {};
  if (positions.has_matrix) {
    GH_MARK(1);
    GH_UNROLL
    for (int a = 0; a < D; ++a) {
      Int64 x = placed.fixed_matrix[a][OutputAxes];
      GH_UNROLL
      for (int j = 0; j < OutputAxes; ++j) {
        x += placed.fixed_matrix[a][j] * static_cast<unsigned>(index[j]);
      }
      point.cell[a] = static_cast<int>(x >> kFractionBits);
      point.fraction[a] =
          static_cast<float>(static_cast<unsigned>(x >> (kFractionBits - 32))) * 0x1p-32f;
    }
  }
  if (positions.field) {
    GH_MARK(2);
    const char* address = positions.field + flat * positions.field_stride;
    GH_UNROLL
    for (int a = 0; a < D; ++a, address += positions.field_axis_stride) {
      // There is a matrix beside a field only for displacements, whose fraction is 0.
      const auto split =
          split_cell(clamp(__ldg(reinterpret_cast<const float*>(address)), -0x1p29f, 0x1p29f));
      point.cell[a] += static_cast<int>(split.cell);
      point.fraction[a] = split.fraction;
    }
  }
  bool interior = true, outside = false;
  GH_UNROLL
  for (int a = 0; a < D; ++a) {
    const Index cell = point.cell[a], length = placed.job.source.axes[a].length;
    interior &= cell >= 1 && cell < length - 2;
    outside |= cell < -2 || cell > length;
  }
  if (interior) return kInterior;
  return outside && cuts_off(placed.job.source.mode) ? kOutside : kUnsure;
}

// Finds the point for an output element, quickly where it can. Returns false where the result is
// `cval`.
template <class K, class T, class Index, int D, int OutputAxes>
GH_INLINE bool place(const PlacedJob<T, Index, D, OutputAxes>& placed, const Index* index,
                     Index flat, Point<T, Index, D>& point) {
  if constexpr (sizeof(T) == 4) {
    const Where where = placed.quick ? place_quickly(placed, index, flat, point) : kUnsure;
    if (where != kUnsure) return where == kInterior;
  }
  GH_MARK(3);
  return locate(K{}, placed.job, index, OutputAxes, flat, point);
}

// The weighted sum of the samples around a point, with the filters folded into the weights.
template <class T, class Index, class K>
class TapSum {
 public:
  static constexpr int D = K::ndim, kTaps = K::terms / K::multiplicity + 2 * K::radius;

  // Prepares the sum for a point in `cell`. `terms` has the weights of its terms, and must outlive
  // this.
  GH_INLINE TapSum(const Source<Index, D>& source, const Basis<T>& basis, const Index* cell,
                   const T (&terms)[D][K::terms])
      : source_(source), basis_(basis), terms_(terms), interior_(source.dtype == kDtypeOf<T>) {
    GH_UNROLL
    for (int a = 0; a < D; ++a) {
      first_[a] = cell[a] - taps_below(K{});
      interior_ = interior_ && is_interior(source.axes[a], first_[a], kTaps);
    }
    GH_UNROLL
    for (int tap = 0; tap < kTaps; ++tap)
      last_taps_[tap] = tap_weight(basis, K{}, terms_[D - 1], tap);
  }

  // Returns the sum in the channel that starts at this address.
  GH_INLINE T operator()(const char* channel) const {
    return interior_ ? sum_axis<true, 0>(channel) : sum_axis<false, 0>(channel);
  }

 private:
  // Returns the sum along axis A and those after it. Interior points have T's own type, and step
  // through memory with no boundary logic.
  template <bool Interior, int A>
  GH_INLINE T sum_axis(const char* address) const {
    const Axis<Index>& axis = source_.axes[A];
    T sum = 0;
    // Adds one tap of axis A: its sample, or its sum over the later axes, times `weight`.
    const auto add = [&](int tap, T weight) {
      const Index i = first_[A] + tap;
      const char* next = Interior ? address + (i - axis.start) * axis.stride
                                  : step_to(address, axis, i, source_.mode);
      if constexpr (A + 1 < D) {
        sum += weight * sum_axis<Interior, A + 1>(next);
      } else if constexpr (Interior) {
        sum += weight * __ldg(reinterpret_cast<const T*>(next));
      } else {
        sum += weight * sample_at<T>(source_, next);
      }
    };
    if constexpr (Interior && A == D - 1) {
      GH_UNROLL
      for (int tap = 0; tap < kTaps; ++tap) add(tap, last_taps_[tap]);
    } else if constexpr (Interior && K::multiplicity == 1 && D - A <= 3 && kTaps <= 4) {
      GH_UNROLL
      for (int tap = 0; tap < kTaps; ++tap) add(tap, terms_[A][tap]);
    } else {
      GH_NO_UNROLL
      for (int tap = 0; tap < kTaps; ++tap) add(tap, tap_weight(basis_, K{}, terms_[A], tap));
    }
    return sum;
  }

  const Source<Index, D>& source_;
  const Basis<T>& basis_;
  const T (&terms_)[D][K::terms];
  bool interior_;
  T last_taps_[kTaps];
  Index first_[D];
};

// Writes all channels of one output element. If `is_written`, the output holds each sum already,
// and only those that are not finite, or for which `needs_repair(channel)` holds, need more work.
// Such a channel is given the sum NaN, which makes resample_point treat it as one beside a
// non-finite sample.
template <class K, class T, class Index, int D, int OutputAxes, class NeedsRepair>
GH_INLINE void resample_by_taps(const Job<T, Index, D, OutputAxes>& job, const Index* index,
                                Index flat, bool is_written, NeedsRepair needs_repair) {
  char* to = job.output.data + flat * job.output.stride;
  Point<T, Index, D> point;
  if (!locate(K{}, job, index, OutputAxes, flat, point)) return fill_channels(job, to);
  T weights[D][K::terms];
  GH_UNROLL
  for (int a = 0; a < D; ++a) {
    GH_UNROLL
    for (int k = 0; k < K::terms; ++k)
      weights[a][k] = term_weight(job.basis, K::terms, k, point.fraction[a]);
  }
  const TapSum<T, Index, K> sum(job.source, job.basis, point.cell, weights);
  resample_point(K{}, job, job.source.data, point, to, [&](Index c) {
    if (!is_written) return sum(job.source.data + c * job.source.channel_stride);
    return needs_repair(c) ? static_cast<T>(not_a_number())
                           : read<T>(to + c * job.output.channel_stride, job.output.dtype);
  });
}

// Whether any channel of an element, which the output holds as floats, is not finite.
template <class T, class Index, int D, int OutputAxes>
GH_INLINE bool holds_non_finite(const Job<T, Index, D, OutputAxes>& job, Index flat) {
  const char* result = job.output.data + flat * job.output.stride;
  GH_NO_UNROLL
  for (Index c = 0; c < job.source.channels; ++c, result += job.output.channel_stride) {
    if (!is_finite(read<T>(result, job.output.dtype))) return true;
  }
  return false;
}

// Replaces the results of those channels of an element for which `needs_repair(channel)` holds.
// They are computed again by the slower rule for points near a NaN or an infinite sample.
template <class K, class T, class Index, int D, int OutputAxes, class NeedsRepair>
GH_INLINE void redo_beside_non_finite(const Job<T, Index, D, OutputAxes>& job, const Index* index,
                                      Index flat, NeedsRepair needs_repair) {
  Point<T, Index, D> point;
  if (!locate(K{}, job, index, OutputAxes, flat, point)) return;
  GH_NO_UNROLL
  for (Index c = 0; c < job.source.channels; ++c) {
    if (!needs_repair(c)) continue;
    const char* channel = job.source.data + c * job.source.channel_stride;
    write(job.output.data + flat * job.output.stride + c * job.output.channel_stride,
          job.output.dtype,
          interpolate_beside_non_finite(K{}, job.source, job.basis, channel, point));
  }
}

}  // namespace gh::cuda
