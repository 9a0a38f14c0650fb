// The kernel that differentiates a volume along its first axis, which _backends/cuda/builders.py
// launches for quintics. convolve_planes.cu then does the other two axes.
//
// A thread slides down a strip of nodes with the samples in registers, and neighbouring threads
// take neighbouring columns, so every load and store is coalesced. The planes that come out have
// their halo in y and x filled in, which leaves no boundary for the next kernel. A *node* is a
// sample's place on the grid.
//
// K holds constants: the number of axes, the *multiplicity* (how many numbers a sample has on one
// axis: its value and its derivatives), the *terms* (how many such numbers are weighted and summed
// on one axis to interpolate a point), and the radius of the derivative filters. A Basis holds the
// coefficients of the derivative filters, and of the polynomials that give each term's weight at a
// position. The *halo* is the margin of samples that the derivative filters read around the part
// being built.
#include "jets.cuh"

namespace gh::cuda {

template <class T, class Index, class K>
struct ConvolveDepth {
  static constexpr int kStrip = 8, kWindow = kStrip + 2 * K::radius;

  struct Parameters {
    Source<Index, 3> source;
    Basis<T> basis;
    NodeBox<Index, 3> box;
    T* planes;       // [channel][node][derivative][y with halo][x with halo]
    Index shape[4];  // channels, strips, y with halo, x with halo
    Tiles<Index, 4> tiles;
  };

  // Writes the values and derivatives of this thread's strip of nodes to `planes`.
  static GH_INLINE void run(const Parameters& p) {
    for_each_element(p.tiles, p.shape, [&](const Index* index, Index) {
      const auto& source = p.source;
      const Axis<Index>& depth = source.axes[0];
      const char* column = source.data + index[0] * source.channel_stride;
      GH_UNROLL
      for (int a = 1; a < 3; ++a) {
        column = step_to<Index>(column, source.axes[a], p.box.first[a] + index[a + 1] - K::radius,
                                source.mode);
      }
      const Index node = index[1] * kStrip, first = p.box.first[0] + node - K::radius;
      T window[kWindow] = {};
      if (column && source.dtype == kDtypeOf<T> && is_interior(depth, first, kWindow)) {
        column += (first - depth.start) * depth.stride;
        GH_UNROLL
        for (int i = 0; i < kWindow; ++i) {
          window[i] = __ldg(reinterpret_cast<const T*>(column + i * depth.stride));
        }
      } else {
        // Shifting the window keeps it in registers without unrolling the conversions.
        GH_NO_UNROLL
        for (int i = 0; i < kWindow; ++i) {
          GH_UNROLL
          for (int j = 1; j < kWindow; ++j) window[j - 1] = window[j];
          window[kWindow - 1] =
              sample_at<T>(source, step_to<Index>(column, depth, first + i, source.mode));
        }
      }
      const Index plane = p.shape[2] * p.shape[3];
      T* to = p.planes + (index[0] * p.box.count[0] + node) * K::multiplicity * plane +
              index[2] * p.shape[3] + index[3];
      GH_UNROLL
      for (int i = 0; i < kStrip; ++i) {
        if (node + i >= p.box.count[0]) break;
        differentiate_node<K>(
            p.basis, [&](int m) { return window[i + K::radius + m]; },
            [&](int k, T value) { to[(i * K::multiplicity + k) * plane] = value; });
      }
    });
  }
};

}  // namespace gh::cuda
