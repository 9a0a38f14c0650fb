// Evaluates a HermiteSpline on the CPU. It chooses the SIMD evaluator of spline_cells.cpp where
// that applies, and has the general one, which runs core/rectilinear.h one point at a time.
//
// `nu` is the order of the derivative to evaluate, and `Gradient` asks for all first derivatives. A
// HermiteSpline interpolates given values and derivatives on an uneven grid. A *window* is the
// nodes that one polynomial piece passes through, and its *terms* are their data. A *node* is a
// sample's place on the grid.
#include "spline.h"

#include <algorithm>
#include <vector>

namespace gh::cpu {
namespace {

constexpr int kFewAxes = 3;

// Returns `action()`, through a call that is never inlined.
template <class Action>
GH_NO_INLINE auto call_out_of_line(Action action) {
  return action();
}

// Gives the loop lengths to sum_terms of core/rectilinear.h, where they are known only at run time.
template <int Axes, bool Gradient>
struct AnyShape {
  int ndim;

  // Returns an axis's numbers of nodes in a window, of data at a node, and of Taylor coefficients
  // needed for each weight. The 0 makes FixedShape read them from the axis, and the 1 is unused.
  static WindowSizes sizes(const GridAxis& axis) { return FixedShape<1, 0, Gradient>::sizes(axis); }

  // Returns `inner()`, the sum over the later axes. It is inlined only for up to kFewAxes axes,
  // because dozens of nested loops in one function would take minutes to compile.
  template <class Inner>
  static GH_INLINE auto descend(Inner inner) {
    return Axes <= kFewAxes ? inner() : call_out_of_line(inner);
  }
};

// Room for one point's weights, of any size, as [axis][term].
template <class T>
class AnyWeights {
 public:
  explicit AnyWeights(const CpuSplineJob<T>& job) {
    int series = 2;
    for (int a = 0; a < job.ndim; ++a) {
      pitch_ = std::max(pitch_, job.axes[a].window * job.axes[a].multiplicity);
      series = std::max(series, job.axes[a].nu + 1);
    }
    values_.resize(pitch_ * job.ndim);
    slopes_.resize(pitch_ * job.ndim);
    scratch_.resize(3 * series);
  }

  // These return a term's weight, that weight's derivative, and room for window_weights to work in.
  T& value(int a, int term) { return values_[a * pitch_ + term]; }
  T& slope(int a, int term) { return slopes_[a * pitch_ + term]; }
  double* scratch() { return scratch_.data(); }

 private:
  int pitch_ = 0;
  std::vector<T> values_, slopes_;
  std::vector<double> scratch_;
};

// Evaluates points [begin, end) of any spline of up to `Axes` axes.
template <class T, int Axes, bool Gradient>
void evaluate_any(const CpuSplineJob<T>& job, Int64 begin, Int64 end) {
  const AnyShape<Axes, Gradient> shape{std::min(job.ndim, Axes)};
  AnyWeights<T> weights(job);
  SplinePoint<T, Axes> point{};
  for (Int64 number = begin; number < end; ++number) {
    find_spline_point(shape, job, number, point);
    evaluate_spline_point<Gradient>(shape, job, number, point, weights);
  }
}

// Returns the fastest function that can evaluate the job's points.
template <class T>
SplineEvaluator<T> evaluator_for(const CpuSplineJob<T>& job) {
  if (const auto cells = cell_evaluator_for(job)) return cells;
  if (job.ndim <= kFewAxes) {
    return job.gradient ? &evaluate_any<T, kFewAxes, true> : &evaluate_any<T, kFewAxes, false>;
  }
  return job.gradient ? &evaluate_any<T, kMaxAxes, true> : &evaluate_any<T, kMaxAxes, false>;
}

}  // namespace

// Fills the job's output with the spline's values, or its gradients, at all points.
template <class T>
void evaluate_spline(const CpuSplineJob<T>& job, Team& team) {
  const SplineEvaluator<T> evaluate = evaluator_for(job);
  double sum_cycles = 2.0 * static_cast<double>(job.channels), weight_cycles = 0;
  for (int a = 0; a < job.ndim; ++a) {
    const double terms = job.axes[a].window * job.axes[a].multiplicity;
    sum_cycles *= terms;
    weight_cycles += 2 * terms * terms;
  }
  team.run_ranges(job.count, sum_cycles + weight_cycles,
                  [&](Int64 begin, Int64 end) { evaluate(job, begin, end); });
}

template void evaluate_spline(const CpuSplineJob<float>&, Team&);
template void evaluate_spline(const CpuSplineJob<double>&, Team&);

}  // namespace gh::cpu
