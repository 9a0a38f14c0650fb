// The kernel of one separable *pass*, which resamples an array along one axis from a table of
// weights, with one thread for each output element. _backends/cuda/passes.py launches it, and
// orders the axes, channels included, so that neighbouring threads write side by side.
//
// Output i of the axis is the sum of `width` samples, nodes[first[i] + tap], each times its weight.
// The index kFill stands for `cval`, the constant outside the source.
#include "../core/boundary.h"
#include "../core/elements.h"
#include "launch.cuh"

namespace gh::cuda {

template <class T, class Index, int Axes>
struct SeparablePass {
  struct Parameters {
    const char* source;
    char* output;
    const Index *first, *nodes;
    const T* weights;     // [tap][output], so that a warp reads them coalesced
    int* met_non_finite;  // may be null
    Tiles<Index, Axes> tiles;
    Index shape[Axes], source_strides[Axes], output_strides[Axes];
    Index table_strides[Axes];  // 1 on the axis of the pass, and 0 on the others
    Index length, tap_stride;   // of the axis of the pass, whose source stride above is 0
    T cval;
    int width, source_dtype, output_dtype;
    int spreads_non_finite;  // a non-finite sample counts even without weight, as in SciPy
  };

  // Writes this thread's outputs, and sets `met_non_finite` if it reads NaN or infinity. A sum of
  // finite samples that overflows is formed again at a smaller scale, and saturates.
  static GH_INLINE void run(const Parameters& p) {
    for_each_element(p.tiles, p.shape, [&](const Index* index, Index) {
      Index from = 0, to = 0, i = 0;
      GH_UNROLL
      for (int j = 0; j < Axes; ++j) {
        from += index[j] * p.source_strides[j];
        to += index[j] * p.output_strides[j];
        i += index[j] * p.table_strides[j];
      }
      const Index* nodes = p.nodes + p.first[i];
      T nan_probe = 0;
      // Returns the output times `scale`, and makes nan_probe NaN if a sample is not finite.
      const auto weighted_sum = [&](T scale) {
        T sum = 0;
        for (int tap = 0; tap < p.width; ++tap) {
          const Index node = nodes[tap];
          const T weight = p.weights[tap * p.length + i] * scale;
          const char* address = p.source + from + node * p.tap_stride;
          const T sample = node == kFill ? p.cval : read<T>(address, p.source_dtype);
          nan_probe += sample - sample;
          if (weight != 0 || p.spreads_non_finite) sum += weight * sample;
        }
        return sum;
      };
      T sum = weighted_sum(1);
      const bool overflows = !is_finite(sum) && nan_probe == 0;
      if (overflows) sum = scaled_back<T>(weighted_sum(1 / kHeadroom), kHeadroom);
      if (nan_probe != 0 && p.met_non_finite) *p.met_non_finite = 1;
      write(p.output + to, p.output_dtype, sum);
    });
  }
};

}  // namespace gh::cuda
