// The interpolant beside NaN and infinity, which keeps them from spreading farther than linear
// interpolation would. Both back ends fall back on it for a point whose sum is not finite.
//
// It works one point at a time, with nothing precomputed. It gives what the *jets*, the values and
// derivatives at the nodes, give once they are *repaired*: repair_derivative replaces each
// derivative that a non-finite sample has spoilt by an estimate from finite neighbours. A *node* is
// a sample's place on the grid.
//
// `channel` is the address of one channel of the source. A *point* is a position in the source,
// held as its *cell* (the box between neighbouring samples) and its *fraction* of the way across
// that on each axis. `kind` gives the number of axes, the *multiplicity* (how many numbers a sample
// has on one axis: its value and its derivatives), the *terms* (how many such numbers are weighted
// and summed on one axis to interpolate a point), the radius of the derivative filters, and the
// rule (such as labels or clipping). A Basis holds the coefficients of the derivative filters, and
// of the polynomials that give each term's weight at a position.
#pragma once

#include "corners.h"
#include "neighbours.h"

namespace gh {

// Names one number of the jets: a node, and the order of its derivative along each axis.
template <class Index, int Axes>
struct JetEntry {
  Index node[Axes];
  int derivative[Axes];
};

// Returns one entry of the repaired jets, from the samples. It differentiates along axis `A` what
// the axes before it give, as the convolution kernels do. Callers pass the last axis as `A`, and
// the channel as `address`, which each level of the recursion moves along its own axis.
template <int A, class T, class Index, int Axes, class Kind>
GH_RECURSIVE T jet_entry(Kind kind, const Source<Index, Axes>& source, const Basis<T>& basis,
                         const JetEntry<Index, Axes>& entry, const char* address) {
  if constexpr (A < 0) {
    return sample_at<T>(source, address);
  } else {
    if (A >= kind.ndim) return jet_entry<A - 1>(kind, source, basis, entry, address);
    const int derivative = entry.derivative[A], radius = derivative ? kind.radius : 0;
    T sum = 0, below = 0, centre = 0, above = 0;
    GH_NO_UNROLL
    for (int m = -radius; m <= radius; ++m) {
      const char* next = step_to<Index>(address, source.axes[A], entry.node[A] + m, source.mode);
      const T value = jet_entry<A - 1>(kind, source, basis, entry, next);
      sum += filter_tap(basis, derivative, m) * value;
      if (m == -1) below = value;
      if (m == 0) centre = value;
      if (m == 1) above = value;
    }
    return derivative ? repair_derivative(derivative, sum, {below, centre, above}) : centre;
  }
}

// Returns the interpolant at `point`, which is non-finite only if the linear one is. The basis must
// use only the cell's two nodes on each axis.
// `entry_at(entry)` gives an entry of the repaired jets.
template <class T, class Index, int Axes, class Kind, class EntryAt>
GH_INLINE T interpolate_beside_non_finite(Kind kind, const Source<Index, Axes>& source,
                                          const Basis<T>& basis, const char* channel,
                                          const Point<T, Index, Axes>& point, EntryAt entry_at) {
  const T linear = interpolate_linear(kind, source, channel, point);
  if (kind.multiplicity == 1 || !is_finite(linear)) return linear;
  Int64 entries = 1;
  for (int a = 0; a < kind.ndim; ++a) entries *= kind.terms;
  T sum = 0;
  GH_NO_UNROLL
  for (Int64 number = 0; number < entries; ++number) {
    JetEntry<Index, Axes> entry{};
    T weight = 1;
    Int64 digits = number, corner = 0;
    GH_UNROLL
    for (int a = 0; a < kind.ndim; ++a) {
      const int term = static_cast<int>(digits % kind.terms), step = term / kind.multiplicity;
      digits /= kind.terms;
      entry.node[a] = point.cell[a] + step;
      entry.derivative[a] = term % kind.multiplicity;
      corner |= Int64{step} << a;
      weight *= term_weight(basis, kind.terms, term, point.fraction[a]);
    }
    if (weight == 0 || corner_weight(kind, point, corner) == 0) continue;
    sum += weight * entry_at(entry);
  }
  // Differences of samples near the largest float can overflow.
  return is_finite(sum) ? sum : linear;
}

// The same, with each entry found from the samples.
template <class T, class Index, int Axes, class Kind>
GH_INLINE T interpolate_beside_non_finite(Kind kind, const Source<Index, Axes>& source,
                                          const Basis<T>& basis, const char* channel,
                                          const Point<T, Index, Axes>& point) {
  return interpolate_beside_non_finite(
      kind, source, basis, channel, point, [&](const JetEntry<Index, Axes>& entry) {
        return jet_entry<Axes - 1>(kind, source, basis, entry, channel);
      });
}

}  // namespace gh
