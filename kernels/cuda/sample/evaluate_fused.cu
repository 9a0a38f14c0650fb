// A block builds the jets under its tile of the output in shared memory, and evaluates them there.
//
// It finds that box from its own points, so any positions and any mode will do. Points that fall
// beyond the room it has, or beside a hole, are computed from the source at the end.
#include "points.cuh"
#include "shared_jets.cuh"

namespace gh::cuda {

// A tile has `Points` elements for each thread, and room for `Side` nodes along each axis.
template <class Index, class K, int Points, int Side>
struct EvaluateFused {
  static constexpr int D = K::ndim, kNoCell = 1 << 30;

  struct Parameters {
    PlacedJob<float, Index, D, D> placed;
    Tiles<Index, D> tiles;
  };

  struct Element {
    Index flat;  // -1 if there is nothing to compute
    int cell[D];
    float fraction[D];
  };

  static GH_INLINE void run(const Parameters& p) {
    GH_DYNAMIC_SHARED(memory);
    __shared__ int lowest[D], highest[D];
    const auto& job = p.placed.job;
    for_each_tile(p.tiles.total, [&](Index tile) {
      if (threadIdx.x < D) lowest[threadIdx.x] = kNoCell, highest[threadIdx.x] = -kNoCell;
      __syncthreads();
      Element elements[Points] = {};
      place_elements(p, tile, elements, lowest, highest);
      __syncthreads();
      NodeBox<Index, D> box;
      GH_UNROLL
      for (int a = 0; a < D; ++a) {
        box.first[a] = lowest[a];
        box.count[a] = lowest[a] == kNoCell ? 0 : smaller(highest[a] - lowest[a] + 2, Side);
      }

      SharedJets<Index, K, Side> jets(reinterpret_cast<float*>(memory));
      unsigned left_over = 0;  // a bit for each element
      GH_NO_UNROLL
      for (Index c = 0; c < job.source.channels && box.count[0] > 0; ++c) {
        if (c > 0) __syncthreads();
        jets.build(job.source, job.basis, job.source.data + c * job.source.channel_stride, box);
        GH_UNROLL
        for (int i = 0; i < Points; ++i) {
          if (elements[i].flat >= 0 && !evaluate(job, jets, box, elements[i], c))
            left_over |= 1u << i;
        }
      }
      GH_NO_UNROLL
      for (int i = 0; left_over >> i; ++i) {
        if (!(left_over >> i & 1)) continue;
        GH_MARK(10);
        Index index[D];
        index_in_tile(p.tiles, tile, threadIdx.x + i * kBlockThreads, index);
        resample_by_taps<K>(job, index, flat_number(index, job.output.shape));
      }
      // With 64-bit indices a block may go on to another tile.
      if constexpr (sizeof(Index) == 8) __syncthreads();
    });
  }

  // Also writes those that give `cval`, and widens the block's range of cells to the others.
  static GH_INLINE void place_elements(const Parameters& p, Index tile, Element (&elements)[Points],
                                       int* lowest, int* highest) {
    const auto& job = p.placed.job;
    // Shifting the elements keeps them in registers without unrolling the general path.
    GH_NO_UNROLL
    for (int i = 0; i < Points; ++i) {
      GH_MARK(4);
      GH_UNROLL
      for (int j = 1; j < Points; ++j) elements[j - 1] = elements[j];
      Element& element = elements[Points - 1];
      Index index[D];
      index_in_tile(p.tiles, tile, threadIdx.x + i * kBlockThreads, index);
      element.flat = flat_number(index, job.output.shape);
      Point<float, Index, D> point{};
      if (element.flat >= 0 && !place<K>(p.placed, index, element.flat, point)) {
        fill_channels(job, job.output.data + element.flat * job.output.stride);
        element.flat = -1;
      }
      GH_UNROLL
      for (int a = 0; a < D; ++a) {
        element.cell[a] = static_cast<int>(point.cell[a]);
        element.fraction[a] = point.fraction[a];
      }
    }
    GH_UNROLL
    for (int a = 0; a < D; ++a) {
      int low = kNoCell, high = -kNoCell;
      GH_UNROLL
      for (int i = 0; i < Points; ++i) {
        if (elements[i].flat < 0) continue;
        low = smaller(low, elements[i].cell[a]);
        high = larger(high, elements[i].cell[a]);
      }
      atomicMin(lowest + a, low);
      atomicMax(highest + a, high);
    }
  }

  // False if the jets cannot give this element.
  static GH_INLINE bool evaluate(const Job<float, Index, D, D>& job,
                                 const SharedJets<Index, K, Side>& jets,
                                 const NodeBox<Index, D>& box, const Element& element,
                                 Index channel) {
    int node[D];
    float weights[D][4];
    GH_UNROLL
    for (int a = 0; a < D; ++a) {
      node[a] = element.cell[a] - static_cast<int>(box.first[a]);
      if (node[a] > Side - 2) return false;
      cubic_weights(element.fraction[a], weights[a]);
    }
    GH_MARK(5);
    const float value = jets.evaluate(node, weights);
    write(job.output.data + element.flat * job.output.stride + channel * job.output.channel_stride,
          job.output.dtype, value);
    return is_finite(value);
  }
};

}  // namespace gh::cuda
