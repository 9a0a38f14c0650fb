// Mends or limits derivatives, one thread per node.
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

  static GH_INLINE void run(const Parameters& p) {
    for_each_element(p.tiles, p.shape,
                     [&](const Int64*, Int64 flat) { apply_node_rule(p.job, Axes, flat); });
  }
};

}  // namespace gh::cuda
