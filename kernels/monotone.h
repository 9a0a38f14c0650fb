// Hermite interpolation that stays within the range of the 4^n samples around the point.
//
// A node's slopes are PCHIP's, and its other derivatives are zero. The slopes shrink together until
// the node's Bezier control values lie in the range of its 3^n neighbourhood.
#pragma once

#include "corners.h"

namespace gh {

// The harmonic mean of the two rises, or 0 at an extremum. One-sided beside a hole.
template <class V>
GH_INLINE V limited_slope(V below, V centre, V above) {
  const V zero{}, rise_to = centre - below, rise_from = above - centre;
  const auto same_sign = (rise_to > 0 && rise_from > 0) || (rise_to < 0 && rise_from < 0);
  const V mean = same_sign ? 2 * rise_to * (rise_from / (rise_to + rise_from)) : zero;
  return mend_derivative(1, is_finite(rise_to + rise_from) ? mean : rise_to + rise_from, below,
                         centre, above);
}

template <class V>
struct Range {
  V low, high;
};

template <class V>
GH_INLINE Range<V> merge(const Range<V>& a, const Range<V>& b) {
  return {smaller(a.low, b.low), larger(a.high, b.high)};
}

// Sums the corners of a cell, one after the other. V holds one point or a vector of points.
template <class V, class T, int Axes>
class MonotoneSum {
 public:
  template <class Kind>
  GH_INLINE MonotoneSum(Kind kind, const Basis<T>& basis, const V* fraction) {
    GH_UNROLL
    for (int a = 0; a < kind.ndim; ++a) {
      const V t = fraction[a];
      // Exact zeros at the nodes, so that a hole of no weight is left out.
      upper_weight_[a] = t >= 1 ? t : term_weight(basis, kind.terms, kind.multiplicity, t);
      lower_slope_weight_[a] = term_weight(basis, kind.terms, 1, t);
      upper_slope_weight_[a] = term_weight(basis, kind.terms, kind.multiplicity + 1, t);
      fraction_[a] = t;
    }
  }

  // `neighbour(a, step)` is the sample beside the corner; `range` spans its finite neighbourhood.
  template <class Kind, class Neighbour>
  GH_INLINE void add_corner(Kind kind, Int64 corner, V centre, Range<V> range,
                            Neighbour neighbour) {
    const V zero{}, one = zero + 1;
    V weight = one, linear_weight = one, slope_part = zero, rise = zero, fall = zero;
    GH_UNROLL
    for (int a = 0; a < kind.ndim; ++a) {
      const bool upper = corner >> a & 1;
      const V below = neighbour(a, -1), above = neighbour(a, 1);
      const V slope = limited_slope(below, centre, above);
      const V value_weight = upper ? upper_weight_[a] : 1 - upper_weight_[a];
      const V slope_weight = upper ? upper_slope_weight_[a] : lower_slope_weight_[a];
      slope_part = slope_part * value_weight + weight * slope_weight * slope;
      weight *= value_weight;
      linear_weight *= upper ? fraction_[a] : 1 - fraction_[a];
      // There is no cell, and so no control value, on the side of a hole.
      const V backward = is_finite(below) ? -slope : zero,
              forward = is_finite(above) ? slope : zero;
      rise += larger(backward, forward);
      fall -= smaller(backward, forward);
    }
    // The farthest control value is (multiplicity - 1) / degree of a cell from the node.
    const T share = T(kind.multiplicity - 1) / T(kind.terms - 1);
    const auto fitting = [&](V needed, V room) { return needed > room ? room / needed : one; };
    const V scale = smaller(fitting(rise * share, range.high - centre),
                            fitting(fall * share, centre - range.low));
    const V part = is_finite(centre) ? weight * centre + scale * slope_part : centre;
    sum_ += linear_weight != 0 ? part : zero;
    range_ = merge(range_, range);
  }

  // The clamp removes only rounding errors.
  GH_INLINE V result() const {
    return is_finite(sum_) ? clamp(sum_, range_.low, range_.high) : sum_;
  }

  static GH_INLINE Range<V> empty_range() {
    const T largest = static_cast<T>(sizeof(T) == 4 ? 0x1.fffffep127 : 0x1.fffffffffffffp1023);
    return {V{} + largest, V{} - largest};
  }

  static GH_INLINE Range<V> range_of(V sample) {
    const Range<V> empty = empty_range();
    return {is_finite(sample) ? sample : empty.low, is_finite(sample) ? sample : empty.high};
  }

 private:
  V fraction_[Axes]{}, upper_weight_[Axes]{}, lower_slope_weight_[Axes]{},
      upper_slope_weight_[Axes]{};
  V sum_{};
  Range<V> range_ = empty_range();
};

template <class T, class Index, int Axes, class Kind>
GH_INLINE T interpolate_monotone(Kind kind, const Source<Index, Axes>& source,
                                 const Basis<T>& basis, const char* channel,
                                 const Point<T, Index, Axes>& point) {
  using Sum = MonotoneSum<T, T, Axes>;
  Sum sum(kind, basis, point.fraction);
  Int64 neighbourhood = 1;
  for (int a = 0; a < kind.ndim; ++a) neighbourhood *= 3;
  GH_NO_UNROLL
  for (Int64 corner = 0; corner < Int64{1} << kind.ndim; ++corner) {
    // `step(a)` is called once for each axis, in order.
    const auto sample = [&](auto step) {
      const char* address = channel;
      GH_UNROLL
      for (int a = 0; a < kind.ndim; ++a) {
        const Index node = point.cell[a] + static_cast<Index>((corner >> a & 1) + step(a));
        address = step_to(address, source.axes[a], node, source.mode);
      }
      return sample_at<T>(source, address);
    };
    Range<T> range = Sum::empty_range();
    GH_NO_UNROLL
    for (Int64 number = 0; number < neighbourhood; ++number) {
      Int64 digits = number;
      const Range<T> one = Sum::range_of(sample([&](int) {
        const Int64 digit = digits % 3;
        digits /= 3;
        return digit - 1;
      }));
      range = merge(range, one);
    }
    const auto neighbour = [&](int axis, int step) {
      return sample([=](int a) { return a == axis ? step : 0; });
    };
    sum.add_corner(kind, corner, neighbour(0, 0), range, neighbour);
  }
  return sum.result();
}

}  // namespace gh
