// The first kernel of a batch's *push*, the transpose of sampling, which _backends/cuda/push.py
// launches. It adds each point's values to the *jets* (values and derivatives) at the corners of
// its cell. reverse_filter.cu goes on from there.
//
// These jets are [channel][z][y][x][entry], with the derivative along x as the entry's last digit.
// Atomic additions cost by the 32-byte sectors that a warp touches at once, and a cubic's jet in a
// volume is just one sector. So the threads first place one point each, and then regroup: each
// takes one entry, of one point after another.
//
// A *batch* is many source arrays, its *samples*, each with positions of its own. Those come from a
// *field* (an array of coordinates) or from an affine matrix. K holds constants: the number of
// axes, the *multiplicity* (how many numbers a sample has on one axis: its value and its
// derivatives), the *terms* (how many such numbers are weighted and summed on one axis to
// interpolate a point), and the radius of the derivative filters. `nu` is the order of the
// derivative, on each axis, that is taken in place of the interpolant. P is the float type of the
// positions, and without `Derivative` all of `nu` is 0. With `Exact`, sums are kept as integers, so
// that their order does not change them. GH_MARK only labels code for bench/kernels.py to count,
// and otherwise compiles to nothing. A *node* is a sample's place on the grid.
#include "batch_job.cuh"

namespace gh::cuda {

template <class T, class P, class Index, class K, int OutputAxes, bool Exact, bool Derivative>
struct PushToJets {
  static constexpr int D = K::ndim, M = K::multiplicity, kEntries = power(M, D), kNoNode = -1;

  struct Parameters {
    BatchJob<T, Index, D, OutputAxes> work;
    PushTarget<T> target;
  };

  // The block's points in shared memory: their weights, their cells, and where their values are.
  struct PlacedPoints {
    T weights[D][2 * M][kBlockThreads + 8];  // the margin puts the terms in different banks
    Index nodes[kBlockThreads];              // the first of each cell, within a channel
    Index values[kBlockThreads];             // in bytes
  };

  // Adds the block's points to the jets in `target`. Points outside the launch's box are left out.
  static GH_INLINE void run(const Parameters& p) {
    __shared__ PlacedPoints placed;
    for_each_tile(p.work.batch.count * p.work.tiles.total, [&](Index number) {
      const Index sample = place(p, number, placed);
      __syncthreads();
      GH_NO_UNROLL
      for (unsigned i = threadIdx.x; i < kBlockThreads * kEntries; i += kBlockThreads) {
        GH_MARK(4);
        if (placed.nodes[i / kEntries] != kNoNode)
          add(p, sample, placed, i / kEntries, i % kEntries);
      }
      // Jobs with 64-bit indices can have more tiles than blocks, so this block may take another.
      if constexpr (sizeof(Index) == 8) __syncthreads();
    });
  }

  // Writes this thread's point to `placed`, and returns the block's sample. `number` is the tile
  // (one block's share of the points), counted over all samples. A point that adds nothing gets
  // kNoNode.
  static GH_INLINE Index place(const Parameters& p, Index number, PlacedPoints& placed) {
    const auto& box = p.work.box;
    BatchPoint<T, P, Index, K, OutputAxes, Derivative> point(p.work, number);
    placed.nodes[threadIdx.x] = kNoNode;
    if (point.flat < 0 || !point.locate(p.work) || !box.holds(point.place.cell))
      return point.sample;
    GH_MARK(1);
    T weights[D][2 * M];
    point.template set_weights<0>(p.work, weights);
    Index node = 0;
    GH_UNROLL
    for (int a = 0; a < D; ++a) {
      node = node * box.count[a] + point.place.cell[a] - box.first[a];
      GH_UNROLL
      for (int k = 0; k < 2 * M; ++k) placed.weights[a][k][threadIdx.x] = weights[a][k];
    }
    placed.nodes[threadIdx.x] = node;
    placed.values[threadIdx.x] = point.value_offset(p.work);
    return point.sample;
  }

  // Adds one entry of one point to all corners of its cell, in all channels. `point` is its index
  // in `placed`. The digits of `entry`, in base M, are the derivative's order on each axis.
  static GH_INLINE void add(const Parameters& p, Index sample, const PlacedPoints& placed,
                            unsigned point, unsigned entry) {
    const auto& job = p.work.job;
    T weights[D][2];
    Index steps[D], channel_size = kEntries;
    unsigned digits = entry;
    GH_UNROLL
    for (int a = D - 1; a >= 0; --a, digits /= M) {
      weights[a][0] = placed.weights[a][digits % M][point];
      weights[a][1] = placed.weights[a][M + digits % M][point];
      steps[a] = channel_size;
      channel_size *= p.work.box.count[a];
    }
    const double per_unit = p.target.template per_unit<Exact>();
    const char* value = job.output.data + placed.values[point];
    T* first = p.target.sums + (sample * job.source.channels * channel_size +
                                placed.nodes[point] * kEntries + static_cast<Index>(entry));
    GH_NO_UNROLL
    for (Index c = 0; c < job.source.channels; ++c) {
      GH_MARK(5);
      const T whole = __ldg(reinterpret_cast<const T*>(value));
      GH_UNROLL
      for (int corner = 0; corner < 1 << D; ++corner) {
        T share = whole;
        T* address = first;
        GH_UNROLL
        for (int a = 0; a < D; ++a) {
          const int step = corner >> (D - 1 - a) & 1;
          share *= weights[a][step];
          address += step * steps[a];
        }
        p.target.template add<Exact>(address, share, per_unit);
      }
      value += job.output.channel_stride;
      first += channel_size;
    }
  }
};

}  // namespace gh::cuda
