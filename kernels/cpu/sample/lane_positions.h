// The positions of a vector of consecutive output points: `locate` of core/job.h, in SIMD form.
// RunSorter and PointStager both use it, and so agree on each point's cell. To *fold* a position is
// to move it into range as the boundary mode says.
//
// A *cell* is the box between neighbouring samples, and a *brick* a cache-sized box of the source.
// Positions come from a *matrix* that maps output indices to source coordinates, from a *field* (an
// array of coordinates or displacements), or from their sum. A *run* is consecutive output points
// that fall in one brick, within one *segment*, a piece of an output row. `cval` is the constant
// that stands for what lies outside the source. A *lane* is one element of a SIMD vector, and
// `flat` is a point's number in the output, in C order.
#pragma once

#include <type_traits>

#include "../constants.h"
#include "runs.h"

namespace gh::cpu {

// The common kinds of position have loops of their own.
enum class Form { kAffine, kFloatField, kDoubleField, kGeneral };

// Returns the most specialised form that suits a job's positions.
template <class T>
Form form_of(const CpuJob<T>& job) {
  const auto& positions = job.positions;
  if (!positions.field) return positions.projective ? Form::kGeneral : Form::kAffine;
  if (positions.has_matrix) return Form::kGeneral;
  if (positions.field_dtype == kFloat64 && positions.field_stride == 8) return Form::kDoubleField;
  // float32 will do only where folding and splitting it are as exact as the arithmetic.
  bool exact = sizeof(T) == 4 && job.kind.terms % 2 == 0 && positions.padding == 0 &&
               !is_periodic(job.source.mode);
  for (int a = 0; a < job.kind.ndim; ++a) {
    exact = exact && job.source.axes[a].length < 1 << 20 && positions.tolerance[a] == 0;
  }
  const bool dense = positions.field_dtype == kFloat32 && positions.field_stride == 4;
  return exact && dense ? Form::kFloatField : Form::kGeneral;
}

// Calls `action(form, ndim)` with the job's form and number of axes as compile-time constants,
// and returns its result.
template <class T, class Action>
auto with_form_and_ndim(const CpuJob<T>& job, Action action) {
  return with_constant<0, static_cast<int>(Form::kGeneral)>(
      static_cast<int>(form_of(job)), [&](auto form) {
        return with_constant<1, kMaxBrickAxes>(job.kind.ndim,
                                               [&](auto ndim) { return action(form, ndim); });
      });
}

// Computes a job's positions in D axes, with a point in each lane.
template <class T, Form F, int D>
class LanePositions {
 public:
  using Real = std::conditional_t<F == Form::kFloatField, float, double>;
  using V = Vec<Real>;
  static constexpr bool kIsField = F == Form::kFloatField || F == Form::kDoubleField;
  static constexpr int kCount = kLanes<Real>;

  explicit LanePositions(const CpuJob<T>& job)
      : job_(job),
        field_(job.positions.field),
        axis_stride_(job.positions.field_axis_stride),
        last_full_(job.count - kCount),
        adjusted_(job.positions.padding != 0 || job.kind.terms % 2),
        only_masks_(cuts_off(job.source.mode) &&
                    *std::max_element(job.positions.tolerance, job.positions.tolerance + D) == 0) {
    for (int a = 0; a <= D; ++a) step_[a] = job.positions.matrix[a][job.output_ndim - 1];
    for (int a = 0; a < D; ++a) last_[a] = static_cast<Real>(job.source.axes[a].length - 1);
  }

  // Writes the positions from point `i` of a segment on, folded, and shifted so that their floor is
  // the cell. NaN stands for `cval`. Lanes past the end of the segment hold anything. Returns true
  // if it is known that no lane was folded.
  GH_INLINE bool at(const Segment& segment, int i, V (&x)[D]) const {
    unfolded(segment, i, x);
    if (adjusted_) {
      for (V& position : x) position += static_cast<Real>(job_.positions.padding);
    }
    auto inside = x[0] >= 0 && x[0] <= last_[0];
    for (int a = 1; a < D; ++a) inside &= x[a] >= 0 && x[a] <= last_[a];
    const bool unmoved = !only_masks_ && all(inside);
    if (only_masks_) {
      x[0] = inside ? x[0] : broadcast<V>(static_cast<Real>(not_a_number()));
    } else if (!unmoved) {
      for (int a = 0; a < D; ++a) x[a] = fold(x[a], a);
    }
    if (adjusted_) {
      for (V& position : x) position += static_cast<Real>(cell_shift(job_.kind.terms));
    }
    return unmoved;
  }

  // Tells whether a run's positions need no folding or shift, so that `plain_at` gives them.
  GH_INLINE bool is_plain(const Segment& segment, Run run) const {
    if (!kIsField || adjusted_ || segment.flat + run.start + run.length > last_full_) return false;
    return only_masks_ ||
           (run.start >= segment.interior_begin && run.start + run.length <= segment.interior_end);
  }

  // Loads the positions from point `flat` on, straight from a dense field of [axis][point].
  GH_INLINE void plain_at(Int64 flat, V (&x)[D]) const {
    for (int a = 0; a < D; ++a)
      x[a] = load<V>(field_ + a * axis_stride_ + flat * Int64{sizeof(Real)});
  }

  // Asks for the field's memory for `length` points from number `flat` on.
  GH_INLINE void prefetch(Int64 flat, int length) const {
    if constexpr (F != Form::kAffine) {
      if (F == Form::kGeneral && !field_) return;
      const Int64 stride = F == Form::kGeneral ? job_.positions.field_stride : sizeof(Real);
      for (int a = 0; a < D; ++a) {
        prefetch_bytes(field_ + a * axis_stride_ + flat * stride, (length - 1) * stride);
      }
    }
  }

 private:
  // Writes the positions from point `i` of a segment on, as the matrix and the field give them.
  GH_INLINE void unfolded(const Segment& segment, int i, V (&x)[D]) const {
    const Int64 flat = segment.flat + i;
    if constexpr (kIsField) {
      if (flat <= last_full_) return plain_at(flat, x);
      for (int a = 0; a < D; ++a) x[a] = gather_field(job_, a, flat);
    } else {
      const V column = (segment.column + i) + lane_numbers<double>();
      // Returns row `a` of the matrix applied to the points. Row D is the projective divisor.
      const auto row = [&](int a) {
        return segment.row[a] + rounded_product(column, broadcast<V>(step_[a]));
      };
      for (int a = 0; a < D; ++a) x[a] = row(a);
      if constexpr (F == Form::kGeneral) {
        for (int a = 0; a < D; ++a) {
          if (job_.positions.projective) x[a] /= row(D);
          if (field_) x[a] += read_field(a, flat);
        }
      }
    }
  }

  // Returns the field's entries on axis `a`, for the vector of points from number `flat` on.
  GH_INLINE V read_field(int a, Int64 flat) const {
    const Int64 stride = job_.positions.field_stride;
    if (job_.positions.field_dtype == kFloat32 && stride == 4 && flat <= last_full_) {
      return __builtin_convertvector(load<Vec<float, kCount>>(field_ + a * axis_stride_ + 4 * flat),
                                     V);
    }
    return gather_field(job_, a, flat);
  }

  // Does read_field for any type and stride. Lanes past the job's last point repeat that point.
  GH_NO_INLINE static V gather_field(const CpuJob<T>& job, int a, Int64 flat) {
    const auto& positions = job.positions;
    const char* field = positions.field + a * positions.field_axis_stride;
    return with_element_type(positions.field_dtype, [&](auto element) {
      V x{};
      for (int lane = 0; lane < kCount; ++lane) {
        const Int64 offset = std::min(flat + lane, job.count - 1) * positions.field_stride;
        x[lane] = to_real<Real>(load<decltype(element)>(field + offset));
      }
      return x;
    });
  }

  // Returns positions on axis `a` folded, with NaN where the result is `cval`.
  GH_INLINE V fold(V x, int a) const {
    const Real tolerance = static_cast<Real>(job_.positions.tolerance[a]);
    if (cuts_off(job_.source.mode)) return fold_position(x, last_[a], tolerance, kConstant, 0);
    if (all(x >= 0 && x <= last_[a])) return x;
    return fold_any(x, last_[a], tolerance, job_.source.mode, reach_of(job_.kind));
  }

  // Calls fold_position, without inlining that rare path.
  GH_NO_INLINE static V fold_any(V x, Real last, Real tolerance, int mode, int reach) {
    return fold_position(x, last, tolerance, mode, reach);
  }

  const CpuJob<T>& job_;
  const char* const field_;
  const Int64 axis_stride_, last_full_;  // the latter is the last point to start a whole vector
  const bool adjusted_;    // positions are shifted, for a padded source or an odd number of terms
  const bool only_masks_;  // folding moves no position
  double step_[D + 1];
  Real last_[D];
};

}  // namespace gh::cpu
