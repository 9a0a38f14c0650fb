// One resampling *job* as plain data, which the sampling kernels of both back ends take, and the
// step from an output index to a *cell* of the source, the box between neighbouring samples.
//
// _backends/cuda/structs.py mirrors these structs. All strides are in bytes.
//
// Positions come from a *matrix* that maps output indices to source coordinates, from a *field* (an
// array of coordinates or displacements), or from their sum. `kind` gives the number of axes, the
// *multiplicity* (how many numbers a sample has on one axis: its value and its derivatives), the
// *terms* (how many such numbers are weighted and summed on one axis to interpolate a point), the
// radius of the derivative filters, and the rule (such as labels or clipping). The index kFill
// stands for `cval`, the constant outside the source. A *node* is a sample's place on the grid.
#pragma once

#include "basis.h"
#include "boundary.h"
#include "elements.h"

namespace gh {

// One axis of the source. Memory may hold only a part of an axis: `stored` samples from `start` on,
// wrapping round the end.
template <class Index>
struct Axis {
  Index length, start, stored, stride;
  Index first_cell, last_cell;  // every point of the job falls in this range
};

// The array that is interpolated, with its boundary mode.
template <class Index, int Axes>
struct Source {
  const char* data;
  double cval;
  Axis<Index> axes[Axes];
  Index channels, channel_stride;
  int dtype, mode;
};

// Where each output falls in the source. The denominator is 1 unless the map is projective.
//     position = (offset + matrix @ (index + origin)) / denominator + field[index] + padding
template <class Index, int Axes, int OutputAxes>
struct Positions {
  const char* field;                    // may be null
  double matrix[Axes + 1][OutputAxes];  // the row after the last axis is the denominator's
  double offset[Axes + 1];
  double origin[OutputAxes];
  double tolerance[Axes];
  double padding;
  Index field_axis_stride, field_stride;
  int field_dtype, has_matrix, projective;
};

// Points are evenly spaced in memory: `stride` apart, in C order.
template <class Index, int OutputAxes>
struct Output {
  char* data;
  Index shape[OutputAxes];
  Index stride, channel_stride;
  int dtype;
};

// All that a kernel needs to fill one output. T is the float type of the arithmetic.
template <class T, class Index, int Axes, int OutputAxes>
struct Job {
  Source<Index, Axes> source;
  Positions<Index, Axes, OutputAxes> positions;
  Output<Index, OutputAxes> output;
  Basis<T> basis;
  int contain_non_finite;  // if 0, NaN spreads as in SciPy
  int clip_radii[Axes];    // of the samples that bound a node; see clip.h
};

// A position in the source, as its cell and its fraction of that cell on each axis.
template <class T, class Index, int Axes>
struct Point {
  Index cell[Axes];
  T fraction[Axes];
};

// Returns the index among the stored samples of sample `i`, which the boundary mode first moves
// into the axis, or kFill where the mode gives `cval`.
template <class Index>
GH_INLINE Index stored_index(const Axis<Index>& axis, Index i, int mode) {
  i = extend_index(i, axis.length, mode);
  if (i == kFill) return kFill;
  i -= axis.start;
  // Tiles may cover samples that no point needs and memory does not hold: any value will do.
  return smaller<Index>(i < 0 ? i + axis.length : i, axis.stored - 1);
}

// Whether samples [first, first + count) of an axis lie in memory as they are, with no boundary.
template <class Index>
GH_INLINE bool is_interior(const Axis<Index>& axis, Index first, int count) {
  return first >= axis.start &&
         first + count <= smaller<Index>(axis.length, axis.start + axis.stored);
}

// Moves `address` along an axis to sample `i`. A null address stands for `cval`, and stays null.
template <class Index>
GH_INLINE const char* step_to(const char* address, const Axis<Index>& axis, Index i, int mode) {
  const Index stored = stored_index(axis, i, mode);
  return address == nullptr || stored == kFill ? nullptr : address + stored * axis.stride;
}

// Returns the sample at an address, or `cval` for a null one.
template <class T, class AnySource>
GH_INLINE T sample_at(const AnySource& source, const char* address) {
  return address ? read<T>(address, source.dtype) : static_cast<T>(source.cval);
}

// Returns one row of the matrix, applied to the first `count` components of an output index.
template <class AnyPositions, class Index>
GH_INLINE double apply_row(const AnyPositions& positions, int row, const Index* index, int count) {
  double sum = positions.offset[row];
  GH_UNROLL
  for (int j = 0; j < count; ++j) {
    sum += rounded_product(static_cast<double>(index[j]) + positions.origin[j],
                           positions.matrix[row][j]);
  }
  return sum;
}

// Applies the boundary mode to position `x` on axis `a`, and splits it into its cell and its
// fraction. That is done in x's type P, and only the fraction is rounded to T. Returns false where
// the result is `cval`.
template <class Kind, class AnyJob, class Index, class P, class T>
GH_INLINE bool split_position(Kind kind, const AnyJob& job, int a, P x, Index& cell, T& fraction) {
  const P last = static_cast<P>(job.source.axes[a].length - 1);
  if (!(x >= 0 && x <= last)) {
    const int reach = reach_of(kind) + (kind.rule == kClip ? job.clip_radii[a] - 1 : 0);
    x = fold_position(x, last, static_cast<P>(job.positions.tolerance[a]), job.source.mode, reach);
  }
  if (x != x) return false;
  const auto split = split_cell(x + static_cast<P>(cell_shift(kind.terms)));
  cell = static_cast<Index>(split.cell);
  const bool keeps_side = kind.rule == kLabels && sizeof(T) < sizeof(P);
  fraction = static_cast<T>(keeps_side ? on_its_side_of_half(split.fraction) : split.fraction);
  return true;
}

// Finds the point for the output element at `index`, which is number `flat` in C order. Returns
// false where the result is `cval`.
template <class Kind, class AnyJob, class Index, class AnyPoint>
GH_INLINE bool locate(Kind kind, const AnyJob& job, const Index* index, int output_ndim, Index flat,
                      AnyPoint& point) {
  const auto& positions = job.positions;
  const double denominator =
      positions.projective ? apply_row(positions, kind.ndim, index, output_ndim) : 1.0;
  GH_UNROLL
  for (int a = 0; a < kind.ndim; ++a) {
    double x = positions.has_matrix ? apply_row(positions, a, index, output_ndim) : 0.0;
    if (positions.projective) x /= denominator;
    if (positions.field) {
      x += read<double>(
          positions.field + a * positions.field_axis_stride + flat * positions.field_stride,
          positions.field_dtype);
    }
    if (!split_position(kind, job, a, x + positions.padding, point.cell[a], point.fraction[a])) {
      return false;
    }
  }
  return true;
}

}  // namespace gh
