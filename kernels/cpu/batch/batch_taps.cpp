// The general path for a batch's derivatives and pushes, which serves sources with more axes than
// the fast path takes. Each point reads, or adds to, its *taps*: the source's own samples around
// it.
//
// A *batch* is many source arrays, its *samples*, each with positions of its own. The positions
// come from a *field* (an array of coordinates) or from an affine matrix. A batch's *action* is to
// *pull* (interpolate the source), to *push* (add values to the source, by the transpose of that),
// to find *slopes* (derivatives by position, weighted by the values and summed over channels), or
// to pull with each channel's slopes. The plan's `values` are the output of a pull and the input of
// the others. `nu` is the order of the derivative, on each axis, that is taken in place of the
// interpolant. A *rate* is the derivative of a position in source samples by the coordinate that
// the caller gave.
#include "batch.h"

namespace gh::cpu {

// Does the batch's action on one sample, on the calling thread. A pull writes the job's output. A
// push and a slope read it as the incoming gradient, and write to the source and to `batch.slopes`.
// Points outside the source are left alone.
template <class T>
void run_by_taps(const CpuBatch<T>& batch, Int64 sample, Team& team) {
  const CpuJob<T>& job = batch.job;
  const int ndim = job.kind.ndim, columns = job.output_ndim;
  Int64 index[kMaxAxes] = {};
  for (Int64 flat = 0; flat < job.count; ++flat, advance(index, job.output.shape, columns)) {
    team.checkpoint();
    Point<T, Int64, kMaxAxes> point;
    T rates[kMaxAxes], terms[kMaxAxes][kMaxTerms];
    if (!locate_in_batch<double>(job.kind, job, batch, sample, index, columns, flat, point,
                                 rates)) {
      continue;
    }
    // A slope has one round for each axis, with one more derivative along it.
    for (int round = 0; round < (batch.action == kSlope ? ndim : 1); ++round) {
      for (int a = 0; a < ndim; ++a) {
        const int nu = batch.nu[a] + (batch.action == kSlope && a == round);
        for (int k = 0; k < job.kind.terms; ++k) {
          terms[a][k] =
              derivative_weight(job.basis, job.kind.terms, k, nu, point.fraction[a], rates[a]);
        }
      }
      T slope = 0;
      for (Int64 c = 0; c < job.source.channels; ++c) {
        T& value = *reinterpret_cast<T*>(job.output.data + sample * batch.output_stride +
                                         flat * job.output.stride + c * job.output.channel_stride);
        T sum = 0;
        // Returns the weights of the terms along axis `a`.
        auto weights = [&](int a) { return terms[a]; };
        // Adds one tap to `sum`, or for a push adds to the tap. A null address stands for the
        // constant outside the source.
        auto visit = [&](const char* address, T weight) {
          if (batch.action != kPush) {
            sum += weight * sample_at<T>(job.source, address);
          } else if (address) {
            *reinterpret_cast<T*>(const_cast<char*>(address)) += weight * value;
          }
        };
        const char* channel =
            job.source.data + sample * batch.source_stride + c * job.source.channel_stride;
        for_each_tap<0, kMaxAxes>(job.kind, job, point.cell, weights, channel, T{1}, visit);
        if (batch.action == kPull) value = sum;
        slope += value * sum;
      }
      if (batch.action != kSlope) continue;
      char* to =
          batch.slopes + sample * batch.slope_sample_stride + round * batch.slope_axis_stride;
      if (!batch.matrices) *reinterpret_cast<T*>(to + flat * batch.slope_stride) = slope;
      // A position's derivative by a matrix entry is the output index, or 1 for the offset.
      for (int j = 0; batch.matrices && j <= columns; ++j) {
        reinterpret_cast<double*>(to)[j] += slope * static_cast<double>(j < columns ? index[j] : 1);
      }
    }
  }
}

template void run_by_taps(const CpuBatch<float>&, Int64, Team&);
template void run_by_taps(const CpuBatch<double>&, Int64, Team&);

}  // namespace gh::cpu
