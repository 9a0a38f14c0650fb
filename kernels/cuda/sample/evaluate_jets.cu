// The kernel of the jets method, which _backends/cuda/jets.py launches. One thread takes one output
// element, and combines the *jets* (values and derivatives) at the corners of its cell. Other
// kernels have built those for a box of the source, in the layout of jets.cuh.
//
// K holds constants: the number of axes, the *multiplicity* (how many numbers a sample has on one
// axis: its value and its derivatives), the *terms* (how many such numbers are weighted and summed
// on one axis to interpolate a point), and the radius of the derivative filters. A *tile* is the
// part of the work that one block of threads takes. `cval` is the constant that stands for what
// lies outside the source. GH_MARK only labels code for bench/kernels.py to count, and otherwise
// compiles to nothing.
#include "points.cuh"
#include "tile_lists.cuh"

namespace gh::cuda {

// `Listed` is for a job of several boxes, whose blocks share the tiles on this box's lists.
template <class T, class Index, class K, int OutputAxes, bool Listed>
struct EvaluateJets {
  static constexpr int D = K::ndim, M = K::multiplicity;

  struct Parameters {
    PlacedJob<T, Index, D, OutputAxes> placed;
    Tiles<Index, OutputAxes> tiles;
    NodeBox<Index, D> box;
    const T* jets;
    TileLists lists;
    int box_number;
  };

  // Writes the outputs whose cells lie in the box. With `Listed`, it visits only the tiles on this
  // box's list and on the list that all boxes share.
  static GH_INLINE void run(const Parameters& p) {
    if constexpr (!Listed) {
      for_each_tile(p.tiles.total, [&](Index tile) { evaluate(p, tile); });
    } else {
      const TileLists& lists = p.lists;
      const Int64 own = lists.lengths[p.box_number], all = own + lists.lengths[lists.box_count];
      GH_NO_UNROLL
      for (Int64 i = blockIdx.x; i < all; i += gridDim.x) {
        const Int64 start =
            i < own ? lists.starts[p.box_number] : lists.starts[lists.box_count] - own;
        evaluate(p, lists.entries[start + i]);
      }
    }
  }

  // Writes this thread's element of a tile, unless its cell lies in another box.
  static GH_INLINE void evaluate(const Parameters& p, Index tile) {
    const auto& job = p.placed.job;
    Index index[OutputAxes];
    index_in_tile(p.tiles, tile, threadIdx.x, index);
    const Index flat = flat_number(index, job.output.shape);
    if (flat < 0) return;
    char* to = job.output.data + flat * job.output.stride;
    Point<T, Index, D> point;
    if (!place<K>(p.placed, index, flat, point)) return fill_channels(job, to);

    const JetsInMemory<T, Index, K> jets(p.box);
    if (!p.box.holds(point.cell)) return;  // another box has it
    T weights[D][2 * M];
    GH_UNROLL
    for (int a = 0; a < D; ++a) hermite_weights<M>(job.basis, point.fraction[a], weights[a]);
    const T* corner = p.jets + jets.offset_of(point.cell);

    unsigned non_finite = 0;  // a bit for each channel, or for every 32nd
    GH_NO_UNROLL
    for (Index c = 0; c < job.source.channels; ++c, corner += jets.channel_size()) {
      GH_MARK(5);
      const T value = jets.sum(corner, weights);
      non_finite |= is_finite(value) ? 0 : 1u << (c & 31);
      write(to + c * job.output.channel_stride, job.output.dtype, value);
    }
    if (!non_finite) return;
    // Finding the index again keeps it out of the registers until here.
    index_in_tile(p.tiles, tile, threadIdx.x, index);
    redo_beside_non_finite<K>(job, index, flat,
                              [=](Index c) { return non_finite >> (c & 31) & 1; });
  }
};

// The default job, cubic in float32, fits in 80 registers, so a multiprocessor holds three blocks.
template <class K, int OutputAxes>
constexpr int kResidentBlocks<EvaluateJets<float, int, K, OutputAxes, false>> =
    K::multiplicity == 2 ? 3 : 2;

}  // namespace gh::cuda
