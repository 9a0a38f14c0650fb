// The kernel of the taps method, which _backends/cuda/backend.py launches. One thread takes one
// output element, and reads its *taps*, the source's own samples around it. It serves few points,
// bases without derivatives, labels, monotone slopes, and any number of axes.
//
// *Separable passes* are the faster kernels that resample one axis at a time. K holds constants:
// the number of axes, the *multiplicity* (how many numbers a sample has on one axis: its value and
// its derivatives), the *terms* (how many such numbers are weighted and summed on one axis to
// interpolate a point), and the radius of the derivative filters. Index is the integer type of
// offsets, of 32 or 64 bits.
#include "points.cuh"

namespace gh::cuda {

template <class T, class Index, class K, int OutputAxes>
struct EvaluateTaps {
  struct Parameters {
    Job<T, Index, K::ndim, OutputAxes> job;
    Tiles<Index, OutputAxes> tiles;
    // Null, or the flag of the separable passes that wrote the output, which then holds floats. If
    // they met non-finite samples, the results that those made non-finite are computed again.
    const int* non_finite;
  };

  // Writes this thread's outputs in all channels, or after passes only those that are not finite.
  static GH_INLINE void run(const Parameters& p) {
    const auto& output = p.job.output;
    if (p.non_finite && !*p.non_finite) return;
    for_each_element(p.tiles, output.shape, [&](const Index* index, Index flat) {
      if (p.non_finite && !holds_non_finite(p.job, flat)) return;
      resample_by_taps<K>(p.job, index, flat, p.non_finite != nullptr, [](Index) { return false; });
    });
  }
};

}  // namespace gh::cuda
