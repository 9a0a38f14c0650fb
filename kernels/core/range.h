// The least and the greatest of some finite samples, which bound the results of clipping and of
// monotone interpolation. A *node* is a sample's place on the grid.
#pragma once

#include "scalar.h"

namespace gh {

// V is T, or a vector of T.
template <class V>
struct Range {
  V low, high;
};

// Returns the range of no sample, which changes nothing when it is merged with another.
template <class T, class V = T>
GH_INLINE Range<V> empty_range() {
  return {V{} + largest_finite<T>(), V{} - largest_finite<T>()};
}

// Returns the range of one sample, which is empty if that is not finite.
template <class T, class V>
GH_INLINE Range<V> range_of(V sample) {
  const Range<V> empty = empty_range<T, V>();
  return {is_finite(sample) ? sample : empty.low, is_finite(sample) ? sample : empty.high};
}

// Returns the smallest range that holds both.
template <class V>
GH_INLINE Range<V> merge(const Range<V>& a, const Range<V>& b) {
  return {smaller(a.low, b.low), larger(a.high, b.high)};
}

// Returns the range of the 3^ndim samples around a node. `sample(step)` gives the one that is
// `step(a)` from the node along each axis a, and calls `step` once for each axis, in order.
template <class T, class Sample>
GH_INLINE Range<T> neighbourhood_range(int ndim, Sample sample) {
  Int64 count = 1;
  for (int a = 0; a < ndim; ++a) count *= 3;
  Range<T> range = empty_range<T>();
  GH_NO_UNROLL
  for (Int64 number = 0; number < count; ++number) {
    Int64 digits = number;
    range = merge(range, range_of<T>(sample([&](int) {
                    const int digit = static_cast<int>(digits % 3);
                    digits /= 3;
                    return digit - 1;
                  })));
  }
  return range;
}

}  // namespace gh
