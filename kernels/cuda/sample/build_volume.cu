// The kernel that builds the cubic *jets* (each node's value and derivatives) of a box of a volume,
// straight from its samples and in the layout of jets.cuh. A block takes one column of Depth x Side
// x Side nodes. _backends/cuda/builders.py launches it. A *node* is a sample's place on the grid.
//
// K holds constants: the number of axes, the *multiplicity* (how many numbers a sample has on one
// axis: its value and its derivatives), the *terms* (how many such numbers are weighted and summed
// on one axis to interpolate a point), and the radius of the derivative filters. A Basis holds the
// coefficients of the derivative filters, and of the polynomials that give each term's weight at a
// position. Index is the integer type of offsets, of 32 or 64 bits.
#include "volume_jets.cuh"

namespace gh::cuda {

template <class T, class Index, class K, int Side, int Depth>
struct BuildVolume {
  using Builder = VolumeJets<T, Index, K, Side>;
  using Jet = PlaneJet<T, 2>;

  struct Parameters {
    Source<Index, 3> source;
    Basis<T> basis;
    NodeBox<Index, 3> box;
    T* jets;
    Index column_counts[3], column_total;
  };

  // Writes the jets of this block's columns to `jets`, as [channel][z][derivative k along z][y][x].
  // The callback's z, y and x count from the column's first node, which is at `corner` in the box.
  static GH_INLINE void run(const Parameters& p) {
    __shared__ T scratch[Builder::kScratch];
    for_each_tile(p.column_total, [&](Index number) {
      NodeBox<Index, 3> column;
      Index corner[3];
      GH_UNROLL
      for (int a = 2; a >= 0; --a) {
        const Index size = a ? Side : Depth;
        corner[a] = number % p.column_counts[a] * size;
        number /= p.column_counts[a];
        column.first[a] = p.box.first[a] + corner[a];
        column.count[a] = smaller<Index>(size, p.box.count[a] - corner[a]);
      }
      const Index channel = number, first_plane = 2 * (channel * p.box.count[0] + corner[0]);
      Builder::build(p.source, p.basis, p.source.data + channel * p.source.channel_stride, column,
                     scratch, [&](int z, int k, int y, int x, const Jet& jet) {
                       const Index row = (first_plane + 2 * z + k) * p.box.count[1] + corner[1] + y;
                       jet.store(p.jets + (row * p.box.count[2] + corner[2] + x) * Jet::kSize);
                     });
    });
  }
};

}  // namespace gh::cuda
