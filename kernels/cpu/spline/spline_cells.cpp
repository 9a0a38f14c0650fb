// The fast path for a HermiteSpline whose pieces each span one cell, with the same number of
// derivatives at every node. It has a point in each SIMD lane, and takes weights from the
// polynomials of the unit cell, which at these low degrees lose no accuracy. A *node* is a sample's
// place on the grid.
//
// A *cell* is the box between neighbouring nodes of the uneven grid, and a point's *terms* on an
// axis are the values and derivatives at its two ends. `nu` is the order of the derivative to
// evaluate, and `Gradient` asks for all first derivatives.
#include <algorithm>

#include "../../core/basis.h"
#include "../constants.h"
#include "../simd.h"
#include "../tuning.h"
#include "spline.h"

namespace gh::cpu {
namespace {

constexpr int kMaxCellAxes = 4;

// Evaluates points in D axes, with M numbers at each node along each axis, a small batch at a time.
template <class T, int D, int M, bool Gradient>
class CellEvaluator {
 public:
  explicit CellEvaluator(const CpuSplineJob<T>& job) : job_(job) {
    for (int a = 0; a < D; ++a) {
      differentiate(job.axes[a].nu, value_polynomials_[a]);
      strides_[a][0] = job.axes[a].node_stride;
      strides_[a][1] = job.axes[a].derivative_stride;
    }
    differentiate(1, slope_polynomials_);
  }

  // Writes the results of points [begin, end).
  void evaluate(Int64 begin, Int64 end) {
    static_assert(tuning::kSplineBatch % L == 0);
    for (Int64 start = begin; start < end; start += tuning::kSplineBatch) {
      const int count = static_cast<int>(std::min<Int64>(tuning::kSplineBatch, end - start));
      for (int i = 0; i < round_up(count, L); ++i) locate(start + std::min(i, count - 1), i);
      for (int i = 0; i < count; i += L) evaluate_lanes(start, i, std::min(L, count - i));
    }
  }

 private:
  using V = Vec<T>;
  using Sum = Partials<V, Gradient ? D : 0>;
  static constexpr int L = kLanes<T>, kTerms = 2 * M;

  // Writes to `basis` derivative `order` of the unit cell's polynomials.
  void differentiate(int order, Basis<T>& basis) const {
    for (int k = 0; k < kTerms; ++k) {
      for (int p = order; p < kTerms; ++p) {
        const double factor = factorial(p) / factorial(p - order);
        basis.polynomials[k][p - order] = static_cast<T>(job_.unit_cell[k * kTerms + p] * factor);
      }
    }
  }

  // Finds the cell of point `number`, keeps it in slot `i` of the batch, and prefetches its data.
  GH_INLINE void locate(Int64 number, int i) {
    SplinePoint<T, D> point{};
    find_spline_point(FixedShape<D, M, Gradient>{}, job_, number, point);
    served_[i] = point.data;
    cells_[i] = point.data ? point.data : job_.data;
    for (int a = 0; a < D; ++a) {
      const double* nodes = job_.axes[a].nodes + point.first[a];
      distances_[a][i] = static_cast<T>(point.x[a] - nodes[0]);
      widths_[a][i] = static_cast<T>(nodes[1] - nodes[0]);
    }
    for (int row = 0; row < 1 << (D - 1); ++row) {
      const T* from = cells_[i];
      for (int a = 0; a < D - 1; ++a) from += (row >> a & 1) * strides_[a][0];
      prefetch_bytes(reinterpret_cast<const char*>(from), 2 * strides_[D - 1][0] * sizeof(T) - 1);
    }
  }

  // Writes the results of `count` slots from `first` on, of the batch that begins at point `start`.
  void evaluate_lanes(Int64 start, int first, int count) {
    for (int a = 0; a < D; ++a) {
      const V width = load<V>(widths_[a] + first), t = load<V>(distances_[a] + first) / width;
      V scale = broadcast<V>(T{1});
      for (int i = 0; i < job_.axes[a].nu; ++i) scale /= width;
      for (int k = 0; k < M; ++k, scale *= width) {
        for (int term = k; term < kTerms; term += M) {
          values_[a][term] = term_weight(value_polynomials_[a], kTerms, term, t) * scale;
          if constexpr (Gradient) {
            slopes_[a][term] = term_weight(slope_polynomials_, kTerms, term, t) * scale / width;
          }
        }
      }
    }
    for (Int64 c = 0; c < job_.channels; ++c) {
      const Sum sum = sum_axis<0>(cells_ + first, c);
      for (int p = 0; p < count; ++p) {
        T* to = job_.output + (start + first + p) * job_.channels + c;
        for (int a = 0; a < (Gradient ? D : 1); ++a, to += job_.count * job_.channels) {
          *to = !served_[first + p] ? job_.fill[c & 1] : Gradient ? sum.slopes[a][p] : sum.value[p];
        }
      }
    }
  }

  // Returns the vector whose lane p is cells[p][offset].
  template <int... P>
  static GH_INLINE V gather(const T* const* cells, Int64 offset, std::integer_sequence<int, P...>) {
    return V{cells[P][offset]...};
  }

  // Returns the weighted sum of the terms along axis A and those after it, with a point in each
  // lane. `cells` point to each lane's data, and `offset` picks the channel and the earlier axes'
  // terms.
  template <int A>
  GH_INLINE Sum sum_axis(const T* const* cells, Int64 offset) const {
    Sum sum{};
    if constexpr (A == D) {
      sum.value = gather(cells, offset, std::make_integer_sequence<int, L>{});
    } else {
      // Adds one term of axis A. One without weight is left out of the value, even if it is NaN.
      const auto add = [&](int term) __attribute__((always_inline)) {
        const Sum inner =
            sum_axis<A + 1>(cells, offset + term / M * strides_[A][0] + term % M * strides_[A][1]);
        const V weight = values_[A][term];
        sum.value += weight * (weight != 0 ? inner.value : V{});
        if constexpr (Gradient) {
          sum.slopes[A] += slopes_[A][term] * inner.value;
          for (int a = A + 1; a < D; ++a) sum.slopes[a] += weight * inner.slopes[a];
        }
      };
      if constexpr (A == D - 1) {
#pragma GCC unroll 6
        for (int term = 0; term < kTerms; ++term) add(term);
      } else {
#pragma GCC unroll 1
        for (int term = 0; term < kTerms; ++term) add(term);
      }
    }
    return sum;
  }

  const CpuSplineJob<T>& job_;
  Basis<T> value_polynomials_[D] = {}, slope_polynomials_ = {};
  Int64 strides_[D][2];  // of nodes and of derivatives
  const T* cells_[tuning::kSplineBatch];
  bool served_[tuning::kSplineBatch];  // false for a point that gets the fill value
  T distances_[D][tuning::kSplineBatch], widths_[D][tuning::kSplineBatch];
  V values_[D][kTerms], slopes_[D][kTerms];
};

// Evaluates points [begin, end), as a plain function that a pointer can name.
template <class T, int D, int M, bool Gradient>
void evaluate_cells(const CpuSplineJob<T>& job, Int64 begin, Int64 end) {
  CellEvaluator<T, D, M, Gradient>(job).evaluate(begin, end);
}

}  // namespace

// Returns the function for this job's sizes, or null if the job needs the general path.
template <class T>
SplineEvaluator<T> cell_evaluator_for(const CpuSplineJob<T>& job) {
  if (!job.unit_cell || job.ndim > kMaxCellAxes) return nullptr;
  return with_constant<1, kMaxCellAxes>(job.ndim, [&](auto ndim) {
    return with_constant<1, kMaxMultiplicity>(job.axes[0].multiplicity, [&](auto multiplicity) {
      constexpr int D = decltype(ndim)::value, M = multiplicity();
      return job.gradient ? &evaluate_cells<T, D, M, true> : &evaluate_cells<T, D, M, false>;
    });
  });
}

template SplineEvaluator<float> cell_evaluator_for(const CpuSplineJob<float>&);
template SplineEvaluator<double> cell_evaluator_for(const CpuSplineJob<double>&);

}  // namespace gh::cpu
