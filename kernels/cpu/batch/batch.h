// The CPU's entry points for a *batch*: many sources, its *samples*, with positions of their own.
// core/batch.h describes its actions: pull, push and slope.
//
// Each sample is a job for the kernels of sample/, which work in *bricks*, cache-sized boxes of the
// source. Results do not depend on the number of threads.
//
// Positions come from a *field* (an array of coordinates) or from an affine matrix. A batch's
// *action* is to *pull* (interpolate the source), to *push* (add values to the source, by the
// transpose of that), or to find *slopes* (derivatives by position). `nu` is the order of the
// derivative, on each axis, that is taken in place of the interpolant. A *rate* is the derivative
// of a position in source samples by the coordinate that the caller gave.
#pragma once

#include <algorithm>

#include "../../core/batch.h"
#include "../sample/resample.h"

namespace gh::cpu {

// A whole batch. The other samples' jobs differ from the first only by the strides of Batch.
template <class T>
struct CpuBatch : Batch<Int64, kMaxAxes> {
  CpuJob<T> job;  // of the first sample
  Action action;
  bool narrow_positions;  // computed in float32

  // Tells whether `nu` asks for a derivative on any axis.
  bool has_derivative() const {
    return std::any_of(nu, nu + job.kind.ndim, [](int order) { return order > 0; });
  }

  // Tells whether the AVX2 loops of sample/cubic_stencil.h can serve these axes and this `nu`.
  bool suits_pairs() const { return job.kind.ndim <= 3 && !has_derivative(); }
};

// Some points of one sample, with their positions ready for the bricks.
template <class T>
struct SampleJob : CpuJob<T> {
  const CpuBatch<T>* batch;
  Int64 sample, first_point;
  // [axis][point]: the sign of each position's rate, or null if all are positive.
  const signed char* signs;
  double* matrix_slopes;  // the sample's; null with a field

  // Returns the derivative of a point's position on axis `a` by the position that was given.
  T rate(int a, Int64 point) const {
    return static_cast<T>(batch->scales[a]) * (signs ? signs[a * this->count + point] : 1);
  }
};

// Does the batch's action on every sample. The source of a push, and the slopes, must start as
// zero. So must the output of a pull that takes a derivative.
template <class T>
void run_batch(const CpuBatch<T>& batch, Team& team);

// Does the action on one sample straight from the source, for any number of axes, on the calling
// thread.
template <class T>
void run_by_taps(const CpuBatch<T>& batch, Int64 sample, Team& team);

// Does any action that differentiates by position: a pull with `nu` or with slopes, or a slope.
template <class T>
void differentiate_by_bricks(const SampleJob<T>& job, Team& team);

// Adds the job's values to its source, by the transpose of sampling.
template <class T>
void push_by_bricks(const SampleJob<T>& job, Team& team);

}  // namespace gh::cpu
