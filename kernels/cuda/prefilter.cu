// The kernel that turns samples into B-spline coefficients, with one thread for each line.
// core/prefilter.h has the filter, and _backends/cuda/backend.py launches it.
#include "../core/prefilter.h"
#include "launch.cuh"

namespace gh::cuda {

template <class T>
struct Prefilter {
  struct Parameters {
    PrefilterJob<T> job;
    Int64 shape[1];  // the number of lines
    Tiles<Int64, 1> tiles;
  };

  // Filters this thread's lines in place. A line runs along the middle axis of (outer, length,
  // inner).
  static GH_INLINE void run(const Parameters& p) {
    for_each_element(p.tiles, p.shape, [&](const Int64*, Int64 line) {
      T* start = line_start(p.job, line);
      prefilter_line(p.job, [&](Int64 i) -> T& { return start[i * p.job.inner]; });
    });
  }
};

}  // namespace gh::cuda
