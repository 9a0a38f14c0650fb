// The kernel that finishes the gradient by a batch's matrices. batch_points.cu leaves a sum for
// each tile of the output, and this adds those up in a fixed order, so that results repeat. A block
// takes one entry of one sample's matrix.
//
// A *batch* is many sources, its *samples*, and here each has an affine matrix that gives its
// positions. A *tile* is the outputs of one block of that kernel.
#include "../launch.cuh"

namespace gh::cuda {

template <class T>
struct AddTileSums {
  struct Parameters {
    const T* tile_sums;  // [sample][tile][entry]
    T* slopes;           // [sample][entry]
    Int64 tiles, entries, total;
  };

  // Adds the sum over all tiles to this block's entries of `slopes`. `tiles` and `entries` are the
  // counts for one sample, and `total` is the number of entries in all samples.
  static GH_INLINE void run(const Parameters& p) {
    __shared__ T sums[kBlockThreads];
    for_each_tile(p.total, [&](Int64 number) {
      const T* first = p.tile_sums + number / p.entries * p.tiles * p.entries + number % p.entries;
      T sum = 0;
      for (Int64 tile = threadIdx.x; tile < p.tiles; tile += kBlockThreads) {
        sum += first[tile * p.entries];
      }
      sums[threadIdx.x] = sum;
      for (unsigned half = kBlockThreads / 2; half > 0; half /= 2) {
        __syncthreads();
        if (threadIdx.x < half) sums[threadIdx.x] += sums[threadIdx.x + half];
      }
      if (threadIdx.x == 0) p.slopes[number] += sums[0];
      __syncthreads();
    });
  }
};

}  // namespace gh::cuda
