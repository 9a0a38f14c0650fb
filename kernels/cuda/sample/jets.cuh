// The jets of a slab in device memory: [channel][plane][y][x][2-D jet].
//
// An image is one plane. In a volume, each node along the first axis has a plane for each of its
// derivatives along that axis. A 2-D jet is [y derivative][x derivative], padded to whole 128 bits.
#pragma once

#include "../../core/job.h"
#include "../../core/neighbours.h"
#include "../launch.cuh"

namespace gh::cuda {

template <class Index, int Axes>
struct NodeBox {
  Index first[Axes], count[Axes];
};

template <class T, int Multiplicity>
struct PlaneJet {
  static constexpr int kPerLoad = 16 / sizeof(T);
  static constexpr int kSize = (Multiplicity * Multiplicity + kPerLoad - 1) / kPerLoad * kPerLoad;
  T entries[kSize];

  GH_INLINE void load(const T* from) {
    GH_UNROLL
    for (int i = 0; i < kSize; i += kPerLoad) {
      if constexpr (sizeof(T) == 4) {
        const float4 quad = __ldg(reinterpret_cast<const float4*>(from + i));
        entries[i] = quad.x, entries[i + 1] = quad.y;
        entries[i + 2] = quad.z, entries[i + 3] = quad.w;
      } else {
        const double2 pair = __ldg(reinterpret_cast<const double2*>(from + i));
        entries[i] = pair.x, entries[i + 1] = pair.y;
      }
    }
  }

  GH_INLINE void store(T* to) const {
    GH_UNROLL
    for (int i = 0; i < kSize; i += kPerLoad) {
      if constexpr (sizeof(T) == 4) {
        *reinterpret_cast<float4*>(to + i) = {entries[i], entries[i + 1], entries[i + 2],
                                              entries[i + 3]};
      } else {
        *reinterpret_cast<double2*>(to + i) = {entries[i], entries[i + 1]};
      }
    }
  }
};

// Calls `emit(k, derivative k)` for a node's value and derivatives. `at(m)` is m samples away.
template <class K, class T, class At, class Emit>
GH_INLINE void differentiate_node(const Basis<T>& basis, At at, Emit emit) {
  const auto mended = [&](int k, T filtered) {
    return is_finite(filtered + at(0)) ? filtered
                                       : mend_derivative(k, filtered, {at(-1), at(0), at(1)});
  };
  emit(0, at(0));
  emit(1, mended(1, filter_line<1, K::radius>(basis.filters[1], at)));
  if constexpr (K::multiplicity == 3)
    emit(2, mended(2, filter_line<2, K::radius>(basis.filters[2], at)));
}

// Whether samples [first, first + count) of an axis lie in memory as they are, with no boundary.
template <class Index>
GH_INLINE bool is_interior(const Axis<Index>& axis, Index first, int count) {
  return first >= axis.start &&
         first + count <= smaller<Index>(axis.length, axis.start + axis.stored);
}

}  // namespace gh::cuda
