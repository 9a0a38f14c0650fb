// The inner loops of the default job, cubic Hermite in float32, on AVX2: for sampling, for its
// transpose, and for slopes. They read a brick's table of *jets*, the values and derivatives at its
// nodes. A *node* is a sample's place on the grid.
//
// In the *paired* layout the last two axes share their nodes: each holds (f, f_y, f_x, f_xy), so
// one load brings the whole 2-D jets of two neighbours along the last axis.
//
// A *brick* is a cache-sized box of the source, and D is its number of axes. On each axis a point
// weighs four *terms*: the value and the slope at both ends of its cell. The *transpose* adds
// values to the table with those weights. To *stage* points is to gather a few hundred into dense
// arrays: each one's offset in the brick's table, and its fraction of its cell on each axis.
#pragma once

#include "stencils.h"

namespace gh::cpu {

#if defined(__AVX2__)

// The weights of eight points, on all axes but the last.
template <int D>
struct CubicWeights {
  float outer[D > 2 ? D - 2 : 1][4][8];
  // For each node of the second last axis, (value, slope) pairs in the order that unpacking gives.
  double pairs[2][8];

  // Stores the weights of the four terms along `axis`, which must not be the last axis.
  GH_INLINE void set(int axis, const Vec<float> (&weights)[4]) {
    for (int k = 0; k < 4 && axis < D - 2; ++k) store(outer[axis][k], weights[k]);
    for (int node = 0; node < 2 && axis == D - 2; ++node) {
      store(pairs[node], _mm256_unpacklo_ps(weights[2 * node], weights[2 * node + 1]));
      store(pairs[node] + 4, _mm256_unpackhi_ps(weights[2 * node], weights[2 * node + 1]));
    }
  }

  // Returns point p's (value, slope) weights at one node of the second last axis, repeated four
  // times. The index undoes the order in which `set` unpacked the points.
  GH_INLINE Vec<float> pair(int node, int p) const {
    return _mm256_castpd_ps(_mm256_broadcast_sd(&pairs[node][(p & 1) + (p & 2) * 2 + (p & 4) / 2]));
  }
};

// Writes the derivatives of `cubic_weights` by t.
GH_INLINE void cubic_slope_weights(Vec<float> t, Vec<float> (&weights)[4]) {
  const Vec<float> u = 1 - t;
  weights[2] = 6 * t * u;
  weights[0] = -weights[2];
  weights[1] = u * (1 - 3 * t);
  weights[3] = t * (3 * t - 2);
}

// `point(p)` gives eight terms that pair up. Adding the pairs leaves four terms along the last
// axis, and this returns those with a point in each lane.
template <class Point>
GH_INLINE void terms_of_last_axis(Point point, Vec<float> (&terms)[4]) {
  using V = Vec<float>;
  // Returns the sums of the pairs of points p and p + 1.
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
  terms[0] = shuffle<Quads<float, false>, 8>(values[0], values[1]);
  terms[1] = shuffle<Quads<float, false>, 8>(slopes[0], slopes[1]);
  terms[2] = shuffle<Quads<float, true>, 8>(values[0], values[1]);
  terms[3] = shuffle<Quads<float, true>, 8>(slopes[0], slopes[1]);
}

// Returns the sum of four terms times their weights, with a point in each lane.
GH_INLINE Vec<float> weighted(const Vec<float> (&terms)[4], const Vec<float> (&weights)[4]) {
  return (terms[0] * weights[0] + terms[1] * weights[1]) +
         (terms[2] * weights[2] + terms[3] * weights[3]);
}

// Returns the jets of two neighbours along the last axis, summed with their weights over axis A and
// the later ones but the last two. `from` is their first address, and `lane` is the point's number
// among the eight in `weights`.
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

// The Stencil for the paired layout: fills the staged points' values, eight points at a time.
template <int D>
void paired_cubic(const CpuJob<float>&, const BrickLayout& layout, const float* tables,
                  int channels, StagedPoints<float>& points) {
  using V = Vec<float>;
  const Strides<D> strides(layout, sizeof(float));
  const Int64 row_bytes = layout.cell_strides[D - 2] * Int64{sizeof(float)};
  for (int i = 0, count = points.count; i < count; i += 8) {
    alignas(kCacheLine) CubicWeights<D> weights;
    V last[4];
    for (int a = 0; a < D; ++a) {
      cubic_weights(load<V>(points.fractions[a] + i), last);
      if (a < D - 1) weights.set(a, last);
    }
    const float* table = tables;
    for (int c = 0; c < channels; ++c, table += layout.table_size) {
      keep_in_memory(weights);
      // Returns point p's eight terms, weighted along all axes but the last.
      const auto point = [&](int p) __attribute__((always_inline)) {
        const char* cell = opaque(reinterpret_cast<const char*>(table + points.offsets[i + p]));
        return sum_planes<0>(cell, strides, weights, p) * weights.pair(0, p) +
               sum_planes<0>(cell + row_bytes, strides, weights, p) * weights.pair(1, p);
      };
      V terms[4];
      terms_of_last_axis(point, terms);
      store(points.values[c] + i, weighted(terms, last));
    }
  }
}

// Adds each point's value to the jets of its cell: the transpose, for two or three axes.
//
// Neighbours overlap in the table by half a vector, and a load of such a half stalls until the
// store before it is done. So this takes every eighth point in turn.
template <int D>
void paired_cubic_push(const BrickLayout& layout, float* tables, int channels,
                       const StagedPoints<float>& points) {
  using V = Vec<float>;
  constexpr int kBlocks = divide_up(StagedPoints<float>::kCapacity, 8);
  struct Block {
    CubicWeights<D> weights;
    V along_x[8];  // each point's four, each twice
  } blocks[kBlocks];
  const int count = points.count;
  for (int i = 0; i < count; i += 8) {
    Block& block = blocks[i / 8];
    V last[4];
    for (int a = 0; a < D; ++a) {
      cubic_weights(load<V>(points.fractions[a] + i), last);
      if (a < D - 1) block.weights.set(a, last);
    }
    transpose_quads<float>(last);
    for (int p = 0; p < 4; ++p) {
      block.along_x[p] = __builtin_shufflevector(last[p], last[p], 0, 0, 1, 1, 2, 2, 3, 3);
      block.along_x[p + 4] = __builtin_shufflevector(last[p], last[p], 4, 4, 5, 5, 6, 6, 7, 7);
    }
  }
  const Strides<D> strides(layout, sizeof(float));
  const Int64 row_bytes = layout.cell_strides[D - 2] * Int64{sizeof(float)};
  for (int c = 0; c < channels; ++c, tables += layout.table_size) {
    for (int p = 0; p < 8; ++p) {
      const Block* block = blocks;
      for (int i = p; i < count; i += 8, ++block) {
        const V along_x = block->along_x[p] * points.values[c][i];
        const V near = along_x * block->weights.pair(0, p),
                far = along_x * block->weights.pair(1, p);
        const char* cell = reinterpret_cast<const char*>(tables + points.offsets[i]);
#pragma GCC unroll 4
        for (int z = 0; z < (D == 3 ? 4 : 1); ++z) {
          const float share = D == 3 ? block->weights.outer[0][z][p] : 1;
          char* to = const_cast<char*>(strides.step(cell, 0, z));
          store(to, load<V>(to) + share * near);
          store(to + row_bytes, load<V>(to + row_bytes) + share * far);
        }
      }
    }
  }
}

// Writes one channel's values, for two or three axes, and from the same loads its derivative along
// each, as [axis][point].
template <int D>
void paired_cubic_with_slopes(const BrickLayout& layout, const float* table,
                              const StagedPoints<float>& points, float* values,
                              float (*slopes)[StagedPoints<float>::kCapacity]) {
  using V = Vec<float>;
  const Strides<D> strides(layout, sizeof(float));
  const Int64 row_bytes = layout.cell_strides[D - 2] * Int64{sizeof(float)};
  for (int i = 0, count = points.count; i < count; i += 8) {
    alignas(kCacheLine) CubicWeights<D> plain, sloped;
    V along_x[4], sloped_x[4];
    for (int a = 0; a < D; ++a) {
      const V t = load<V>(points.fractions[a] + i);
      cubic_weights(t, along_x);
      cubic_slope_weights(t, sloped_x);
      if (a < D - 1) plain.set(a, along_x), sloped.set(a, sloped_x);
    }
    keep_in_memory(plain), keep_in_memory(sloped);
    // Each point's eight terms, for the value and for the slopes along all axes but the last.
    V terms[D][8];
#pragma GCC unroll 8
    for (int p = 0; p < 8; ++p) {
      const char* cell = opaque(reinterpret_cast<const char*>(table + points.offsets[i + p]));
      const V near = sum_planes<0>(cell, strides, plain, p),
              far = sum_planes<0>(cell + row_bytes, strides, plain, p);
      terms[D - 1][p] = near * plain.pair(0, p) + far * plain.pair(1, p);
      terms[D - 2][p] = near * sloped.pair(0, p) + far * sloped.pair(1, p);
      if constexpr (D == 3) {
        terms[0][p] = sum_planes<0>(cell, strides, sloped, p) * plain.pair(0, p) +
                      sum_planes<0>(cell + row_bytes, strides, sloped, p) * plain.pair(1, p);
      }
    }
#pragma GCC unroll 3
    for (int a = 0; a < D; ++a) {
      V last[4];
      terms_of_last_axis([&](int p) { return terms[a][p]; }, last);
      store(slopes[a] + i, weighted(last, a == D - 1 ? sloped_x : along_x));
      if (a == D - 1) store(values + i, weighted(last, along_x));
    }
  }
}

#endif

}  // namespace gh::cpu
