// The rule of `clip=True`, which both back ends apply so that results never overshoot.
//
// Each node is bounded by the least and the greatest finite sample within a radius of it, and a
// result is clamped between the linear interpolants of those bounds.
//
// A *node* is a sample's place, and a *cell* the box between neighbouring nodes. `kind` gives the
// number of axes, the *multiplicity* (how many numbers a sample has on one axis: its value and its
// derivatives), the *terms* (how many such numbers are weighted and summed on one axis to
// interpolate a point), the radius of the derivative filters, and the rule (such as labels or
// clipping). `cval` is the constant that stands for what lies outside the source.
#pragma once

#include "corners.h"
#include "range.h"

namespace gh {

// Returns a value clamped to its bounds. A result that is not finite stays as it is.
template <class V>
GH_INLINE V clip_to(V value, const Range<V>& bounds) {
  const V raised = value < bounds.low ? bounds.low : value;
  const V clamped = raised > bounds.high ? bounds.high : raised;
  return is_finite(value) && is_finite(clamped) ? clamped : value;
}

// Returns the linear interpolant of two ranges. For t below 1, rounding never takes this beyond a
// or b.
template <class V>
GH_INLINE Range<V> between(const Range<V>& a, const Range<V>& b, V t) {
  return {a.low + t * (b.low - a.low), a.high + t * (b.high - a.high)};
}

// Finds the bounds of one point from the source.
template <class T, class Index, int Axes, class Kind, class AnyJob>
class PointBounds {
 public:
  GH_INLINE PointBounds(Kind kind, const AnyJob& job, const char* channel,
                        const Point<T, Index, Axes>& point)
      : kind_(kind), job_(job), channel_(channel), point_(point) {}

  // Returns the value clamped to the point's bounds.
  GH_INLINE T clip(T value) const {
    // What all corners have within their radius usually brackets the value already.
    Range<T> shared = empty_range<T>();
    // Tells whether the value lies within the range of the samples read so far.
    const auto brackets = [&] { return shared.low <= value && value <= shared.high; };
    for_each_row(kShared, [&](const char* row, bool) {
      shared = merge(shared, row_range(row, 1 - last_radius(), last_radius()));
      return !brackets();
    });
    if (brackets()) return value;

    Range<T> bounds{0, 0}, widest = shared;
    GH_NO_UNROLL
    for (Int64 corner = 0; corner < Int64{1} << kind_.ndim; ++corner) {
      const T weight = corner_weight(kind_, point_, corner);
      if (weight == 0) continue;
      const Range<T> own = merge(shared, beyond_shared(corner));
      bounds = {bounds.low + weight * own.low, bounds.high + weight * own.high};
      widest = merge(widest, own);
    }
    if (widest.low > widest.high) return value;  // no sample nearby is finite
    // The weights sum to 1 only to rounding.
    return clip_to(value, Range<T>{clamp(bounds.low, widest.low, shared.low),
                                   clamp(bounds.high, shared.high, widest.high)});
  }

 private:
  // In place of a corner's number, this stands for the samples that all corners reach.
  static constexpr Int64 kShared = -1;

  // Returns the radius along the last axis.
  GH_INLINE int last_radius() const { return job_.clip_radii[kind_.ndim - 1]; }

  // Returns the range of the samples that this corner reaches, but not all corners do.
  GH_INLINE Range<T> beyond_shared(Int64 corner) const {
    const int radius = last_radius(), step = static_cast<int>(corner >> (kind_.ndim - 1) & 1);
    const int outermost = step ? radius + 1 : -radius;
    Range<T> range = empty_range<T>();
    for_each_row(corner, [&](const char* row, bool is_shared) {
      range = merge(range, row_range(row, is_shared ? outermost : step - radius,
                                     is_shared ? outermost : step + radius));
      return true;
    });
    return range;
  }

  // Calls `visit(row, whether all corners reach it)` for the rows along the last axis that are
  // within the radius of a corner, or of all of them, until it returns false.
  template <class Visit>
  GH_INLINE void for_each_row(Int64 corner, Visit visit) const {
    // These two return the first and the last step from the point's cell along axis `a`. Bit `a` of
    // `corner` is set at the cell's upper end, and kShared has all bits set.
    const auto lowest = [&](int a) {
      return static_cast<int>(corner >> a & 1) - job_.clip_radii[a];
    };
    const auto highest = [&](int a) {
      return lowest(a) + 2 * job_.clip_radii[a] - (corner == kShared);
    };
    int steps[Axes];
    for (int a = 0; a < kind_.ndim - 1; ++a) steps[a] = lowest(a);
    while (true) {
      const char* row = channel_;
      bool is_shared = true;
      for (int a = 0; a < kind_.ndim - 1; ++a) {
        row = step_to<Index>(row, job_.source.axes[a], point_.cell[a] + steps[a], job_.source.mode);
        is_shared &= steps[a] > -job_.clip_radii[a] && steps[a] <= job_.clip_radii[a];
      }
      if (!visit(row, is_shared)) return;
      bool carries = true;
      for (int a = kind_.ndim - 2; a >= 0; --a) {
        if (!carries) continue;
        carries = steps[a] == highest(a);
        steps[a] = carries ? lowest(a) : steps[a] + 1;
      }
      if (carries) return;
    }
  }

  // Returns the range of a row's samples from `first` to `last` steps from the point's cell.
  GH_INLINE Range<T> row_range(const char* row, int first, int last) const {
    const auto& source = job_.source;
    const Axis<Index>& axis = source.axes[kind_.ndim - 1];
    const Index cell = point_.cell[kind_.ndim - 1];
    const bool interior = row && is_interior<Index>(axis, cell + first, last - first + 1);
    Range<T> range = empty_range<T>();
    GH_NO_UNROLL
    for (Index i = cell + first; i <= cell + last; ++i) {
      const char* address =
          interior ? row + (i - axis.start) * axis.stride : step_to(row, axis, i, source.mode);
      range = merge(range, range_of<T>(sample_at<T>(source, address)));
    }
    return range;
  }

  const Kind kind_;
  const AnyJob& job_;
  const char* const channel_;
  const Point<T, Index, Axes>& point_;
};

// Clamps the result at `to`. Rounding it first gives the same integer as rounding it afterwards.
// `channel` is the address of that channel in the source.
template <class T, class Index, int Axes, class Kind, class AnyJob>
GH_INLINE void clip_result(Kind kind, const AnyJob& job, const char* channel,
                           const Point<T, Index, Axes>& point, char* to) {
  const T value = read<T>(to, job.output.dtype);
  if (!is_finite(value)) return;
  const T clipped =
      PointBounds<T, Index, Axes, Kind, AnyJob>(kind, job, channel, point).clip(value);
  if (clipped == value) return;
  // An integer (any type after kFloat16) may stand for a result that was not finite.
  if (job.output.dtype > kFloat16 &&
      !is_finite(interpolate_linear(kind, job.source, channel, point))) {
    return;
  }
  write(to, job.output.dtype, clipped);
}

}  // namespace gh
