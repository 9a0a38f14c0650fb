// What the kernels of a *batch* share: its points, their weights, and sums that repeat to the bit.
// A batch is many sources, its *samples*, with positions of their own; see core/batch.h.
//
// A *push* adds the points' values to the source, by the transpose of sampling. *Jets* are the
// values and derivatives at the nodes, and *taps* are the source's own samples. K holds constants:
// the number of axes, the *multiplicity* (how many numbers a sample has on one axis: its value and
// its derivatives), the *terms* (how many such numbers are weighted and summed on one axis to
// interpolate a point), and the radius of the derivative filters. `nu` is the order of the
// derivative, on each axis, that is taken in place of the interpolant. A *rate* is the derivative
// of a position in source samples by the coordinate that the caller gave. A *tile* is the part of
// the work that one block of threads takes. `cval` is the constant that stands for what lies
// outside the source. A *node* is a sample's place on the grid.
#pragma once

#include "../../core/batch.h"
#include "../sample/jets.cuh"

namespace gh::cuda {

// A launch serves the points whose cells lie in `box`. A block stays within one sample.
template <class T, class Index, int D, int OutputAxes>
struct BatchJob {
  Job<T, Index, D, OutputAxes> job;
  Batch<Index, D> batch;
  Tiles<Index, OutputAxes> tiles;
  NodeBox<Index, D> box;
};

// One thread's point. P is the type of the positions. Without `Derivative`, the batch's `nu` is 0.
template <class T, class P, class Index, class K, int OutputAxes, bool Derivative>
struct BatchPoint {
  static constexpr int D = K::ndim;
  using Weights = T[D][K::terms];

  Index sample, index[OutputAxes], flat;  // which is -1 beyond the output
  Point<T, Index, D> place;
  T rates[D];

  // Finds this thread's sample and output index in tile `number`, which counts those of all
  // samples.
  GH_INLINE BatchPoint(const BatchJob<T, Index, D, OutputAxes>& p, Index number)
      : sample(number / p.tiles.total) {
    index_in_tile(p.tiles, number - sample * p.tiles.total, threadIdx.x, index);
    flat = flat_number(index, p.job.output.shape);
  }

  // Finds the point's cell, fractions and rates. Returns false where the result is `cval`.
  GH_INLINE bool locate(const BatchJob<T, Index, D, OutputAxes>& p) {
    return locate_in_batch<P>(K{}, p.job, p.batch, sample, index, OutputAxes, flat, place, rates);
  }

  // Returns the offset of the point's first channel, in bytes from the start of the values.
  GH_INLINE Index value_offset(const BatchJob<T, Index, D, OutputAxes>& p) const {
    return sample * p.batch.output_stride + flat * p.job.output.stride;
  }

  // Writes the weights of the point's terms, with `More` derivatives on each axis than the batch
  // has. Jets and taps each get the weights that they have outside a batch, to the bit.
  // `ForJets` says which of the two they are for.
  template <int More, bool ForJets = true>
  GH_INLINE void set_weights(const BatchJob<T, Index, D, OutputAxes>& p, Weights& weights) const {
    GH_UNROLL
    for (int a = 0; a < D; ++a) {
      if constexpr (ForJets && K::multiplicity == 2 && K::terms == 4 && !Derivative && More == 0) {
        cubic_weights(place.fraction[a], weights[a]);
      } else {
        const int nu = Derivative ? p.batch.nu[a] + More : More;
        GH_UNROLL
        for (int k = 0; k < K::terms; ++k) {
          weights[a][k] =
              derivative_weight(p.job.basis, K::terms, k, nu, place.fraction[a], rates[a]);
        }
      }
    }
  }
};

// Where a push adds its shares. Floats round by the order of their sums, and integers do not.
template <class T>
struct PushTarget {
  T* sums;
  UInt64* exact_sums;  // in multiples of `unit`, one for each of `sums`
  const double* unit;

  // Returns the factor that turns a share into multiples of `unit`, or 0 without `Exact`.
  template <bool Exact>
  GH_INLINE double per_unit() const {
    return Exact ? 1 / *unit : 0;
  }

  // Adds a share at `address`, which lies in `sums`, or with `Exact` to its integer counterpart.
  // `per_unit` is what the method of that name returns.
  template <bool Exact>
  GH_INLINE void add(T* address, T share, double per_unit) const {
    // Sums of what is not finite do not depend on their order.
    if (Exact && is_finite(share)) {
      const Int64 units = __double2ll_rn(share * per_unit);
      atomicAdd(exact_sums + (address - sums), static_cast<UInt64>(units));
    } else {
      atomicAdd(address, share);
    }
  }
};

}  // namespace gh::cuda
