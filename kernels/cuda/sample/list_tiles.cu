// The kernel that sorts the output's tiles by the boxes of the source that they read, into the
// lists of tile_lists.cuh. _backends/cuda/jets.py launches it three times: to find each tile's
// boxes and count the lists, to place the lists, and to fill them.
//
// A job whose derivatives do not fit in memory at once goes through the source one *box* at a time.
// A *tile* is the outputs of one block of threads, and each box has a list of the tiles that it
// must visit. List number `box_count` has the tiles that touch too many boxes, and every box visits
// those. K holds constants: the number of axes, the *multiplicity* (how many numbers a sample has
// on one axis: its value and its derivatives), the *terms* (how many such numbers are weighted and
// summed on one axis to interpolate a point), and the radius of the derivative filters. `cval` is
// the constant that stands for what lies outside the source. GH_MARK only labels code for
// bench/kernels.py to count, and otherwise compiles to nothing.
#include "points.cuh"
#include "tile_lists.cuh"

namespace gh::cuda {

template <class T, class Index, class K, int OutputAxes>
struct ListTiles {
  static constexpr int D = K::ndim;
  enum Step { kFindBoxes, kPlaceLists, kFillLists };

  struct Parameters {
    PlacedJob<T, Index, D, OutputAxes> placed;
    Tiles<Index, OutputAxes> tiles;
    TileLists lists;
    int* boxes;  // [tile][kBoxesOfATile]
    Index box_cells[D], box_counts[D];
    int step;
  };

  // Does the launch's `step`, with one thread for each tile. One thread alone places the lists.
  static GH_INLINE void run(const Parameters& p) {
    const Int64 first = Int64{blockIdx.x} * kBlockThreads + threadIdx.x;
    if (p.step == kPlaceLists) return first ? void() : place_lists(p.lists);
    for (Int64 tile = first; tile < p.tiles.total; tile += Int64{gridDim.x} * kBlockThreads) {
      int* boxes = p.boxes + tile * kBoxesOfATile;
      if (p.step == kFindBoxes) find_boxes(p, static_cast<Index>(tile), boxes);
      for (int slot = 0; slot < kBoxesOfATile && boxes[slot] != kNoBox; ++slot) {
        const int place = atomicAdd(p.lists.lengths + boxes[slot], 1);
        if (p.step == kFillLists) {
          p.lists.entries[p.lists.starts[boxes[slot]] + place] = static_cast<int>(tile);
        }
      }
    }
  }

  // Sets where each list starts, and clears the lengths, which filling the lists counts once more.
  static GH_INLINE void place_lists(const TileLists& lists) {
    Int64 start = 0;
    for (int list = 0; list <= lists.box_count; ++list) {
      lists.starts[list] = start;
      start += lists.lengths[list];
      lists.lengths[list] = 0;
    }
  }

  // Writes to `boxes` the numbers of the lists that a tile belongs on. kNoBox ends them, if there
  // are fewer than kBoxesOfATile.
  static GH_INLINE void find_boxes(const Parameters& p, Index tile, int* boxes) {
    int count = 0, previous = kNoBox;
    GH_NO_UNROLL
    for (int lane = 0; lane < kBlockThreads && count <= kBoxesOfATile; ++lane) {
      const int box = box_of(p, tile, lane);
      if (box == kNoBox || box == previous) continue;
      previous = box;
      int slot = 0;
      while (slot < count && boxes[slot] != box) ++slot;
      if (slot == count && ++count <= kBoxesOfATile) boxes[slot] = box;
    }
    if (count == 0 || count > kBoxesOfATile) {
      // Any box may write a tile that is all `cval`.
      boxes[0] = count ? p.lists.box_count : static_cast<int>(tile % p.lists.box_count);
      count = 1;
    }
    if (count < kBoxesOfATile) boxes[count] = kNoBox;
  }

  // Returns the number of the box that element `lane` of a tile reads. It is kNoBox if the element
  // lies beyond the output, or gives `cval`.
  static GH_INLINE int box_of(const Parameters& p, Index tile, int lane) {
    GH_MARK(4);
    Index index[OutputAxes];
    index_in_tile(p.tiles, tile, lane, index);
    const Index flat = flat_number(index, p.placed.job.output.shape);
    Point<T, Index, D> point;
    if (flat < 0 || !place<K>(p.placed, index, flat, point)) return kNoBox;
    Index box = 0;
    GH_UNROLL
    for (int a = 0; a < D; ++a) {
      const Index cell = point.cell[a] - p.placed.job.source.axes[a].first_cell;
      box = box * p.box_counts[a] + clamp<Index>(cell / p.box_cells[a], 0, p.box_counts[a] - 1);
    }
    return static_cast<int>(box);
  }
};

}  // namespace gh::cuda
