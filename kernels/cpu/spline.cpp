#include "spline.h"

#include <algorithm>
#include <vector>

#include "constants.h"
#include "simd.h"
#include "tuning.h"

namespace gh::cpu {
namespace {

constexpr int kFewAxes = 3;

template <class Action>
GH_NO_INLINE auto call_apart(Action action) {
  return action();
}

template <class T, int D, int Multiplicity, bool Gradient>
struct CellShape : FixedShape<D, Multiplicity, Gradient> {
  static constexpr int kAxes = D;

  struct Weights : FixedWeights<T, D, 2 * Multiplicity, 2> {
    explicit Weights(const CpuSplineJob<T>&) {}
  };

  static void prefetch(const GridAxis* axes, const T* data) {
    for (int row = 0; row < 1 << (D - 1); ++row) {
      const T* from = data;
      for (int a = 0; a < D - 1; ++a) from += (row >> a & 1) * axes[a].node_stride;
      constexpr int kRow = 2 * power(Multiplicity, D), kLine = kCacheLine / sizeof(T);
      for (int i = 0; i < kRow; i += kLine) __builtin_prefetch(from + i);
      __builtin_prefetch(from + kRow - 1);
    }
  }
};

template <class T, int Axes, bool Gradient>
struct AnyShape {
  static constexpr int kAxes = Axes;
  int ndim;
  // Dozens of nested loops in one function would take minutes to compile.
  template <class Inner>
  static GH_INLINE auto descend(Inner inner) {
    return Axes <= kFewAxes ? inner() : call_apart(inner);
  }
  static WindowSizes sizes(const GridAxis& axis) { return FixedShape<1, 0, Gradient>::sizes(axis); }

  struct Weights {
    int pitch = 0;
    std::vector<T> values, slopes;
    std::vector<double> series;

    explicit Weights(const CpuSplineJob<T>& job) {
      int longest = 0;
      for (int a = 0; a < job.ndim; ++a) {
        pitch = std::max(pitch, job.axes[a].window * job.axes[a].multiplicity);
        longest = std::max(longest, sizes(job.axes[a]).series);
      }
      values.resize(pitch * job.ndim);
      slopes.resize(pitch * job.ndim);
      series.resize(3 * longest);
    }
    T& value(int a, int term) { return values[a * pitch + term]; }
    T& slope(int a, int term) { return slopes[a * pitch + term]; }
    double* scratch() { return series.data(); }
  };

  static void prefetch(const GridAxis*, const T* data) { __builtin_prefetch(data); }
};

template <bool Gradient, class T, class Shape>
GH_INLINE void evaluate_range(Shape shape, const CpuSplineJob<T>& job, Int64 begin, Int64 end) {
  typename Shape::Weights weights(job);
  SplinePoint<T, Shape::kAxes> points[tuning::kSplineBatch];
  for (Int64 start = begin; start < end; start += tuning::kSplineBatch) {
    const Int64 count = std::min<Int64>(tuning::kSplineBatch, end - start);
    for (Int64 i = 0; i < count; ++i) {
      find_spline_point(shape, job, start + i, points[i]);
      if (points[i].data) Shape::prefetch(job.axes, points[i].data);
    }
    for (Int64 i = 0; i < count; ++i) {
      evaluate_spline_point<Gradient>(shape, job, start + i, points[i], weights);
    }
  }
}

template <class T, int D, int Multiplicity, bool Gradient>
__attribute__((flatten)) void evaluate_cells(const CpuSplineJob<T>& job, Int64 begin, Int64 end) {
  evaluate_range<Gradient>(CellShape<T, D, Multiplicity, Gradient>{}, job, begin, end);
}

template <class T, int Axes, bool Gradient>
void evaluate_any(const CpuSplineJob<T>& job, Int64 begin, Int64 end) {
  evaluate_range<Gradient>(AnyShape<T, Axes, Gradient>{job.ndim}, job, begin, end);
}

template <class T, bool Gradient>
auto evaluator_for(const CpuSplineJob<T>& job) {
  const int multiplicity = job.axes[0].multiplicity;
  const bool cells = std::all_of(job.axes, job.axes + job.ndim, [&](const GridAxis& axis) {
    return axis.window == 2 && axis.multiplicity == multiplicity && axis.nu == 0;
  });
  if (job.ndim > kFewAxes) return &evaluate_any<T, kMaxAxes, Gradient>;
  if (!cells || !job.uniform || multiplicity > 3) return &evaluate_any<T, kFewAxes, Gradient>;
  return with_constant<1, kFewAxes>(job.ndim, [&](auto ndim) {
    return with_constant<1, 3>(multiplicity, [](auto per_node) {
      return &evaluate_cells<T, decltype(ndim)::value, per_node(), Gradient>;
    });
  });
}

}  // namespace

template <class T>
void evaluate_spline(const CpuSplineJob<T>& job, Team& team) {
  const auto evaluate = job.gradient ? evaluator_for<T, true>(job) : evaluator_for<T, false>(job);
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
