// The rules that interpolation applies to derivatives, applied to whole arrays of them, one node at
// a time. The CPU and CUDA run this for estimate_derivatives and HermiteSpline.from_values.
//
// A *node* is a sample's place, and `flat` is its number in C order. An axis's *multiplicity*
// counts the value and the derivatives that each node has along it.
#pragma once

#include "monotone.h"

namespace gh {

// The first two replace a first or second derivative by one from the node's finite neighbours,
// where it or the node's value is not finite. kLimitSlopes finds slopes with which the interpolant
// cannot overshoot.
enum NodeRule : int { kRepairFirst, kRepairSecond, kLimitSlopes };

struct NodeAxis {
  const double* nodes;   // null for unit spacing
  Int64 length, stride;  // in elements
  int multiplicity;
};

// The repairing rules take one axis, and change `derivatives` in place. kLimitSlopes writes the
// slopes along each axis to it, one array after the other.
template <class T, int Axes>
struct NodeJob {
  const T* values;
  T* derivatives;
  Int64 count;          // of nodes
  NodeAxis axes[Axes];  // of which the first `ndim` are used
  T fill;               // the value beyond the grid, in a constant mode
  int mode, rule;       // a boundary mode (boundary.h), and a NodeRule
};

// Returns the sample that is `step(a)` from element `flat` along each axis a. Beyond the grid
// that is the one which the boundary mode gives, or the fill value.
template <class AnyJob, class Step>
GH_INLINE auto sample_beside(const AnyJob& job, int ndim, Int64 flat, Step step) {
  Int64 moved = flat;
  bool filled = false;
  for (int a = 0; a < ndim; ++a) {
    const NodeAxis& axis = job.axes[a];
    const Int64 index = flat / axis.stride % axis.length;
    const Int64 next = extend_index<Int64>(index + step(a), axis.length, job.mode);
    filled = filled || next == kFill;
    moved += (next - index) * axis.stride;
  }
  return filled ? job.fill : job.values[moved];
}

// Returns element `flat` with its two neighbours along axis `a`.
template <class T, int Axes>
GH_INLINE Neighbours<T> neighbours_on(const NodeJob<T, Axes>& job, int ndim, Int64 flat, int a) {
  const auto beside = [&](int step) {
    return sample_beside(job, ndim, flat, [=](int other) { return other == a ? step : 0; });
  };
  Neighbours<T> node{beside(-1), job.values[flat], beside(1)};
  if (const NodeAxis& axis = job.axes[a]; axis.nodes) {
    const Int64 i = flat / axis.stride % axis.length;
    if (i > 0) node.gap_below = static_cast<T>(axis.nodes[i] - axis.nodes[i - 1]);
    if (i + 1 < axis.length) node.gap_above = static_cast<T>(axis.nodes[i + 1] - axis.nodes[i]);
  }
  return node;
}

// Writes the monotone slopes of one node, along all axes. Each is first limited alone, as in PCHIP.
// Together they could still overshoot, so all then shrink by one factor, until the polynomial's
// Bezier control values lie in the range of the node's neighbours, the diagonal ones included.
template <class T, int Axes>
GH_INLINE void limit_slopes(const NodeJob<T, Axes>& job, int ndim, Int64 flat) {
  SlopeLimiter<T> limiter;
  for (int a = 0; a < ndim; ++a) {
    const Neighbours<T> node = neighbours_on(job, ndim, flat, a);
    const T slope = job.derivatives[a * job.count + flat] = limited_slope(node);
    const int multiplicity = job.axes[a].multiplicity;
    if (multiplicity > 1) limiter.add(node, slope * control_share<T>(multiplicity));
  }
  const Range<T> range =
      neighbourhood_range<T>(ndim, [&](auto step) { return sample_beside(job, ndim, flat, step); });
  const T scale = limiter.scale(T{1}, job.values[flat], range);
  for (int a = 0; a < ndim; ++a) job.derivatives[a * job.count + flat] *= scale;
}

// Applies the job's rule to the node that is number `flat` in C order.
template <class T, int Axes>
GH_INLINE void apply_node_rule(const NodeJob<T, Axes>& job, int ndim, Int64 flat) {
  if (job.rule == kLimitSlopes) return limit_slopes(job, ndim, flat);
  T& derivative = job.derivatives[flat];
  if (is_finite(derivative + job.values[flat])) return;
  derivative = repair_derivative(job.rule == kRepairFirst ? 1 : 2, derivative,
                                 neighbours_on(job, 1, flat, 0));
}

}  // namespace gh
