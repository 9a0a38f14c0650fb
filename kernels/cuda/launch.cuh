// What all kernels share: their entry point, and how threads are laid over the work.
// _backends/cuda/structs.py mirrors the parameter structs of this folder.
#pragma once

#include "../core/scalar.h"

#if defined(__CUDA_ARCH__) && __CUDA_ARCH__ >= 700
#define GH_GRID_CONSTANT __grid_constant__  // no per-thread copy, even when indexed
#else
#define GH_GRID_CONSTANT
#endif

// The one line that the host adds to a .cu file. A kernel is a struct with Parameters and run().
// Asking for only two resident blocks keeps ptxas from spilling registers to fit more.
#define GH_KERNEL(name, ...)                                               \
  using Kernel = __VA_ARGS__;                                              \
  extern "C" __global__ void __launch_bounds__(gh::cuda::kBlockThreads, 2) \
      name(const GH_GRID_CONSTANT Kernel::Parameters parameters) {         \
    Kernel::run(parameters);                                               \
  }

namespace gh::cuda {

constexpr int kBlockThreads = 256;

template <int Ndim, int Terms, int Multiplicity, int Radius, int RuleCode>
struct Kind {
  static constexpr int ndim = Ndim, terms = Terms, multiplicity = Multiplicity, radius = Radius,
                       rule = RuleCode;
};

// A block takes a compact tile of 2^bits[j] elements along each axis j, so that its threads read
// neighbouring memory. Blocks are numbered along one grid axis, the only one with room for any
// shape.
template <class Index, int Axes>
struct Tiles {
  Index counts[Axes];
  Index total;
  int bits[Axes];
};

// Calls `visit(tile)` for this block's tiles.
template <class Index, class Visit>
GH_INLINE void for_each_tile(Index total, Visit visit) {
  if constexpr (sizeof(Index) == 4) {
    visit(static_cast<Index>(blockIdx.x));  // the grid has a block for each
  } else {
    for (Index tile = blockIdx.x; tile < total; tile += gridDim.x) visit(tile);
  }
}

// Calls `visit(index, flat)` for this thread's elements of an array of the given shape.
template <class Index, int Axes, class Visit>
GH_INLINE void for_each_element(const Tiles<Index, Axes>& tiles, const Index (&shape)[Axes],
                                Visit visit) {
  for_each_tile(tiles.total, [&](Index tile) {
    Index index[Axes], flat = 0;
    unsigned lane = threadIdx.x;
    bool exists = true;
    GH_UNROLL
    for (int j = Axes - 1; j >= 0; --j) {
      const Index rest = j ? tile / tiles.counts[j] : 0;
      const unsigned within = j ? lane & ((1u << tiles.bits[j]) - 1) : lane;
      index[j] = ((tile - rest * tiles.counts[j]) << tiles.bits[j]) + static_cast<Index>(within);
      exists = exists && index[j] < shape[j];
      tile = rest;
      lane >>= tiles.bits[j];
    }
    if (!exists) return;
    GH_UNROLL
    for (int j = 0; j < Axes; ++j) flat = flat * shape[j] + index[j];
    visit(index, flat);
  });
}

}  // namespace gh::cuda
