// Weighted sums of whole rows in SIMD. This is the inner loop that passes/passes.cpp,
// batch/push.cpp and sample/cell_tree.cpp share.
#pragma once

#include "constants.h"
#include "simd.h"

namespace gh::cpu {

// One row of a sum, and its weight.
template <class T>
struct RowTerm {
  const T* from;
  T weight;
};

// Writes the weighted sum of `count` rows to `to`, or with `Adds` adds it. It takes `size`
// elements, a whole number of vectors, from `offset` on in each row.
template <bool Adds, class T>
GH_INLINE void combine(const RowTerm<T>* terms, Int64 count, Int64 offset, Int64 size, T* to) {
  constexpr int L = kLanes<T>;
  Int64 i = 0;
  // Advances `i` by blocks of so many vectors while they fit. A block's sums stay in registers.
  const auto blocks_of = [&](auto vectors) __attribute__((always_inline)) {
    constexpr int kVectors = vectors();
    for (; i + kVectors * L <= size; i += kVectors * L) {
      Vec<T> sums[kVectors] = {};
      for (int v = 0; v < kVectors && Adds; ++v) sums[v] = load<Vec<T>>(to + i + v * L);
      for (const RowTerm<T>* term = terms; term != terms + count; ++term) {
#pragma GCC unroll 8
        for (int v = 0; v < kVectors; ++v)
          sums[v] += term->weight * load<Vec<T>>(term->from + offset + i + v * L);
      }
#pragma GCC unroll 8
      for (int v = 0; v < kVectors; ++v) store(to + i + v * L, sums[v]);
    }
  };
  blocks_of(Constant<8>{});
  blocks_of(Constant<3>{});
  blocks_of(Constant<1>{});
}

}  // namespace gh::cpu
