// Indices into arrays with any number of axes, for the CPU's general loops.
#pragma once

#include "../core/scalar.h"

namespace gh::cpu {

constexpr int kMaxAxes = 32;

// Splits a number in C order into an index over the first `ndim` axes of `shape`.
inline void unravel(Int64 flat, const Int64* shape, int ndim, Int64* index) {
  for (int a = ndim - 1; a > 0; --a) {
    index[a] = flat % shape[a];
    flat /= shape[a];
  }
  if (ndim > 0) index[0] = flat;
}

// Moves an index on to the next in C order.
inline void advance(Int64* index, const Int64* shape, int ndim) {
  for (int a = ndim - 1; ++index[a] == shape[a] && a > 0; --a) index[a] = 0;
}

}  // namespace gh::cpu
