// The kernel of the fused method, which _backends/cuda/fused.py launches. A block builds the *jets*
// (values and derivatives at the nodes) under its tile of the output in shared memory, and
// evaluates them there. A *node* is a sample's place on the grid.
//
// It finds that box from its own points, so any positions and any mode will do. Points that fall
// beyond the room it has, or beside a non-finite sample, are computed from the source at the end.
//
// This is cubic interpolation in float32, *fused* in that one kernel does both steps. To *place* an
// output element is to find its point, which is *interior* if it needs no boundary mode. *Separable
// passes* are the faster kernels that resample one axis at a time. A *point* is a position in the
// source, held as its *cell* (the box between neighbouring samples) and its *fraction* of the way
// across that on each axis. K holds constants: the number of axes, the *multiplicity* (how many
// numbers a sample has on one axis: its value and its derivatives), the *terms* (how many such
// numbers are weighted and summed on one axis to interpolate a point), and the radius of the
// derivative filters. `cval` is the constant that stands for what lies outside the source. GH_MARK
// only labels code for bench/kernels.py to count, and otherwise compiles to nothing.
#include "points.cuh"
#include "shared_jets.cuh"

namespace gh::cuda {

// A tile has `Points` elements for each thread, and room for `Side` nodes along each axis. With
// `AfterPasses`, it computes only what separable passes have left non-finite.
template <class Index, class K, int Points, int Side, bool AfterPasses>
struct EvaluateFused {
  static constexpr int D = K::ndim, kNoCell = 1 << 30;

  struct Parameters {
    PlacedJob<float, Index, D, D> placed;
    Tiles<Index, D> tiles;
    const int* non_finite;  // with AfterPasses: nonzero if the passes met NaN or infinity
  };

  // One output element: its number in C order, and its point.
  struct Element {
    Index flat;  // -1 if there is nothing to compute
    int cell[D];
    float fraction[D];
  };

  // Writes this block's tiles of the output, in all channels.
  static GH_INLINE void run(const Parameters& p) {
    GH_DYNAMIC_SHARED(memory);
    __shared__ int lowest[D], highest[D], met_non_finite;
    const auto& job = p.placed.job;
    if (AfterPasses && !*p.non_finite) return;
    for_each_tile(p.tiles.total, [&](Index tile) {
      if (threadIdx.x < D) lowest[threadIdx.x] = kNoCell, highest[threadIdx.x] = -kNoCell;
      if (D == 2 && threadIdx.x == D) met_non_finite = 0;
      __syncthreads();
      Element elements[Points] = {};
      if (D != 2 || AfterPasses || !place_interior_elements(p, tile, elements)) {
        place_elements(p, tile, elements);
      }
      widen_range(elements, lowest, highest);
      __syncthreads();
      NodeBox<Index, D> box;
      GH_UNROLL
      for (int a = 0; a < D; ++a) {
        box.first[a] = lowest[a];
        box.count[a] = lowest[a] == kNoCell ? 0 : smaller(highest[a] - lowest[a] + 2, Side);
      }

      SharedJets<Index, K, Side> jets(reinterpret_cast<float*>(memory));
      // The first two have a bit for each element: it lies beyond the jets, or a result is not
      // finite. The third has a bit for each channel with such a result, modulo 32.
      unsigned beyond = 0, to_repair = 0, channels_to_repair = 0;
      GH_NO_UNROLL
      for (Index c = 0; c < job.source.channels && box.count[0] > 0; ++c) {
        if (c > 0) __syncthreads();
        const char* channel = job.source.data + c * job.source.channel_stride;
        if constexpr (D == 2) {
          if (!jets.build_interior(job.source, job.basis, channel, box, met_non_finite))
            jets.build(job.source, job.basis, channel, box);
        } else {
          jets.build(job.source, job.basis, channel, box);
        }
        GH_UNROLL
        for (int i = 0; i < Points; ++i) {
          if (elements[i].flat < 0) continue;
          if (!has_room_for(box, elements[i])) {
            beyond |= 1u << i;
          } else if (!evaluate(job, jets, box, elements[i], c)) {
            to_repair |= 1u << i;
            channels_to_repair |= 1u << (c & 31);
          }
        }
      }
      GH_NO_UNROLL
      for (int i = 0; (beyond | to_repair) >> i; ++i) {
        if (!((beyond | to_repair) >> i & 1)) continue;
        GH_MARK(10);
        Index index[D];
        index_in_tile(p.tiles, tile, threadIdx.x + i * kBlockThreads, index);
        const Index flat = flat_number(index, job.output.shape);
        resample_by_taps<K>(job, index, flat, to_repair >> i & 1,
                            [&](Index c) { return (channels_to_repair >> (c & 31) & 1) != 0; });
      }
      // Jobs with 64-bit indices can have more tiles than blocks, so this block may take another.
      if constexpr (sizeof(Index) == 8) __syncthreads();
    });
  }

  // Places the thread's elements in few instructions, for the common case. Returns false unless all
  // of them are interior.
  static GH_INLINE bool place_interior_elements(const Parameters& p, Index tile,
                                                Element (&elements)[Points]) {
    const auto& shape = p.placed.job.output.shape;
    constexpr int kRowsApart = kBlockThreads / 32;  // a warp takes one row of an image's tile
    Index index[D];
    index_in_tile(p.tiles, tile, threadIdx.x, index);
    const Index first = flat_number(index, shape);
    if (!p.placed.quick || first < 0 || index[0] + (Points - 1) * kRowsApart >= shape[0]) {
      return false;
    }
    bool interior = true;
    GH_UNROLL
    for (int i = 0; i < Points; ++i, index[0] += kRowsApart) {
      Point<float, Index, D> point;
      elements[i].flat = first + i * kRowsApart * shape[1];
      interior &= place_quickly(p.placed, index, elements[i].flat, point) == kInterior;
      set_place(elements[i], point);
    }
    return interior;
  }

  // Copies a point's cell and fractions to an element.
  static GH_INLINE void set_place(Element& element, const Point<float, Index, D>& point) {
    GH_UNROLL
    for (int a = 0; a < D; ++a) {
      element.cell[a] = static_cast<int>(point.cell[a]);
      element.fraction[a] = point.fraction[a];
    }
  }

  // Tells whether the thread's element `number` exists, and the passes have left it non-finite. A
  // job that shrinks has smaller tiles, which leave some threads without an element. `flat` is the
  // element's number in the output.
  static GH_INLINE bool needs_redoing(const Parameters& p, int number, Index flat) {
    const unsigned lane = threadIdx.x + number * kBlockThreads;
    return lane < 1u << (D * p.tiles.bits[0]) && holds_non_finite(p.placed.job, flat);
  }

  // Places the thread's elements for any positions and mode, and writes those that give `cval`.
  static GH_INLINE void place_elements(const Parameters& p, Index tile,
                                       Element (&elements)[Points]) {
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
      if (AfterPasses && element.flat >= 0 && !needs_redoing(p, i, element.flat)) element.flat = -1;
      Point<float, Index, D> point{};
      if (element.flat >= 0 && !place<K>(p.placed, index, element.flat, point)) {
        fill_channels(job, job.output.data + element.flat * job.output.stride);
        element.flat = -1;
      }
      set_place(element, point);
    }
  }

  // Widens the block's range of cells, `lowest` to `highest` on each axis, to include this thread's
  // elements.
  static GH_INLINE void widen_range(const Element (&elements)[Points], int* lowest, int* highest) {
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

  // Tells whether an element's cell lies within the jets that shared memory holds.
  static GH_INLINE bool has_room_for(const NodeBox<Index, D>& box, const Element& element) {
    int furthest = 0;
    GH_UNROLL
    for (int a = 0; a < D; ++a) {
      furthest = larger(furthest, element.cell[a] - static_cast<int>(box.first[a]));
    }
    return furthest <= Side - 2;
  }

  // Writes one channel of an element, and tells whether that is finite.
  static GH_INLINE bool evaluate(const Job<float, Index, D, D>& job,
                                 const SharedJets<Index, K, Side>& jets,
                                 const NodeBox<Index, D>& box, const Element& element,
                                 Index channel) {
    int node[D];
    float weights[D][4];
    GH_UNROLL
    for (int a = 0; a < D; ++a) {
      node[a] = element.cell[a] - static_cast<int>(box.first[a]);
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
