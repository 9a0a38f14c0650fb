// The recursive filter that turns samples into B-spline coefficients, along one line and in place.
// Both back ends run it for `derivatives="spline"`.
//
// Each pole z is one pass forward, c[i] += z c[i-1], and one back, c[i] = z (c[i+1] - c[i]).
#pragma once

#include "boundary.h"

namespace gh {

// Lines of `length` elements, `inner` elements apart, in a C-ordered (outer, length, inner) array.
template <class T>
struct PrefilterJob {
  T* data;
  Int64 outer, length, inner;
  T poles[2];
  int pole_count;
  int mode;  // kMirror, kReflect or kGridWrap
};

// Returns the first element of a line. Lines are numbered in C order over (outer, inner).
template <class T>
GH_INLINE T* line_start(const PrefilterJob<T>& job, Int64 line) {
  return job.data + line / job.inner * job.length * job.inner + line % job.inner;
}

// Returns the sum of z^k * at(extend(start + k * direction)) over all k >= 0, which starts a pass.
// `at(i)` is element i of a line of `length`, `extend` folds an index into it by the boundary
// `mode`, and `direction` is 1 or -1.
template <class T, class At>
GH_INLINE auto decaying_sum(At at, Int64 start, int direction, Int64 length, int mode, T z) {
  const Int64 period = mode == kGridWrap ? length : mode == kReflect ? 2 * length : 2 * length - 2;
  const T negligible = sizeof(T) == 4 ? T(1e-12) : T(1e-24);
  auto sum = at(extend_index(start, length, mode));
  T weight = z;
  for (Int64 k = 1; k < period && magnitude(weight) > negligible; ++k, weight *= z) {
    sum += weight * at(extend_index(start + k * direction, length, mode));
  }
  // The extended line is periodic, so its further periods form a geometric series.
  return sum / (1 - weight);
}

// Filters one line. `at(i)` is a reference to element i of the line, or of several lines side by
// side.
template <class T, class At>
GH_INLINE void prefilter_line(const PrefilterJob<T>& job, At at) {
  const Int64 last = job.length - 1;
  if (last < 1) return;
  GH_NO_UNROLL
  for (int p = 0; p < job.pole_count; ++p) {
    const T z = job.poles[p], gain = (1 - z) * (1 - 1 / z);
    auto running = gain * decaying_sum(at, 0, -1, job.length, job.mode, z);
    at(0) = running;
    for (Int64 i = 1; i <= last; ++i) at(i) = running = gain * at(i) + z * running;
    // The backward pass starts from the value that the boundary mode implies at the last element.
    if (job.mode == kGridWrap) {
      running = -z * decaying_sum(at, last, 1, job.length, job.mode, z);
    } else if (job.mode == kReflect) {
      running *= z / (z - 1);
    } else {
      running = (running + z * at(last - 1)) * (z / (z * z - 1));
    }
    at(last) = running;
    for (Int64 i = last - 1; i >= 0; --i) at(i) = running = z * (running - at(i));
  }
}

}  // namespace gh
