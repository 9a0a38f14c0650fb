// The interpolant along one axis, which every sampling kernel of both back ends builds on: its
// basis polynomials and its derivative filters. _math/basis.py computes their coefficients.
//
// A *node* is a sample's place, and a *cell* the interval between two nodes. A point combines
// `terms` numbers per axis: `multiplicity` derivatives at each of its nodes, node by node. Term k
// has the weight polynomials[k](t), with t the fraction of the cell. B-splines and orders 0 and 1
// are the case of multiplicity 1. Filters estimate the derivatives from the samples, so a point is
// also a weighted sum of plain samples, its *taps*.
//
// V is one number, or a SIMD vector with one in each lane.
#pragma once

#include "scalar.h"

namespace gh {

constexpr int kMaxTerms = 6;
constexpr int kMaxMultiplicity = 3;
constexpr int kMaxRadius = 10;

// How the samples around a point become a result. kClip interpolates nothing: it clamps the results
// that the output holds already. kFiltered is the weighted sum, kMonotone limits the slopes so that
// it cannot overshoot, and kLabels picks the label with the most weight.
enum Rule : int { kFiltered, kMonotone, kLabels, kClip };

// The coefficients of one interpolant, in the float type of the arithmetic.
template <class T>
struct Basis {
  T polynomials[kMaxTerms][kMaxTerms];          // [term][power of t]
  T filters[kMaxMultiplicity][kMaxRadius + 1];  // [derivative][distance from the node]
};

// Returns the number of nodes per axis whose terms a point combines. A Kind, here and below, has
// the members ndim, terms, multiplicity, radius (of the filters) and rule. They are constants in
// CUDA kernels, and variables in the general CPU path.
template <class Kind>
GH_INLINE constexpr int node_count(Kind kind) {
  return kind.terms / kind.multiplicity;
}

// Returns the number of samples per axis that a point depends on.
template <class Kind>
GH_INLINE constexpr int tap_count(Kind kind) {
  return node_count(kind) + 2 * kind.radius;
}

// Returns how far the first of those samples lies below the point's cell.
template <class Kind>
GH_INLINE constexpr int taps_below(Kind kind) {
  return (node_count(kind) - 1) / 2 + kind.radius;
}

// Returns how far outside the array a position must lie to depend on none of its samples.
template <class Kind>
GH_INLINE constexpr int reach_of(Kind kind) {
  return tap_count(kind) / 2 + 1;
}

// Returns what to add to a position before taking its floor. Bases with an odd number of terms have
// cells centred on the samples.
GH_INLINE constexpr double cell_shift(int terms) { return terms % 2 ? 0.5 : 0.0; }

template <class V>
struct CellPosition {
  V cell, fraction;  // the cell is a whole number
};

// Splits a position into its cell and its fraction of that. The boundary mode has been applied to
// `x`, and its cell_shift added.
template <class V>
GH_INLINE CellPosition<V> split_cell(V x) {
  const V cell = Floor<V>::of(x);
  return {cell, x - cell};
}

// Keeps a fraction below one half from becoming one half in float32. Labels need to know which
// sample is the nearest.
template <class V>
GH_INLINE V on_its_side_of_half(V fraction) {
  return fraction < 0.5f ? smaller(fraction, V{} + 0x1.fffffep-2f) : fraction;
}

// Returns the weight of one term at the fraction `t`.
template <class V, class T>
GH_INLINE V term_weight(const Basis<T>& basis, int terms, int term, V t) {
  V weight = basis.polynomials[term][terms - 1] - V{};
  GH_UNROLL
  for (int p = terms - 2; p >= 0; --p) weight = weight * t + basis.polynomials[term][p];
  return weight;
}

// Writes the four cubic Hermite polynomials at `t`: the value's and the slope's weight at each
// node.
template <class V>
GH_INLINE void cubic_weights(V t, V* weights) {
  const V rest = 1 - t, both = t * rest;
  weights[1] = both * rest;
  weights[3] = weights[1] - both;
  const V slopes = weights[1] + weights[3];
  weights[0] = rest + slopes;
  weights[2] = t - slopes;
}

// Returns the weight of the sample at `offset` from a node, in that node's derivative.
template <class T>
GH_INLINE T filter_tap(const Basis<T>& basis, int derivative, int offset) {
  const T tap = basis.filters[derivative][magnitude(offset)];
  return derivative == 1 && offset < 0 ? -tap : tap;
}

// Returns the weight of sample `tap`, with the filters multiplied into the weights of the terms.
template <class Kind, class T>
GH_INLINE T tap_weight(const Basis<T>& basis, Kind kind, const T* term_weights, int tap) {
  T weight = 0;
  GH_UNROLL
  for (int node = 0; node < node_count(kind); ++node) {
    const int offset = tap - kind.radius - node;
    if (magnitude(offset) > kind.radius) continue;
    GH_UNROLL
    for (int derivative = 0; derivative < kind.multiplicity; ++derivative) {
      weight += term_weights[node * kind.multiplicity + derivative] *
                filter_tap(basis, derivative, offset);
    }
  }
  return weight;
}

// Returns a node's first or second derivative. `at(m)` is the sample m steps from the node.
template <int Derivative, int Radius, class T, class At>
GH_INLINE auto filter_line(const T* filter, At at) {
  // Returns the difference that filter[m] weighs, from the samples m steps to either side.
  const auto pair = [&](int m) {
    return Derivative == 1 ? at(m) - at(-m) : (at(m) - at(0)) + (at(-m) - at(0));
  };
  auto sum = filter[Radius] * pair(Radius);
  GH_UNROLL
  for (int m = Radius - 1; m >= 1; --m) sum += filter[m] * pair(m);
  return sum;
}

}  // namespace gh
