// Derivatives from a node's two neighbours on one axis, at any spacing. Both back ends use them for
// monotone slopes, and wherever a longer filter has met NaN or infinity.
//
// A *node* is a sample's place, and a *chord* is the slope of the line to a neighbour. V is one
// number, or a SIMD vector with one in each lane.
#pragma once

#include "scalar.h"

namespace gh {

// A node's sample, the samples on either side, and the gaps to those. With the default gaps, the
// compiler removes all arithmetic on them.
template <class V>
struct Neighbours {
  V below, centre, above;
  V gap_below = V{} + 1, gap_above = V{} + 1;

  // These return the chords to the two neighbours, and the distance between those neighbours.
  GH_INLINE V lower_chord() const { return (centre - below) / gap_below; }
  GH_INLINE V upper_chord() const { return (above - centre) / gap_above; }
  GH_INLINE V span() const { return gap_below + gap_above; }
};

// Returns `filtered` if it is finite, and otherwise the derivative from the finite ones among the
// node's two neighbours. That keeps a non-finite sample from spreading. The result is non-finite
// just where the node itself is, so the next axis sees the same non-finite samples. `derivative` is
// the order, 1 or 2, and `filtered` is the longer filter's estimate.
template <class V>
GH_INLINE V repair_derivative(int derivative, V filtered, const Neighbours<V>& node) {
  const V zero{}, lower = node.lower_chord(), upper = node.upper_chord();
  const V two_sided = derivative == 1
                          ? (lower * node.gap_above + upper * node.gap_below) / node.span()
                          : (upper - lower) / (node.span() / 2);
  const V one_sided = is_finite(lower) ? lower : is_finite(upper) ? upper : zero;
  const V fallback = is_finite(two_sided) ? two_sided : derivative == 1 ? one_sided : zero;
  return (is_finite(filtered) ? filtered : fallback) + (node.centre - node.centre);
}

// Returns PCHIP's slope: a harmonic mean of the two chords, or 0 at an extremum. It is one-sided
// beside a non-finite sample.
template <class V>
GH_INLINE V limited_slope(const Neighbours<V>& node) {
  const V zero{}, lower = node.lower_chord(), upper = node.upper_chord();
  const V lower_weight = 2 * (node.span() + node.gap_above) / (3 * node.span());
  const V upper_weight = 2 * (node.span() + node.gap_below) / (3 * node.span());
  const auto same_sign = (lower > 0 && upper > 0) || (lower < 0 && upper < 0);
  const V mean =
      same_sign ? lower * (2 * (upper / (upper_weight * lower + lower_weight * upper))) : zero;
  return repair_derivative(1, is_finite(lower + upper) ? mean : lower + upper, node);
}

}  // namespace gh
