// Reading the scores at the eight corners of one cell, which both kernels of resize_argmax do.
//
// resize_argmax finds, at each point of a resized grid, the class whose linearly interpolated score
// is the largest. A *cell* is a box whose corners are neighbouring samples of the scores.
#pragma once

#include "../../core/argmax.h"
#include "../launch.cuh"

namespace gh::cuda {

// The corners are numbered 4 * (end along z) + 2 * (end along y) + (end along x).
template <class T>
class CornerScores {
 public:
  GH_INLINE CornerScores(const ArgmaxJob<T>& job, const Int64* cell) : job_(job) {
    GH_UNROLL
    for (int a = 0; a < 3; ++a) {
      const ArgmaxAxis<T>& axis = job.axes[a];
      first_ += cell[a] * axis.stride;
      steps_[a] = (end_of_cell(axis, cell[a], 1) - cell[a]) * axis.stride;
    }
  }

  // Returns a class's score at one corner.
  GH_INLINE T at(Int64 klass, int corner) const {
    const Int64 offset = first_ + klass * job_.class_stride + corner / 4 * steps_[0] +
                         corner / 2 % 2 * steps_[1] + corner % 2 * steps_[2];
    const char* address = job_.scores + offset;
    // Networks give these, so they are spared the call that converts any other type.
    if (job_.scores_dtype == kFloat16) return to_real<T>(*reinterpret_cast<const Half*>(address));
    return read<T>(address, job_.scores_dtype);
  }

  // Returns the least and the greatest of a class's corners.
  GH_INLINE ScoreRange<T> range(Int64 klass) const {
    ScoreRange<T> found{infinity_of<T>(), -infinity_of<T>()};
    GH_UNROLL
    for (int corner = 0; corner < 8; ++corner) {
      found = joined(found, range_of_score(at(klass, corner), infinity_of<T>()));
    }
    return found;
  }

 private:
  const ArgmaxJob<T>& job_;
  Int64 first_ = 0, steps_[3];
};

}  // namespace gh::cuda
