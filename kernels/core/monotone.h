// The rule of `derivatives="monotone"`, for both back ends: Hermite interpolation that stays within
// the range of the 4^n samples around the point.
//
// A node's slopes are PCHIP's, and its other derivatives are zero. The slopes shrink together until
// the node's Bezier control values lie in the range of its 3^n neighbourhood.
//
// PCHIP is SciPy's monotone cubic, whose slope is a harmonic mean of the two neighbouring chords. A
// *node* is a sample's place, and a *cell* the box between neighbouring nodes. `kind` gives the
// number of axes, the *multiplicity* (how many numbers a sample has on one axis: its value and its
// derivatives), the *terms* (how many such numbers are weighted and summed on one axis to
// interpolate a point), the radius of the derivative filters, and the rule (such as labels or
// clipping). V is one number, or a SIMD vector with one in each lane.
#pragma once

#include "corners.h"
#include "neighbours.h"
#include "range.h"

namespace gh {

// Collects a node's slopes, and finds the factor by which they shrink.
template <class V>
class SlopeLimiter {
 public:
  // Takes in the node's slope along one more axis.
  GH_INLINE void add(const Neighbours<V>& node, V slope) {
    // There is no cell, and so no control value, on the side of a non-finite sample.
    const V backward = is_finite(node.below) ? -slope * node.gap_below : V{};
    const V forward = is_finite(node.above) ? slope * node.gap_above : V{};
    rise_ += larger(backward, forward);
    fall_ -= smaller(backward, forward);
  }

  // Returns the factor, at most 1, that keeps the control values within `range`. The farthest
  // control value is `share` of a cell from the node.
  template <class T>
  GH_INLINE V scale(T share, V centre, const Range<V>& range) const {
    // Returns the factor, at most 1, that fits an excursion of `needed` into `room`.
    const auto fitting = [](V needed, V room) { return needed > room ? room / needed : V{} + 1; };
    return smaller(fitting(rise_ * share, range.high - centre),
                   fitting(fall_ * share, centre - range.low));
  }

 private:
  V rise_{}, fall_{};
};

// Returns the share of a cell between a node and the farthest control value that its slope sets.
template <class T>
GH_INLINE constexpr T control_share(int multiplicity) {
  return T(multiplicity - 1) / T(2 * multiplicity - 1);
}

// Sums the corners of a cell, one after the other. V holds one point or a vector of points.
template <class V, class T, int Axes>
class MonotoneSum {
 public:
  // Finds the weights of a point that lies `fraction[a]` of the way across its cell on each axis.
  template <class Kind>
  GH_INLINE MonotoneSum(Kind kind, const Basis<T>& basis, const V* fraction) {
    GH_UNROLL
    for (int a = 0; a < kind.ndim; ++a) {
      const V t = fraction[a];
      // Exact zeros at the nodes, so that a non-finite sample of no weight is left out.
      upper_weight_[a] = t >= 1 ? t : term_weight(basis, kind.terms, kind.multiplicity, t);
      lower_slope_weight_[a] = term_weight(basis, kind.terms, 1, t);
      upper_slope_weight_[a] = term_weight(basis, kind.terms, kind.multiplicity + 1, t);
      fraction_[a] = t;
    }
  }

  // Adds one corner's share. Bit a of `corner` is its step along axis a, and `centre` is its
  // sample. `neighbour(a, step)` is the sample `step` (-1 or 1) from it along axis a, and `range`
  // spans the finite samples of its 3^n neighbourhood.
  template <class Kind, class Neighbour>
  GH_INLINE void add_corner(Kind kind, Int64 corner, V centre, const Range<V>& range,
                            Neighbour neighbour) {
    const V zero{}, one = zero + 1;
    V weight = one, linear_weight = one, slope_part = zero;
    SlopeLimiter<V> limiter;
    GH_UNROLL
    for (int a = 0; a < kind.ndim; ++a) {
      const bool upper = corner >> a & 1;
      const Neighbours<V> node{neighbour(a, -1), centre, neighbour(a, 1)};
      const V slope = limited_slope(node);
      const V value_weight = upper ? upper_weight_[a] : 1 - upper_weight_[a];
      const V slope_weight = upper ? upper_slope_weight_[a] : lower_slope_weight_[a];
      slope_part = slope_part * value_weight + weight * slope_weight * slope;
      weight *= value_weight;
      linear_weight *= upper ? fraction_[a] : 1 - fraction_[a];
      limiter.add(node, slope);
    }
    const V scale = limiter.scale(control_share<T>(kind.multiplicity), centre, range);
    const V part = is_finite(centre) ? weight * centre + scale * slope_part : centre;
    sum_ += linear_weight != 0 ? part : zero;
    nan_probe_ += linear_weight != 0 ? centre - centre : zero;
    range_ = merge(range_, range);
  }

  // Returns the interpolant, once all corners are added. The clamp removes only rounding errors,
  // and the overflow that they cause at the largest float.
  GH_INLINE V result() const {
    return nan_probe_ == 0 ? clamp(sum_, range_.low, range_.high) : sum_;
  }

 private:
  V fraction_[Axes]{}, upper_weight_[Axes]{}, lower_slope_weight_[Axes]{},
      upper_slope_weight_[Axes]{};
  V sum_{};
  V nan_probe_{};  // NaN once a non-finite sample has had weight
  Range<V> range_ = empty_range<T, V>();
};

// Returns the monotone interpolant at one point, straight from the source. `channel` is the address
// of one channel's first sample.
template <class T, class Index, int Axes, class Kind>
GH_INLINE T interpolate_monotone(Kind kind, const Source<Index, Axes>& source,
                                 const Basis<T>& basis, const char* channel,
                                 const Point<T, Index, Axes>& point) {
  MonotoneSum<T, T, Axes> sum(kind, basis, point.fraction);
  GH_NO_UNROLL
  for (Int64 corner = 0; corner < Int64{1} << kind.ndim; ++corner) {
    // Returns the sample that is `step(a)` from this corner along each axis a.
    const auto sample = [&](auto step) {
      const char* address = channel;
      GH_UNROLL
      for (int a = 0; a < kind.ndim; ++a) {
        const Index node = point.cell[a] + static_cast<Index>((corner >> a & 1) + step(a));
        address = step_to(address, source.axes[a], node, source.mode);
      }
      return sample_at<T>(source, address);
    };
    const Range<T> range = neighbourhood_range<T>(kind.ndim, sample);
    const auto neighbour = [&](int axis, int step) {
      return sample([=](int a) { return a == axis ? step : 0; });
    };
    sum.add_corner(kind, corner, neighbour(0, 0), range, neighbour);
  }
  return sum.result();
}

}  // namespace gh
