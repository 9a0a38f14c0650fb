// The rules that read only the 2^n corners of a point's cell: order 0, labels and linear
// interpolation. Both back ends use them. Bit a of a corner's number is its step along axis a.
//
// Order 0 copies the nearest sample, and the labels rule copies the value with the most weight
// among the corners. `kind` gives the number of axes and the rule. A *point* is a position in the
// source, held as its *cell* (the box between neighbouring samples) and its *fraction* of the way
// across that on each axis. `cval` is the constant that stands for what lies outside the source. A
// *node* is a sample's place on the grid.
#pragma once

#include "job.h"

namespace gh {

// Returns a corner's weight in linear interpolation.
template <class T, class Index, int Axes, class Kind>
GH_INLINE T corner_weight(Kind kind, const Point<T, Index, Axes>& point, Int64 corner) {
  T weight = 1;
  GH_UNROLL
  for (int a = 0; a < kind.ndim; ++a) {
    weight *= corner >> a & 1 ? point.fraction[a] : 1 - point.fraction[a];
  }
  return weight;
}

// Returns the address of a corner's sample in one channel, or null for `cval`. `channel` is the
// address of that channel's first sample.
template <class T, class Index, int Axes, class Kind>
GH_INLINE const char* corner_address(Kind kind, const Source<Index, Axes>& source,
                                     const char* channel, const Point<T, Index, Axes>& point,
                                     Int64 corner) {
  GH_UNROLL
  for (int a = 0; a < kind.ndim; ++a) {
    const Index node = point.cell[a] + static_cast<Index>(corner >> a & 1);
    channel = step_to(channel, source.axes[a], node, source.mode);
  }
  return channel;
}

// Returns the linear interpolant, without the corners of no weight, which may be NaN or infinite.
// Rounded weights can sum to over 1, so they are halved until the end.
template <class T, class Index, int Axes, class Kind>
GH_INLINE T interpolate_linear(Kind kind, const Source<Index, Axes>& source, const char* channel,
                               const Point<T, Index, Axes>& point) {
  T sum = 0;
  GH_NO_UNROLL
  for (Int64 corner = 0; corner < Int64{1} << kind.ndim; ++corner) {
    const T weight = corner_weight(kind, point, corner);
    if (weight == 0) continue;
    sum += weight / 2 * sample_at<T>(source, corner_address(kind, source, channel, point, corner));
  }
  return scaled_back(sum, T{2});
}

// A label's value, with the bits that tell apart 64-bit integers too close for a double.
struct Label {
  double value;
  Int64 low_bits;

  // NaN equals NaN here, so that it counts as one label.
  GH_INLINE bool operator==(const Label& other) const {
    const bool both_nan = value != value && other.value != other.value;
    return (value == other.value && low_bits == other.low_bits) || both_nan;
  }
  GH_INLINE bool operator<(const Label& other) const {
    return value < other.value || (value == other.value && low_bits < other.low_bits);
  }
};

// Returns the label at an address, or `cval` for a null one.
template <class AnySource>
GH_INLINE Label label_at(const AnySource& source, const char* address) {
  const double value = sample_at<double>(source, address);
  // kInt64 and kUInt64 are the last types, and a double holds integers exactly only up to 2^53.
  const bool inexact = address && source.dtype >= kInt64 && magnitude(value) >= 0x1p53;
  return {value, inexact ? *reinterpret_cast<const Int64*>(address) : 0};
}

// Returns the corner that order 0 would choose.
template <class T, class Index, int Axes, class Kind>
GH_INLINE Int64 nearest_corner(Kind kind, const Point<T, Index, Axes>& point) {
  Int64 corner = 0;
  GH_UNROLL
  for (int a = 0; a < kind.ndim; ++a) corner |= Int64{point.fraction[a] >= T(0.5)} << a;
  return corner;
}

// The corner whose label has the largest total weight. A tie goes to the label of the `nearest`
// corner if that is among the tied, and otherwise to the smallest: always taking the smallest would
// erode every other label. `weight(corner)` and `label(corner)` describe the corners, and
// `corners` is their number.
template <class Weight, class LabelOf>
GH_INLINE Int64 winning_corner(Int64 corners, Int64 nearest, Weight weight, LabelOf label) {
  using T = decltype(weight(0));
  // Totals this close are tied: they differ by the rounding of positions and sums.
  constexpr T kRounding = sizeof(T) == 4 ? T(0x1p-21) : T(0x1p-36);
  // Returns the total weight of the corners, from `first` on, that have the label `candidate`.
  const auto total_from = [&](Int64 first, const Label& candidate) {
    T total = 0;
    GH_NO_UNROLL
    for (Int64 corner = first; corner < corners; ++corner) {
      if (label(corner) == candidate) total += weight(corner);
    }
    return total;
  };
  const T nearest_total = total_from(0, label(nearest));
  if (nearest_total >= T(0.5)) return nearest;

  Int64 winner = 0;
  Label winning_label{};
  T best = -1;
  GH_NO_UNROLL
  for (Int64 corner = 0; corner < corners && best <= T(0.5) + kRounding; ++corner) {
    // A label's first corner sees all of its weight, and the later ones less.
    const Label candidate = label(corner);
    const T total = total_from(corner, candidate);
    if (total > best + kRounding || (total >= best - kRounding && candidate < winning_label)) {
      winner = corner;
      winning_label = candidate;
      best = total;
    }
  }
  return nearest_total >= best - kRounding ? nearest : winner;
}

// Copies the sample that order 0 or the labels rule chooses to `to`, without arithmetic on it.
template <class T, class Index, int Axes, class Kind, class AnyJob>
GH_INLINE void copy_chosen_sample(Kind kind, const AnyJob& job, const char* channel,
                                  const Point<T, Index, Axes>& point, char* to) {
  const auto& source = job.source;
  const auto address = [&](Int64 c) { return corner_address(kind, source, channel, point, c); };
  // For order 0, the point's cell already starts at the nearest sample.
  Int64 corner = 0;
  if (kind.rule == kLabels) {
    corner = winning_corner(
        Int64{1} << kind.ndim, nearest_corner(kind, point),
        [&](Int64 c) { return corner_weight(kind, point, c); },
        [&](Int64 c) { return label_at(source, address(c)); });
  }
  if (const char* from = address(corner)) {
    copy_element(to, job.output.dtype, from, source.dtype);
  } else {
    write(to, job.output.dtype, source.cval);
  }
}

}  // namespace gh
