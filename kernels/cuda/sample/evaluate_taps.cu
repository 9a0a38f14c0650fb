// One thread per output voxel reads the source directly: for few points, for bases without
// derivatives, for labels and monotone slopes, and for any number of axes.
#include "points.cuh"

namespace gh::cuda {

template <class T, class Index, class K, int OutputAxes>
struct EvaluateTaps {
  struct Parameters {
    Job<T, Index, K::ndim, OutputAxes> job;
    Tiles<Index, OutputAxes> tiles;
    // Null, or the flag of the separable passes that wrote the output, which then holds floats. If
    // they met holes, the results that those made non-finite are computed again.
    const int* holes;
  };

  static GH_INLINE void run(const Parameters& p) {
    const auto& output = p.job.output;
    if (p.holes && !*p.holes) return;
    for_each_element(p.tiles, output.shape, [&](const Index* index, Index flat) {
      if (p.holes && !holds_any_hole(p.job, flat)) return;
      resample_by_taps<K>(p.job, index, flat, p.holes != nullptr, [](Index) { return false; });
    });
  }
};

}  // namespace gh::cuda
