// The second kernel of a batch's *push*, which _backends/cuda/push.py launches once for each axis.
// It is the transpose of the derivative filters: it goes from each node's *jet*, its value and
// derivatives, to the samples that those were made of. What lands beyond the axis goes to the
// sample that continues it. A *node* is a sample's place on the grid.
//
// A thread makes a strip of samples from a window of nodes in registers. Nothing is added
// atomically, so the sums repeat.
//
// A push is the transpose of sampling: it adds values at points to a source. `Multiplicity` counts
// the numbers in a jet along this axis, and `Radius` is the filters'. A *strip* is `Strip`
// consecutive samples, and `folds` has the sample inside the axis that each one beyond it stands
// for. GH_MARK only labels code for bench/kernels.py to count, and otherwise compiles to nothing.
#include "../../core/basis.h"
#include "../launch.cuh"

namespace gh::cuda {

// An axis has up to `OuterStrips` strips of samples beyond each end.
template <class T, class Index, int Multiplicity, int Radius, int Strip, int OuterStrips>
struct ReverseFilter {
  struct Parameters {
    const T* jets;  // [line][node][inner][derivative]
    T* samples;     // [line][sample][inner]
    Basis<T> basis;
    // The jets cover `nodes` nodes from `first_node` on, of an axis with `length` samples in
    // `strips` strips. `lines` and `inner` count the elements before and after that axis.
    Index first_node, nodes, length, inner, lines, strips;
    Index threads, blocks;
    // The strips beyond the ends that are reached: where each starts, and what it stands for.
    Index outer_starts[2 * OuterStrips], folds[2 * OuterStrips][Strip];
    Index fold_depth;  // those samples lie no further than this from an end
    int outer_count;
    int side_by_side;  // this many lines, so that a warp's threads have the same strip
    int adds;          // to what `samples` holds
  };

  // Writes this thread's strip of `samples`, or adds to it, with what lands there from beyond the
  // ends.
  static GH_INLINE void run(const Parameters& p) {
    for_each_tile(p.blocks, [&](Index block) {
      const Index thread = block * kBlockThreads + threadIdx.x, width = p.inner * p.side_by_side;
      const Index row = thread / width, within = thread % width;
      const Index line = row / p.strips * p.side_by_side + within / p.inner;
      const Index inner = within % p.inner, start = row % p.strips * Strip;
      if (thread >= p.threads || line >= p.lines) return;
      const T* jets = p.jets + (line * p.nodes * p.inner + inner) * Multiplicity;

      T sums[Strip] = {};
      bool changes =
          start < p.first_node + p.nodes + Radius && start + Strip > p.first_node - Radius;
      if (changes) {
        GH_MARK(1);
        filter_strip(p, jets, start, sums);
      }
      const bool is_near_an_end = start < p.fold_depth || start + Strip > p.length - p.fold_depth;
      GH_NO_UNROLL
      for (int outer = 0; is_near_an_end && outer < p.outer_count; ++outer) {
        GH_MARK(2);
        changes |= add_outer_strip(p, jets, outer, start, sums);
      }
      if (p.adds && !changes) return;
      GH_MARK(4);
      T* to = p.samples + (line * p.length + start) * p.inner + inner;
      GH_UNROLL
      for (int i = 0; i < Strip; ++i, to += p.inner) {
        if (start + i < p.length) *to = p.adds ? *to + sums[i] : sums[i];
      }
    });
  }

  // Writes to `sums` the strip of samples from `start` on, made of one line's `jets`. The first
  // derivative's filter is odd, so its transpose is its negative. The second's is even.
  static GH_INLINE void filter_strip(const Parameters& p, const T* jets, Index start,
                                     T (&sums)[Strip]) {
    const Index first = start - Radius - p.first_node;
    T window[Multiplicity][Strip + 2 * Radius];
    GH_UNROLL
    for (int i = 0; i < Strip + 2 * Radius; ++i) {
      const bool exists = is_below(first + i, p.nodes);  // the others count as zero
      const T* node = jets + (exists ? first + i : 0) * (p.inner * Multiplicity);
      GH_UNROLL
      for (int k = i >= Radius && i < Radius + Strip ? 0 : 1; k < Multiplicity; ++k) {
        const T entry = __ldg(node + k);
        window[k][i] = exists ? entry : 0;
      }
    }
    GH_UNROLL
    for (int i = Radius; i < Radius + Strip; ++i) {
      T sum = window[0][i];
      sum -= filter_line<1, Radius>(p.basis.filters[1], [&](int m) { return window[1][i + m]; });
      if constexpr (Multiplicity == 3)
        sum += filter_line<2, Radius>(p.basis.filters[2], [&](int m) { return window[2][i + m]; });
      sums[i - Radius] = sum;
    }
  }

  // Adds to `sums` those samples of outer strip number `outer` that fold into the strip at `start`.
  // Returns false if there are none.
  static GH_INLINE bool add_outer_strip(const Parameters& p, const T* jets, int outer, Index start,
                                        T (&sums)[Strip]) {
    bool meets = false;
    GH_UNROLL
    for (int i = 0; i < Strip; ++i) meets |= is_below(p.folds[outer][i] - start, Strip);
    if (!meets) return false;
    GH_MARK(3);
    T beyond[Strip];
    filter_strip(p, jets, p.outer_starts[outer], beyond);
    GH_UNROLL
    for (int i = 0; i < Strip; ++i) {
      GH_UNROLL
      for (int j = 0; j < Strip; ++j) {
        if (p.folds[outer][i] == start + j) sums[j] += beyond[i];
      }
    }
    return true;
  }

  // Whether a number lies from 0 to before `end`, in one comparison.
  static GH_INLINE bool is_below(Index number, Index end) {
    return sizeof(Index) == 4 ? static_cast<unsigned>(number) < static_cast<unsigned>(end)
                              : static_cast<UInt64>(number) < static_cast<UInt64>(end);
  }
};

}  // namespace gh::cuda
