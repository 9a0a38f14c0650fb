// One thread per output voxel reads the source directly: for few points, for bases without
// derivatives, for labels and monotone slopes, and for any number of axes.
#include "../../core/point.h"
#include "jets.cuh"

namespace gh::cuda {

template <class T, class Index, class K, int OutputAxes>
struct EvaluateTaps {
  static constexpr int D = K::ndim, kTaps = K::terms / K::multiplicity + 2 * K::radius;

  struct Parameters {
    Job<T, Index, D, OutputAxes> job;
    Tiles<Index, OutputAxes> tiles;
    const int* holes;  // may be null; the kernel does nothing while it points to 0
  };

  struct Weights {
    T terms[D][K::terms];
    T last_taps[kTaps];
    Index first[D];
  };

  // Interior points have T's own type, and step through memory with no boundary logic.
  template <bool Interior, int A>
  static GH_INLINE T sum_axis(const Job<T, Index, D, OutputAxes>& job, const Weights& weights,
                              const char* address) {
    const Axis<Index>& axis = job.source.axes[A];
    T sum = 0;
    const auto add = [&](int tap, T weight) {
      const Index i = weights.first[A] + tap;
      const char* next = Interior ? address + (i - axis.start) * axis.stride
                                  : step_to(address, axis, i, job.source.mode);
      if constexpr (A + 1 < D) {
        sum += weight * sum_axis<Interior, A + 1>(job, weights, next);
      } else if constexpr (Interior) {
        sum += weight * __ldg(reinterpret_cast<const T*>(next));
      } else {
        sum += weight * sample_at<T>(job.source, next);
      }
    };
    if constexpr (Interior && A == D - 1) {
      GH_UNROLL
      for (int tap = 0; tap < kTaps; ++tap) add(tap, weights.last_taps[tap]);
    } else if constexpr (Interior && K::multiplicity == 1 && D - A <= 3 && kTaps <= 4) {
      GH_UNROLL
      for (int tap = 0; tap < kTaps; ++tap) add(tap, weights.terms[A][tap]);
    } else {
      GH_NO_UNROLL
      for (int tap = 0; tap < kTaps; ++tap)
        add(tap, tap_weight(job.basis, K{}, weights.terms[A], tap));
    }
    return sum;
  }

  static GH_INLINE void run(const Parameters& p) {
    if (p.holes && !*p.holes) return;
    const auto& job = p.job;
    for_each_element(p.tiles, job.output.shape, [&](const Index* index, Index flat) {
      char* to = job.output.data + flat * job.output.stride;
      Point<T, Index, D> point;
      if (!locate(K{}, job, index, OutputAxes, flat, point)) return fill_channels(job, to);

      Weights weights;
      bool interior = job.source.dtype == kDtypeOf<T>;
      GH_UNROLL
      for (int a = 0; a < D; ++a) {
        weights.first[a] = point.cell[a] - taps_below(K{});
        interior = interior && is_interior(job.source.axes[a], weights.first[a], kTaps);
        GH_UNROLL
        for (int k = 0; k < K::terms; ++k)
          weights.terms[a][k] = term_weight(job.basis, K::terms, k, point.fraction[a]);
      }
      GH_UNROLL
      for (int tap = 0; tap < kTaps; ++tap)
        weights.last_taps[tap] = tap_weight(job.basis, K{}, weights.terms[D - 1], tap);
      resample_point(K{}, job, point, to, [&](const char* channel) {
        return interior ? sum_axis<true, 0>(job, weights, channel)
                        : sum_axis<false, 0>(job, weights, channel);
      });
    });
  }
};

}  // namespace gh::cuda
