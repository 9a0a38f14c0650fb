// The kernel that repairs or limits whole arrays of derivatives, with one thread for each node.
// core/nodes.h has the rules, and _backends/cuda/backend.py launches it.
//
// A *node* is a sample's place. To *repair* a derivative is to replace one that is not finite, and
// to *limit* slopes is to keep the interpolant from overshooting.
#include "../core/nodes.h"
#include "launch.cuh"

namespace gh::cuda {

template <class T, int Axes>
struct ApplyToNodes {
  struct Parameters {
    NodeJob<T, Axes> job;
    Int64 shape[1];  // the number of nodes
    Tiles<Int64, 1> tiles;
  };

  // Applies the job's rule to this thread's nodes, and writes job.derivatives.
  static GH_INLINE void run(const Parameters& p) {
    for_each_element(p.tiles, p.shape,
                     [&](const Int64*, Int64 flat) { apply_node_rule(p.job, Axes, flat); });
  }
};

}  // namespace gh::cuda
