// SciPy's boundary modes, for the kernels of both back ends and for the planning in Python.
//
// Each mode is two rules: where a position outside the array moves to, which is to *fold* it, and
// which samples continue the array for the filters that reach past its ends.
//
// `last` is the position of an axis's last sample. `cval` is the constant that stands for what lies
// outside the source. V is one number, or a SIMD vector with one in each lane.
#pragma once

#include "scalar.h"

namespace gh {

// Each mode, with its name in _math/boundary.py.
#define GH_MODES(MODE)                 \
  MODE(kConstant, "CONSTANT")          \
  MODE(kGridConstant, "GRID_CONSTANT") \
  MODE(kNearest, "NEAREST")            \
  MODE(kMirror, "MIRROR")              \
  MODE(kReflect, "REFLECT")            \
  MODE(kWrap, "WRAP")                  \
  MODE(kGridWrap, "GRID_WRAP")

#define GH_ENUMERATOR(mode, name) mode,
enum Mode : int { GH_MODES(GH_ENUMERATOR) };
#undef GH_ENUMERATOR

// Whether every position outside the outermost samples gives `cval`.
GH_INLINE constexpr bool cuts_off(int mode) { return mode == kConstant; }

// Whether `cval` continues the samples.
GH_INLINE constexpr bool pads_with_cval(int mode) { return mode == kGridConstant; }

// Whether a position that leaves one end comes back in at the other.
GH_INLINE constexpr bool is_periodic(int mode) { return mode == kWrap || mode == kGridWrap; }

// Tells whether fold_reverses, below, can be true in this mode.
GH_INLINE constexpr bool may_reverse(int mode) {
  return mode != kGridConstant && mode != kNearest && mode != kGridWrap;
}

// The index that stands for `cval`.
[[maybe_unused]] constexpr int kFill = -1;

// Returns the remainder that is never negative.
template <class Index>
GH_INLINE Index modulo(Index i, Index period) {
  const Index remainder = i % period;
  return remainder < 0 ? remainder + period : remainder;
}

// Does what extend_index does, for an index that is known to lie outside the array.
template <class Index>
GH_SIDE_PATH Index extend_outside(Index i, Index length, int mode) {
  switch (mode) {
    case kGridConstant:
      return kFill;
    case kNearest:
      return i < 0 ? 0 : length - 1;
    case kGridWrap:
      return modulo(i, length);
    case kReflect:
      i = modulo<Index>(i, 2 * length);
      return i < length ? i : 2 * length - 1 - i;
    default:
      if (length == 1) return 0;
      i = modulo<Index>(i, 2 * length - 2);
      return i < length ? i : 2 * length - 2 - i;
  }
}

// Returns the index in [0, length) whose sample continues the array at `i`, or kFill.
template <class Index>
GH_INLINE Index extend_index(Index i, Index length, int mode) {
  return i >= 0 && i < length ? i : extend_outside(i, length, mode);
}

// Returns how far beyond either end a folded position can lie. `reach` is the distance beyond
// an end from which a point depends on none of the samples.
GH_INLINE int fold_margin(int mode, int reach) {
  if (mode == kConstant || mode == kWrap) return 0;
  return mode == kNearest || mode == kGridConstant ? reach : 1;
}

// Moves `x` to within fold_margin of [0, last], or returns NaN where the result is `cval`.
// Positions within `tolerance` of an end count as on it. The thresholds are SciPy's, which decides
// the ties of order 0.
template <class V, class Real>
GH_INLINE V fold_position(V x, Real last, Real tolerance, int mode, int reach) {
  const V zero{}, end = zero + last, outside = zero + static_cast<Real>(not_a_number());
  const Real margin = static_cast<Real>(fold_margin(mode, reach)), length = last + 1;
  const V inner = clamp(x, zero, end);
  const auto inside = x >= -tolerance && x <= last + tolerance;
  // Returns `value` modulo `period`, by floored division.
  const auto remainder = [](V value, Real period) {
    return value - period * Floor<V>::of(value / period);
  };
  V folded = x;
  if (mode == kConstant) {
    return inside ? inner : outside;
  } else if (mode == kGridConstant) {
    return inside ? inner : x >= -margin && x <= last + margin ? x : outside;
  } else if (mode == kNearest) {
    // The clamp below is all that it takes.
  } else if (last == 0) {
    folded = zero;
  } else if (mode == kMirror) {
    const V r = remainder(magnitude(x), 2 * last);
    folded = r >= (x < 0 ? end : end + 1) ? 2 * last - r : r;
  } else if (mode == kReflect) {
    const V r = remainder(magnitude(x), 2 * length);
    folded = x < 0 ? (r > length ? 2 * length - r : r - 1) : (r >= length ? 2 * length - 1 - r : r);
  } else if (mode == kWrap) {
    folded = x < 0 ? last - remainder(-x, last) : remainder(x, last);
  } else {
    folded = remainder(x, length);
  }
  // Remainders of huge positions are inexact, so only the clamp keeps reads in bounds.
  return inside ? inner : is_finite(x) ? clamp(folded, zero - margin, end + margin) : outside;
}

// Tells whether a derivative at the folded position must change sign, as it must where folding
// mirrors `x`. With kConstant and kWrap that also holds at the last sample: only the derivative
// from inside has a meaning there, but the point is evaluated in the mirrored cell beyond it.
template <class Real>
GH_INLINE bool fold_reverses(Real x, Real last, Real tolerance, int mode) {
  const bool inside = x >= -tolerance && x <= last + tolerance;
  if (mode == kConstant || mode == kWrap) return inside && x >= last;
  if (inside || last == 0 || (mode != kMirror && mode != kReflect)) return false;
  const Real length = last + 1, period = mode == kMirror ? 2 * last : 2 * length;
  const Real r = magnitude(x) - period * floor_of(magnitude(x) / period);
  if (x >= 0) return r >= length;
  return mode == kMirror ? r < last : r <= length;
}

}  // namespace gh
