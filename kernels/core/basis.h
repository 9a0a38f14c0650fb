// The interpolant along one axis: basis polynomials and derivative filters.
//
// A point combines `terms` numbers per axis: `multiplicity` derivatives at each of its nodes, node
// by node. Term k has the weight polynomials[k](t), with t the fraction of the cell. B-splines and
// orders 0 and 1 are the case of multiplicity 1. _math/basis.py computes the coefficients.
#pragma once

#include "scalar.h"

namespace gh {

constexpr int kMaxTerms = 6;
constexpr int kMaxMultiplicity = 3;
constexpr int kMaxRadius = 10;

// kClip interpolates nothing: it clamps the results that the output holds already.
enum Rule : int { kFiltered, kMonotone, kLabels, kClip };

template <class T>
struct Basis {
  T polynomials[kMaxTerms][kMaxTerms];          // [term][power of t]
  T filters[kMaxMultiplicity][kMaxRadius + 1];  // [derivative][distance from the node]
};

// A Kind has the members ndim, terms, multiplicity, radius and rule, and kAxes >= ndim. They are
// constants in CUDA kernels, and variables in the general CPU path.
template <class Kind>
GH_INLINE constexpr int node_count(Kind kind) {
  return kind.terms / kind.multiplicity;
}

// The samples per axis that a point depends on.
template <class Kind>
GH_INLINE constexpr int tap_count(Kind kind) {
  return node_count(kind) + 2 * kind.radius;
}

// The first of those samples lies this far below the point's cell.
template <class Kind>
GH_INLINE constexpr int taps_below(Kind kind) {
  return (node_count(kind) - 1) / 2 + kind.radius;
}

// A position this far outside the array depends on none of its samples.
template <class Kind>
GH_INLINE constexpr int reach_of(Kind kind) {
  return tap_count(kind) / 2 + 1;
}

// Bases with an odd number of terms have cells centred on the samples.
GH_INLINE constexpr double cell_shift(int terms) { return terms % 2 ? 0.5 : 0.0; }

template <class V>
struct CellPosition {
  V cell, fraction;  // the cell is a whole number
};

// From a position to its cell. `x` is folded, and has its cell_shift added.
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

template <class V, class T>
GH_INLINE V term_weight(const Basis<T>& basis, int terms, int term, V t) {
  V weight = basis.polynomials[term][terms - 1] - V{};
  GH_UNROLL
  for (int p = terms - 2; p >= 0; --p) weight = weight * t + basis.polynomials[term][p];
  return weight;
}

// The cubic Hermite polynomials, factored: the value's and the slope's weight at each node.
template <class V>
GH_INLINE void cubic_weights(V t, V* weights) {
  const V rest = 1 - t, both = t * rest;
  weights[1] = both * rest;
  weights[3] = weights[1] - both;
  const V slopes = weights[1] + weights[3];
  weights[0] = rest + slopes;
  weights[2] = t - slopes;
}

// The weight of the sample at `offset` from a node, in that node's derivative.
template <class T>
GH_INLINE T filter_tap(const Basis<T>& basis, int derivative, int offset) {
  const T tap = basis.filters[derivative][magnitude(offset)];
  return derivative == 1 && offset < 0 ? -tap : tap;
}

// The weight of sample `tap` once the filters are folded into the weights of the terms.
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

// A node's first or second derivative. `at(m)` is the sample m steps from the node.
template <int Derivative, int Radius, class T, class At>
GH_INLINE auto filter_line(const T* filter, At at) {
  const auto pair = [&](int m) {
    return Derivative == 1 ? at(m) - at(-m) : (at(m) - at(0)) + (at(-m) - at(0));
  };
  auto sum = filter[Radius] * pair(Radius);
  GH_UNROLL
  for (int m = Radius - 1; m >= 1; --m) sum += filter[m] * pair(m);
  return sum;
}

}  // namespace gh
