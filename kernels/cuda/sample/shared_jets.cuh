// The cubic float32 jets of a small box, in shared memory. `Side` bounds its nodes on each axis.
#pragma once

#include "volume_jets.cuh"

namespace gh::cuda {

template <class Index, class K, int Side, int D = K::ndim>
class SharedJets;

// An image keeps each entry of the jets in a plane of its own, so that the samples and their y
// slopes serve as they are. Whole jets beside those would not fit in 48 KiB.
template <class Index, class K, int Side>
class SharedJets<Index, K, Side, 2> {
 public:
  static constexpr int R = K::radius, kPitch = Side + 2 * R;

  GH_INLINE explicit SharedJets(float* memory)
      : samples_(memory),
        y_slopes_(samples_ + kPitch * kPitch),
        x_slopes_(y_slopes_ + Side * kPitch),
        twists_(x_slopes_ + Side * Side) {}

  GH_INLINE void build(const Source<Index, 2>& source, const Basis<float>& basis,
                       const char* channel, const NodeBox<Index, 2>& box) {
    const int height = static_cast<int>(box.count[0]), width = static_cast<int>(box.count[1]);
    // A thread keeps its column, and so finds its place on that axis once.
    constexpr int kColumns = 64, kRows = kBlockThreads / kColumns;
    static_assert(kPitch <= kColumns);
    const int x = threadIdx.x % kColumns, first_row = threadIdx.x / kColumns;
    const char* column = step_to<Index>(channel, source.axes[1], box.first[1] + x - R, source.mode);
    const bool in_halo = x < width + 2 * R;
    GH_NO_UNROLL
    for (int y = first_row; in_halo && y < height + 2 * R; y += kRows) {
      GH_MARK(7);
      samples_[y * kPitch + x] = sample_at<float>(
          source, step_to<Index>(column, source.axes[0], box.first[0] + y - R, source.mode));
    }
    __syncthreads();
    GH_NO_UNROLL
    for (int y = first_row; in_halo && y < height; y += kRows) {
      GH_MARK(8);
      y_slopes_[y * kPitch + x] = slope<kPitch>(basis, samples_ + (y + R) * kPitch + x);
    }
    __syncthreads();
    GH_NO_UNROLL
    for (int y = first_row; x < width && y < height; y += kRows) {
      GH_MARK(9);
      x_slopes_[y * Side + x] = slope<1>(basis, samples_ + (y + R) * kPitch + R + x);
      twists_[y * Side + x] = slope<1>(basis, y_slopes_ + y * kPitch + R + x);
    }
    __syncthreads();
  }

  GH_INLINE float evaluate(const int* node, const float (&weights)[2][4]) const {
    const int wide = node[0] * kPitch + R + node[1], narrow = node[0] * Side + node[1];
    return sum_plane<2>(weights[0], weights[1], [&](int y, int x) {
      const int at = wide + y * kPitch + x, inner = narrow + y * Side + x;
      return PlaneJet<float, 2>{
          {samples_[R * kPitch + at], x_slopes_[inner], y_slopes_[at], twists_[inner]}};
    });
  }

 private:
  template <int Stride>
  static GH_INLINE float slope(const Basis<float>& basis, const float* node) {
    float result;
    differentiate_node<K>(
        basis, [&](int m) { return node[m * Stride]; }, [&](int, float value) { result = value; });
    return result;
  }

  float *samples_, *y_slopes_, *x_slopes_, *twists_;
};

// A volume has the layout of jets.cuh, and then the builder's scratch.
template <class Index, class K, int Side>
class SharedJets<Index, K, Side, 3> {
 public:
  using Jet = PlaneJet<float, 2>;

  GH_INLINE explicit SharedJets(float* memory) : jets_(memory) {}

  GH_INLINE void build(const Source<Index, 3>& source, const Basis<float>& basis,
                       const char* channel, const NodeBox<Index, 3>& box) {
    VolumeJets<float, Index, K, Side>::build(
        source, basis, channel, box, jet_at(2 * Side, 0, 0),
        [&](int z, int k, int y, int x, const Jet& jet) { jet.store(jet_at(2 * z + k, y, x)); });
  }

  GH_INLINE float evaluate(const int* node, const float (&weights)[3][4]) const {
    float value = 0;
    GH_UNROLL
    for (int k = 0; k < 4; ++k) {
      value += weights[0][k] * sum_plane<2>(weights[1], weights[2], [&](int y, int x) {
                 return Jet::load<true>(jet_at(2 * node[0] + k, node[1] + y, node[2] + x));
               });
    }
    return value;
  }

 private:
  GH_INLINE float* jet_at(int plane, int y, int x) const {
    return jets_ + ((plane * Side + y) * Side + x) * Jet::kSize;
  }

  float* jets_;
};

}  // namespace gh::cuda
