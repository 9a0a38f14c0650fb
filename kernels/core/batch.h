// The arithmetic of a *batch*, which both back ends share. A batch is many sources, its *samples*,
// with positions of their own. It also computes what PyTorch's gradients need: derivatives of the
// interpolant by position, and the interpolant's transpose.
//
// Positions come from a *field* (an array of coordinates) or from an affine matrix, and P is their
// float type. `nu` is the order of a derivative by position. Along one axis, a point is a weighted
// sum of its *terms*: the values and derivatives at the nodes (sample places) around it. `cval` is
// the constant that stands for what lies outside the source.
#pragma once

#include "job.h"

namespace gh {

// Pull evaluates the interpolant, and push is its transpose. Slope sums each channel's gradient by
// position, weighted by the values. The job's `output` is those values, one for each point. A pull
// with slopes also writes each channel's own gradient at each point.
enum Action : int { kPull, kPush, kSlope, kPullWithSlopes };

// What PyTorch's nearest and linear modes do to a position before they sample.
enum Move : int { kStay, kClamp, kReflectAtCentres, kReflectAtEdges };

// A position is (given + before) * scale + after, where `given` is a field's entry or what the
// sample's matrix gives. It is then moved, perhaps rounded, and has the job's padding added.
template <class Index, int Axes>
struct Batch {
  const double* matrices;  // [sample][axis][output axis, and then the offset]; null with a field
  char* slopes;            // for the slope of a matrix, the back end has sums of its own
  double scales[Axes], before, after;
  Index count, source_stride, field_stride, output_stride;
  Index slope_sample_stride, slope_channel_stride, slope_axis_stride, slope_stride;
  int nu[Axes];  // the derivative, by what is given, that stands in for the interpolant
  int move, rounds;
};

// A position in the source, and its `rate`: its derivative by the position that was given.
template <class P>
struct MappedPosition {
  P x, rate;
};

// Returns a position clamped or reflected into [0, last], as `move` says, with its new rate.
template <class P>
GH_INLINE MappedPosition<P> apply_move(MappedPosition<P> at, P last, int move) {
  if (move == kStay || at.x != at.x) return at;
  if (move != kClamp) {
    const P low = move == kReflectAtEdges ? P(-0.5) : P(0), span = last - 2 * low;
    if (span == 0) return {0, 0};
    const P distance = magnitude(at.x - low), flips = floor_of(distance / span);
    const P rest = distance - flips * span;
    const bool flipped = flips != 2 * floor_of(flips / 2);
    at = {(flipped ? span - rest : rest) + low, flipped != (at.x < low) ? -at.rate : at.rate};
  }
  return {clamp(at.x, P(0), last), at.x > 0 && at.x < last ? at.rate : 0};
}

// Returns the nearest whole number, and the even one at a tie, as PyTorch does.
template <class P>
GH_INLINE P round_half_to_even(P x) {
  const P up = floor_of(x + P(0.5));
  return up - x == P(0.5) && up != 2 * floor_of(up / 2) ? up - 1 : up;
}

// Returns the position in the source on axis `a`, for a given one. The boundary mode has not yet
// moved it, but its rate has the sign that it will have then.
template <class P, class AnyJob, class AnyBatch>
GH_INLINE MappedPosition<P> map_position(const AnyJob& job, const AnyBatch& batch, int a, P given) {
  const P scale = static_cast<P>(batch.scales[a]),
          last = static_cast<P>(job.source.axes[a].length - 1);
  const P x = (given + static_cast<P>(batch.before)) * scale + static_cast<P>(batch.after);
  MappedPosition<P> at = apply_move<P>({x, scale}, last, batch.move);
  if (batch.rounds) at.x = round_half_to_even(at.x);
  at.x += static_cast<P>(job.positions.padding);
  const P tolerance = static_cast<P>(job.positions.tolerance[a]);
  if (fold_reverses(at.x, last, tolerance, job.source.mode)) at.rate = -at.rate;
  return at;
}

// Returns what the sample's field or matrix gives on axis `a`, for the output element at `index`,
// which is number `flat` in C order.
template <class P, class AnyJob, class AnyBatch, class Index>
GH_INLINE P given_position(const AnyJob& job, const AnyBatch& batch, Index sample, int a, int ndim,
                           const Index* index, int output_ndim, Index flat) {
  const auto& positions = job.positions;
  if (!batch.matrices) {
    const Index offset = a * positions.field_axis_stride + flat * positions.field_stride;
    return read<P>(positions.field + sample * batch.field_stride + offset, positions.field_dtype);
  }
  const double* row = batch.matrices + (sample * ndim + a) * (output_ndim + 1);
  P x = static_cast<P>(row[output_ndim]);
  GH_UNROLL
  for (int j = 0; j < output_ndim; ++j) {
    const P moved = static_cast<P>(index[j]) + static_cast<P>(positions.origin[j]);
    x += rounded_product(moved, static_cast<P>(row[j]));
  }
  return x;
}

// Writes to `point` the cell of the source in which an output element falls and its fraction of the
// way across that, and to `rates` its position's rate on each axis. `index` and `flat` are as in
// given_position. Returns false where the result is `cval`.
template <class P, class Kind, class AnyJob, class AnyBatch, class Index, class T, int Axes>
GH_INLINE bool locate_in_batch(Kind kind, const AnyJob& job, const AnyBatch& batch, Index sample,
                               const Index* index, int output_ndim, Index flat,
                               Point<T, Index, Axes>& point, T* rates) {
  GH_UNROLL
  for (int a = 0; a < kind.ndim; ++a) {
    const P given = given_position<P>(job, batch, sample, a, kind.ndim, index, output_ndim, flat);
    const MappedPosition<P> at = map_position(job, batch, a, given);
    rates[a] = static_cast<T>(at.rate);
    if (!split_position(kind, job, a, at.x, point.cell[a], point.fraction[a])) {
      return false;
    }
  }
  return true;
}

// Returns what the coefficient of t^p in a term's weight becomes in derivative `nu`.
template <class T>
GH_INLINE T derivative_coefficient(const Basis<T>& basis, int term, int p, int nu) {
  T coefficient = basis.polynomials[term][p];
  for (int i = 0; i < nu; ++i) coefficient *= static_cast<T>(p - i);
  return coefficient;
}

// Returns derivative `nu` of a term's weight, at a fraction `t` that changes at `rate`.
template <class V, class T>
GH_INLINE V derivative_weight(const Basis<T>& basis, int terms, int term, int nu, V t, V rate) {
  V weight{};
  GH_UNROLL
  for (int p = kMaxTerms - 1; p >= 0; --p) {
    if (p >= terms || p < nu) continue;
    weight = weight * t + derivative_coefficient(basis, term, p, nu);
  }
  for (int i = 0; i < nu; ++i) weight *= rate;
  return weight;
}

// Calls `visit(address, weight)` for each sample that a point depends on. `weights(a)` are those of
// its terms on axis a. A null address stands for `cval`. It recurses over the axes from A on, and
// `address` and `weight` are the result of the axes before: at first, the source's start and a
// factor for all weights. `cell` is the point's cell, and a *tap* is one of those samples.
template <int A, int Axes, class Kind, class AnyJob, class Index, class T, class Weights,
          class Visit>
GH_RECURSIVE void for_each_tap(Kind kind, const AnyJob& job, const Index* cell, Weights& weights,
                               const char* address, T weight, Visit& visit) {
  if constexpr (A < Axes) {
    if (A < kind.ndim) {
      GH_NO_UNROLL
      for (int tap = 0; tap < tap_count(kind); ++tap) {
        const T own = tap_weight(job.basis, kind, weights(A), tap);
        const Index i = cell[A] - taps_below(kind) + tap;
        const char* next = step_to(address, job.source.axes[A], i, job.source.mode);
        if (own != 0)
          for_each_tap<A + 1, Axes>(kind, job, cell, weights, next, weight * own, visit);
      }
      return;
    }
  }
  visit(address, weight);
}

}  // namespace gh
