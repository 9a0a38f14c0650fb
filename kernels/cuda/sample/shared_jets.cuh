// The cubic float32 *jets* (each node's value and derivatives) of a small box, which
// evaluate_fused.cu builds and reads in shared memory. `Side` bounds the box's nodes on each axis.
// A *twist* is the mixed derivative along y and x.
//
// A point's four weights on an axis are for the value and the slope at each end of its cell. A
// *node* is a sample's place, and a *cell* the box between neighbouring nodes. K holds constants:
// the number of axes, the *multiplicity* (how many numbers a sample has on one axis: its value and
// its derivatives), the *terms* (how many such numbers are weighted and summed on one axis to
// interpolate a point), and the radius of the derivative filters. A Basis holds the coefficients of
// the derivative filters, and of the polynomials that give each term's weight at a position. The
// *halo* is the margin of samples that the derivative filters read around the part being built.
// GH_MARK only labels code for bench/kernels.py to count, and otherwise compiles to nothing.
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
  // Rows have odd lengths, so that threads which walk along different rows meet in no bank.
  static constexpr int R = K::radius, kWithHalo = Side + 2 * R;
  static constexpr int kPitch = kWithHalo + 1, kInnerPitch = Side + 1;
  static constexpr int kColumns = 64, kRows = kBlockThreads / kColumns;
  static_assert(kWithHalo <= kColumns && Side % 6 == 0);

  GH_INLINE explicit SharedJets(float* memory)
      : samples_(memory),
        y_slopes_(samples_ + kWithHalo * kPitch),
        x_slopes_(y_slopes_ + Side * kPitch),
        twists_(x_slopes_ + Side * kInnerPitch) {}

  // Builds the jets quickly, for finite float32 samples away from the boundary, and otherwise
  // returns false. Each thread slides a window along a stretch of a line, and so loads each sample
  // once. `met_non_finite` is a flag in shared memory, which the caller clears for each tile and
  // this sets at a NaN or an infinity.
  GH_INLINE bool build_interior(const Source<Index, 2>& source, const Basis<float>& basis,
                                const char* channel, const NodeBox<Index, 2>& box,
                                int& met_non_finite) {
    constexpr int kDown = Side / 3, kAcross = Side / 2;
    const Axis<Index>&rows = source.axes[0], &columns = source.axes[1];
    const int height = static_cast<int>(box.count[0]), width = static_cast<int>(box.count[1]);
    const Index top = box.first[0] - R, left = box.first[1] - R;
    if (source.dtype != kFloat32 || !is_interior(columns, left, width + 2 * R) ||
        !is_interior(rows, top, (height + kDown - 1) / kDown * kDown + 2 * R)) {
      return false;
    }
    const int x = threadIdx.x % kColumns, y = threadIdx.x / kColumns * kDown;
    if (x < width + 2 * R && y < height) {
      GH_MARK(11);
      const char* from = channel + ((top + y - rows.start) * rows.stride +
                                    (left + x - columns.start) * columns.stride);
      float window[kDown + 2 * R], total = 0;
      GH_UNROLL
      for (int i = 0; i < kDown + 2 * R; ++i, from += rows.stride) {
        window[i] = __ldg(reinterpret_cast<const float*>(from));
      }
      GH_UNROLL
      for (int i = 0; i < kDown; ++i) {
        const float slope = window_slope(basis, window + i);
        samples_[(y + i + R) * kPitch + x] = window[i + R];
        y_slopes_[(y + i) * kPitch + x] = slope;
        // Two neighbouring slopes see every sample within the radius of either.
        if (i % (2 * R) < 2 || i >= kDown - 2) total += slope;
      }
      if (!is_finite(total)) met_non_finite = 1;
    }
    __syncthreads();
    if (met_non_finite) return false;

    // The samples' rows and the slopes' rows, each in two halves.
    const int line = threadIdx.x % (2 * height), start = threadIdx.x / (2 * height) * kAcross;
    if (start < width) {
      GH_MARK(12);
      const bool of_slopes = line >= height;
      const int row = of_slopes ? line - height : line;
      const float* from = (of_slopes ? y_slopes_ : samples_ + R * kPitch) + row * kPitch + start;
      float* to = (of_slopes ? twists_ : x_slopes_) + row * kInnerPitch + start;
      float window[kAcross + 2 * R];
      GH_UNROLL
      for (int i = 0; i < kAcross + 2 * R; ++i) window[i] = from[i];
      GH_UNROLL
      for (int i = 0; i < kAcross; ++i) to[i] = window_slope(basis, window + i);
    }
    __syncthreads();
    return true;
  }

  // Builds the jets of any box. All threads of the block must call it.
  GH_INLINE void build(const Source<Index, 2>& source, const Basis<float>& basis,
                       const char* channel, const NodeBox<Index, 2>& box) {
    const int height = static_cast<int>(box.count[0]), width = static_cast<int>(box.count[1]);
    // A thread keeps its column, and so finds its place on that axis once.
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
      x_slopes_[y * kInnerPitch + x] = slope<1>(basis, samples_ + (y + R) * kPitch + R + x);
      twists_[y * kInnerPitch + x] = slope<1>(basis, y_slopes_ + y * kPitch + R + x);
    }
    __syncthreads();
  }

  // Returns the interpolant in the cell whose first node, within the box, is `node`.
  GH_INLINE float evaluate(const int* node, const float (&weights)[2][4]) const {
    const int wide = node[0] * kPitch + R + node[1], narrow = node[0] * kInnerPitch + node[1];
    return sum_plane<2>(weights[0], weights[1], [&](int y, int x) {
      const int at = wide + y * kPitch + x, inner = narrow + y * kInnerPitch + x;
      return PlaneJet<float, 2>{
          {samples_[R * kPitch + at], x_slopes_[inner], y_slopes_[at], twists_[inner]}};
    });
  }

 private:
  // Returns the slope at the middle of a window that starts at `first`.
  static GH_INLINE float window_slope(const Basis<float>& basis, const float* first) {
    return filter_line<1, R>(basis.filters[1], [&](int m) { return first[R + m]; });
  }

  // Returns a node's slope along the axis whose samples are `Stride` apart. Unlike window_slope, it
  // repairs a slope that a non-finite neighbour has reached.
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

  // `memory` is the block's shared memory.
  GH_INLINE explicit SharedJets(float* memory) : jets_(memory) {}

  // Builds the jets of any box. All threads of the block must call it.
  GH_INLINE void build(const Source<Index, 3>& source, const Basis<float>& basis,
                       const char* channel, const NodeBox<Index, 3>& box) {
    VolumeJets<float, Index, K, Side>::build(
        source, basis, channel, box, jet_at(2 * Side, 0, 0),
        [&](int z, int k, int y, int x, const Jet& jet) { jet.store(jet_at(2 * z + k, y, x)); });
  }

  // Returns the interpolant in the cell whose first node, within the box, is `node`.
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
  // Returns the address of a 2-D jet. Node z has its values in plane 2 z, and its z slopes in the
  // next.
  GH_INLINE float* jet_at(int plane, int y, int x) const {
    return jets_ + ((plane * Side + y) * Side + x) * Jet::kSize;
  }

  float* jets_;
};

}  // namespace gh::cuda
