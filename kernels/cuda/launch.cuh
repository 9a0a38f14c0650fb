// What all CUDA kernels share: their entry point, and how threads are laid over the work. Each .cu
// file is one kernel template, which _backends/cuda/catalog.py instantiates.
// _backends/cuda/structs.py mirrors the parameter structs of this folder.
//
// Index is the integer type of offsets, of 32 or 64 bits. A *node* is a sample's place on the grid.
#pragma once

#include "../core/scalar.h"

#if defined(__CUDA_ARCH__) && __CUDA_ARCH__ >= 700
#define GH_GRID_CONSTANT __grid_constant__  // no per-thread copy, even when indexed
#else
#define GH_GRID_CONSTANT
#endif

// Names a stretch of a kernel for bench/kernels.py, which counts the instructions between marks.
#ifndef GH_MARK
#define GH_MARK(number)
#endif

// The shared memory whose size the launch gives.
#ifndef GH_DYNAMIC_SHARED
#define GH_DYNAMIC_SHARED(name) extern __shared__ __align__(16) char name[]
#endif

// The one line that the host adds to a .cu file. A kernel is a struct with Parameters and run().
#define GH_KERNEL(name, ...)                                                      \
  using Kernel = __VA_ARGS__;                                                     \
  extern "C" __global__ void __launch_bounds__(gh::cuda::kBlockThreads,           \
                                               gh::cuda::kResidentBlocks<Kernel>) \
      name(const GH_GRID_CONSTANT Kernel::Parameters parameters) {                \
    Kernel::run(parameters);                                                      \
  }

namespace gh::cuda {

constexpr int kBlockThreads = 256;

// The blocks that a multiprocessor must have room for. Asking for only two keeps ptxas from
// spilling registers to fit more.
template <class Kernel>
constexpr int kResidentBlocks = 2;

// The number of axes and the shape of the basis (core/basis.h), which kernels take as K: a point's
// weights on one axis, how many of those belong to one node, the filters' radius, and the Rule.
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
  // Below 2^31, n / counts[j] is n * multipliers[j] >> shifts[j]. A division takes 20 instructions.
  Int64 multipliers[Axes];
  int shifts[Axes];
};

// Writes to `index` the array index of element `lane` of a tile. Tiles, and the elements within
// one, are numbered in C order.
template <class Index, int Axes>
GH_INLINE void index_in_tile(const Tiles<Index, Axes>& tiles, Index tile, unsigned lane,
                             Index* index) {
  GH_UNROLL
  for (int j = Axes - 1; j >= 0; --j) {
    Index rest = 0;
    if (j > 0 && sizeof(Index) == 4) {
      const UInt64 multiplier = static_cast<unsigned>(tiles.multipliers[j]);
      rest = static_cast<Index>(static_cast<unsigned>(tile) * multiplier >> tiles.shifts[j]);
    } else if (j > 0) {
      rest = tile / tiles.counts[j];
    }
    const unsigned within = j ? lane & ((1u << tiles.bits[j]) - 1) : lane;
    index[j] = ((tile - rest * tiles.counts[j]) << tiles.bits[j]) + static_cast<Index>(within);
    tile = rest;
    lane >>= tiles.bits[j];
  }
}

// Returns the number of an index in C order, or -1 if it lies beyond the shape.
template <class Index, int Axes>
GH_INLINE Index flat_number(const Index* index, const Index (&shape)[Axes]) {
  bool exists = true;
  Index flat = 0;
  GH_UNROLL
  for (int j = 0; j < Axes; ++j) {
    exists &= index[j] < shape[j];
    flat = flat * shape[j] + (exists ? index[j] : 0);
  }
  return exists ? flat : -1;
}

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
    Index index[Axes];
    index_in_tile(tiles, tile, threadIdx.x, index);
    if (const Index flat = flat_number(index, shape); flat >= 0) visit(index, flat);
  });
}

}  // namespace gh::cuda
