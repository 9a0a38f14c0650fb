// The layout of *jets*, each node's value and derivatives, and the functions with which kernels
// build and read them. In device memory, the jets of a box are [channel][plane][y][x][2-D jet].
//
// An image is one plane. In a volume, each node along the first axis has a plane for each of its
// derivatives along that axis. A 2-D jet is [y derivative][x derivative], padded to whole 128 bits.
//
// A *node* is a sample's place, and a *cell* the box between neighbouring nodes. Along one axis, a
// point is a weighted sum of its *terms*: the values and derivatives at the nodes around it. K
// holds constants: the number of axes, the *multiplicity* (how many numbers a sample has on one
// axis: its value and its derivatives), the *terms* (how many such numbers are weighted and summed
// on one axis to interpolate a point), and the radius of the derivative filters. A Basis holds the
// coefficients of the derivative filters, and of the polynomials that give each term's weight at a
// position.
#pragma once

#include "../../core/non_finite.h"
#include "../launch.cuh"

namespace gh::cuda {

// A box of the source's nodes.
template <class Index, int Axes>
struct NodeBox {
  Index first[Axes], count[Axes];

  // Whether it has all corners of a cell.
  GH_INLINE bool holds(const Index* cell) const {
    bool inside = true;
    GH_UNROLL
    for (int a = 0; a < Axes; ++a)
      inside &= cell[a] >= first[a] && cell[a] - first[a] <= count[a] - 2;
    return inside;
  }
};

// One node's 2-D jet, which is loaded and stored 128 bits at a time.
template <class T, int Multiplicity>
struct PlaneJet {
  static constexpr int kPerLoad = 16 / sizeof(T);
  static constexpr int kSize = (Multiplicity * Multiplicity + kPerLoad - 1) / kPerLoad * kPerLoad;
  T entries[kSize];

  // Returns the jet at an aligned address, in shared memory with `Shared` and otherwise in global.
  template <bool Shared = false>
  static GH_INLINE PlaneJet load(const T* from) {
    const auto fetch = [](const auto* address) { return Shared ? *address : __ldg(address); };
    PlaneJet jet;
    T* entries = jet.entries;
    GH_UNROLL
    for (int i = 0; i < kSize; i += kPerLoad) {
      if constexpr (sizeof(T) == 4) {
        const float4 quad = fetch(reinterpret_cast<const float4*>(from + i));
        entries[i] = quad.x, entries[i + 1] = quad.y;
        entries[i + 2] = quad.z, entries[i + 3] = quad.w;
      } else {
        const double2 pair = fetch(reinterpret_cast<const double2*>(from + i));
        entries[i] = pair.x, entries[i + 1] = pair.y;
      }
    }
    return jet;
  }

  // Writes the jet to an aligned address.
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

// Returns a replacement for `filtered`, a node's derivative of order `derivative` that a non-finite
// sample has spoilt. It uses the finite ones among the node's sample `centre` and its neighbours
// `below` and `above`. This rare path is not inlined.
template <class T>
GH_SIDE_PATH T repair_out_of_line(int derivative, T filtered, T below, T centre, T above) {
  return repair_derivative(derivative, filtered, {below, centre, above});
}

// Calls `emit(k, derivative k)` for a node's value and derivatives. `at(m)` returns the sample
// m steps from the node along the axis of differentiation.
template <class K, class T, class At, class Emit>
GH_INLINE void differentiate_node(const Basis<T>& basis, At at, Emit emit) {
  // Returns `filtered`, the filter's derivative k, repaired if it or the sample is not finite.
  const auto repaired = [&](int k, T filtered) {
    return is_finite(filtered + at(0)) ? filtered
                                       : repair_out_of_line(k, filtered, at(-1), at(0), at(1));
  };
  emit(0, at(0));
  emit(1, repaired(1, filter_line<1, K::radius>(basis.filters[1], at)));
  if constexpr (K::multiplicity == 3)
    emit(2, repaired(2, filter_line<2, K::radius>(basis.filters[2], at)));
}

// Writes the weights of a point's terms on one axis, as [node][derivative]. The point lies the
// fraction `t` of the way across its cell.
template <int Multiplicity, class T>
GH_INLINE void hermite_weights(const Basis<T>& basis, T t, T* weights) {
  if constexpr (Multiplicity == 2) {
    cubic_weights(t, weights);
  } else {
    GH_UNROLL
    for (int k = 0; k < 2 * Multiplicity; ++k)
      weights[k] = term_weight(basis, 2 * Multiplicity, k, t);
  }
}

// Returns the weighted sum of the jets at a cell's four corners in one plane. M is the
// multiplicity, and `jet_at(y, x)` loads the jet of a corner, with y and x each 0 or 1.
template <int M, class T, class JetAt>
GH_INLINE T sum_plane(const T* y_weights, const T* x_weights, JetAt jet_at) {
  T sum = 0;
  GH_UNROLL
  for (int y = 0; y < 2; ++y) {
    T rows[M] = {};
    GH_UNROLL
    for (int x = 0; x < 2; ++x) {
      const PlaneJet<T, M> jet = jet_at(y, x);
      GH_UNROLL
      for (int k = 0; k < M * M; ++k) rows[k / M] += x_weights[x * M + k % M] * jet.entries[k];
    }
    GH_UNROLL
    for (int k = 0; k < M; ++k) sum += y_weights[y * M + k] * rows[k];
  }
  return sum;
}

// Reads the jets of a box.
template <class T, class Index, class K>
class JetsInMemory {
 public:
  static constexpr int D = K::ndim, M = K::multiplicity;
  using Jet = PlaneJet<T, M>;

  GH_INLINE explicit JetsInMemory(const NodeBox<Index, D>& box)
      : box_(box),
        row_size_(box.count[D - 1] * Jet::kSize),
        plane_size_(box.count[D - 2] * row_size_) {}

  // Returns the number of elements in one channel's jets.
  GH_INLINE Index channel_size() const {
    return D == 2 ? plane_size_ : plane_size_ * box_.count[0] * M;
  }

  // Returns the offset of a cell's first jet within a channel, in elements.
  GH_INLINE Index offset_of(const Index* cell) const {
    Index offset = 0;
    GH_UNROLL
    for (int a = 0; a < D; ++a) {
      offset = offset * box_.count[a] + cell[a] - box_.first[a];
      if (a < D - 2) offset *= M;
    }
    return offset * Jet::kSize;
  }

  // Returns the interpolant at one point. `corner` is the first jet of the point's cell.
  GH_INLINE T sum(const T* corner, const T (&weights)[D][2 * M]) const {
    T value = 0;
    GH_UNROLL
    for (int k = 0; k < (D == 2 ? 1 : 2 * M); ++k) {
      const T plane = sum_plane<M>(weights[D - 2], weights[D - 1], [&](int y, int x) {
        return Jet::load(corner + (k * plane_size_ + y * row_size_) + x * Jet::kSize);
      });
      value += D == 2 ? plane : weights[0][k] * plane;
    }
    return value;
  }

  // Returns the same sum, and writes its derivative along each axis to `slopes`. `slope_weights`
  // are the derivatives of `weights` by the point's position.
  GH_INLINE T sum_with_slopes(const T* corner, const T (&weights)[D][2 * M],
                              const T (&slope_weights)[D][2 * M], T (&slopes)[D]) const {
    T value = 0;
    GH_UNROLL
    for (int a = 0; a < D; ++a) slopes[a] = 0;
    GH_UNROLL
    for (int k = 0; k < (D == 2 ? 1 : 2 * M); ++k) {
      T plane = 0, along_y = 0, along_x = 0;
      GH_UNROLL
      for (int y = 0; y < 2; ++y) {
        const T* row = corner + (k * plane_size_ + y * row_size_);
        const Jet pair[2] = {Jet::load(row), Jet::load(row + Jet::kSize)};
        GH_UNROLL
        for (int ky = 0; ky < M; ++ky) {
          T line = 0, line_slope = 0;
          GH_UNROLL
          for (int x = 0; x < 2 * M; ++x) {
            const T entry = pair[x / M].entries[ky * M + x % M];
            line += weights[D - 1][x] * entry;
            line_slope += slope_weights[D - 1][x] * entry;
          }
          plane += weights[D - 2][y * M + ky] * line;
          along_y += slope_weights[D - 2][y * M + ky] * line;
          along_x += weights[D - 2][y * M + ky] * line_slope;
        }
      }
      const T share = D == 2 ? 1 : weights[0][k];
      value += share * plane;
      slopes[D - 2] += share * along_y;
      slopes[D - 1] += share * along_x;
      if constexpr (D == 3) slopes[0] += slope_weights[0][k] * plane;
    }
    return value;
  }

  // Returns one number of the channel whose jets start at `first`.
  GH_INLINE T entry(const T* first, const JetEntry<Index, D>& wanted) const {
    const Index plane = D == 3 ? wanted.derivative[0] * plane_size_ : 0;
    const int within = wanted.derivative[D - 2] * M + wanted.derivative[D - 1];
    return first[offset_of(wanted.node) + plane + within];
  }

 private:
  const NodeBox<Index, D>& box_;
  const Index row_size_, plane_size_;
};

}  // namespace gh::cuda
