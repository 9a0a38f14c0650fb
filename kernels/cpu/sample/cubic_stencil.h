// The default job's inner loop: cubic Hermite in float32, on 256-bit vectors.
//
// In the *paired* layout the last two axes share their nodes: each holds (f, f_y, f_x, f_xy), so
// one load brings the whole 2-D jets of two neighbours along the last axis.
#pragma once

#include "stencils.h"

namespace gh::cpu {

#if defined(__AVX2__)

template <int D>
struct CubicWeights {
  float outer[D > 2 ? D - 2 : 1][4][8];
  // For each node of the second last axis, (value, slope) pairs in the order that unpacking gives.
  double pairs[2][8];
};

// Sums one row of the cell over the axes before the last two.
template <int A, int D>
GH_INLINE Vec<float> sum_planes(const char* from, const Strides<D>& strides,
                                const CubicWeights<D>& weights, int lane) {
  if constexpr (A == D - 2) {
    return load<Vec<float>>(from);
  } else {
    from = opaque(from);
    Vec<float> sum = weights.outer[A][0][lane] * sum_planes<A + 1>(from, strides, weights, lane);
#pragma GCC unroll 3
    for (int k = 1; k < 4; ++k) {
      sum += weights.outer[A][k][lane] *
             sum_planes<A + 1>(strides.step(from, A, k), strides, weights, lane);
    }
    return sum;
  }
}

template <int D>
void paired_cubic(const CpuJob<float>&, const BrickLayout& layout, const float* tables,
                  int channels, StagedPoints<float>& points) {
  using V = Vec<float>;
  const Strides<D> strides(layout, sizeof(float));
  const Int64 row_bytes = layout.cell_strides[D - 2] * Int64{sizeof(float)};
  for (int i = 0, count = points.count; i < count; i += 8) {
    alignas(kCacheLine) CubicWeights<D> weights;
    V last[4];
    for (int a = 0; a < D - 2; ++a) {
      cubic_weights(load<V>(points.fractions[a] + i), last);
      for (int k = 0; k < 4; ++k) store(weights.outer[a][k], last[k]);
    }
    cubic_weights(load<V>(points.fractions[D - 2] + i), last);
    for (int node = 0; node < 2; ++node) {
      store(weights.pairs[node], _mm256_unpacklo_ps(last[2 * node], last[2 * node + 1]));
      store(weights.pairs[node] + 4, _mm256_unpackhi_ps(last[2 * node], last[2 * node + 1]));
    }
    cubic_weights(load<V>(points.fractions[D - 1] + i), last);

    const float* table = tables;
    for (int c = 0; c < channels; ++c, table += layout.table_size) {
      keep_in_memory(weights);
      const auto point = [&](int p) __attribute__((always_inline)) {
        const char* cell = opaque(reinterpret_cast<const char*>(table + points.offsets[i + p]));
        const int pair = (p & 1) + (p & 2) * 2 + (p & 4) / 2;
        return sum_planes<0>(cell, strides, weights, p) *
                   (V)_mm256_broadcast_sd(&weights.pairs[0][pair]) +
               sum_planes<0>(cell + row_bytes, strides, weights, p) *
                   (V)_mm256_broadcast_sd(&weights.pairs[1][pair]);
      };
      // Adds neighbouring lanes, which leaves each point's four terms along the last axis.
      const auto two_points = [&](int p) __attribute__((always_inline)) {
        const V a = point(p), b = point(p + 1);
        return (V)_mm256_shuffle_ps(a, b, 0x88) + (V)_mm256_shuffle_ps(a, b, 0xdd);
      };
      V values[2], slopes[2];
#pragma GCC unroll 2
      for (int half = 0; half < 2; ++half) {
        const V a = two_points(4 * half), b = two_points(4 * half + 2);
        values[half] = _mm256_shuffle_ps(a, b, 0x88);
        slopes[half] = _mm256_shuffle_ps(a, b, 0xdd);
      }
      const auto lower = [](const V(&v)[2]) { return shuffle<Quads<float, false>, 8>(v[0], v[1]); };
      const auto upper = [](const V(&v)[2]) { return shuffle<Quads<float, true>, 8>(v[0], v[1]); };
      store(points.values[c] + i, (lower(values) * last[0] + lower(slopes) * last[1]) +
                                      (upper(values) * last[2] + upper(slopes) * last[3]));
    }
  }
}

#endif

}  // namespace gh::cpu
