// The arithmetic of HermiteSpline, for both back ends: Hermite interpolation on uneven grids, from
// given derivatives. A *window* is the consecutive nodes that one polynomial piece passes through,
// and a node's *multiplicity* is the number of its data, or *terms*: its value and derivatives. A
// *node* is a sample's place on the grid.
//
// For a node a of multiplicity v in the window, H(x) is the product over the window's other nodes c
// of ((x - c) / (a - c))^v(c). The weight of derivative k at a is
//     H(x) (x - a)^k / k! * (s_0 + s_1 (x - a) + ... + s_(v-k-1) (x - a)^(v-k-1)),
// where s is the Taylor series of 1 / H at a: the first column of the inverse triangular matrix of
// the closed form. Products and local series stay accurate at degrees where monomials do not.
//
// `nu` is the order of the derivative to evaluate, and `Gradient` asks for all first derivatives.
#pragma once

#include "elements.h"

namespace gh {

// What a point beyond the grid gets: the fill value, or the nearest piece continued.
enum Outside : int { kFillOutside, kExtrapolate };

// One axis of the grid. _math/windows.py builds the tables.
struct GridAxis {
  const double* nodes;  // ascending
  // Per window and node: 1 / (a - c) for each node c of the window, then the series s.
  const double* constants;
  const int* multiplicities;  // per node
  const int* search_hints;    // `hint_count` + 1 cells: those at evenly spaced positions
  double hint_scale;
  Int64 length, node_stride, derivative_stride;  // strides in elements
  int window, multiplicity;                      // the largest multiplicity
  int hint_count;
  int nu;  // the derivative to evaluate
};

// A spline's data, the points at which to evaluate it, and the output.
template <class T, int Axes>
struct SplineJob {
  const T* data;  // the channels of one derivative at one node are adjacent
  const char* points;
  T* output;  // (count, channels), or (ndim, count, channels) for the gradient
  Int64 count, channels, point_axis_stride, point_stride;  // strides in bytes
  GridAxis axes[Axes];
  T fill[2];  // for even and odd channels: the real and imaginary part
  int point_dtype, outside;
};

// Tells whether the spline has a value at `x`. Otherwise the result is the fill value.
GH_INLINE bool is_served(const GridAxis& axis, int outside, double x) {
  return outside == kExtrapolate ? is_finite(x)
                                 : x >= axis.nodes[0] && x <= axis.nodes[axis.length - 1];
}

// Returns the first of the `window` nodes around `x`. An odd number of them is centred on the
// nearest node, and an even number on the cell. Near an end of the axis the window moves inward.
GH_INLINE Int64 find_window(const GridAxis& axis, int window, double x) {
  const double slot = (x - axis.nodes[0]) * axis.hint_scale;
  const int hint = static_cast<int>(clamp(slot, 0.0, axis.hint_count - 1.0));
  // To check all of an axis's hints and multiplicities would cost more than a few points do. They
  // are clamped where they are used, so that wrong ones cannot lead outside an array.
  Int64 highest = clamp<Int64>(axis.search_hints[hint + 1], 0, axis.length - 1);
  Int64 cell = clamp<Int64>(axis.search_hints[hint], 0, highest);
  // With several hints per cell, one step is nearly always enough.
  do {
    const Int64 middle = (cell + highest + 1) >> 1;
    const bool reached = axis.nodes[middle] <= x;
    highest = reached ? highest : middle - 1;
    cell = reached ? middle : cell;
  } while (cell < highest);
  if (window % 2 && cell + 1 < axis.length) {
    cell += x - axis.nodes[cell] >= axis.nodes[cell + 1] - x;
  }
  return clamp<Int64>(cell - (window - 1) / 2, 0, axis.length - window);
}

// Multiplies a Taylor series in h, of `size` terms, by (value + slope * h).
GH_INLINE void multiply_series(double* series, int size, double value, double slope) {
  for (int i = size - 1; i > 0; --i) series[i] = series[i] * value + series[i - 1] * slope;
  series[0] *= value;
}

// Sizes of a window's problem: constants in specialised code, variables in general code.
struct WindowSizes {
  int window, multiplicity;
  int series;            // 1 + the highest derivative of the weights that is needed
  bool uniform = false;  // every node has the full multiplicity
};

// Calls `emit(term, series)` with the Taylor series at `x` of each term's weight. Terms go node by
// node, derivative by derivative. `scratch` holds 3 * sizes.series numbers, and `first` is the
// window's first node.
template <class Emit>
GH_INLINE void window_weights(const GridAxis& axis, WindowSizes sizes, Int64 first, double x,
                              double* scratch, Emit emit) {
  const int size = sizes.series, row = sizes.window + sizes.multiplicity;
  double *product = scratch, *local = scratch + size, *weight = scratch + 2 * size;
  // Returns the multiplicity of a node, which is counted from the window's start.
  const auto multiplicity_of = [&](int node) {
    if (sizes.uniform) return sizes.multiplicity;
    return clamp(axis.multiplicities[first + node], 1, sizes.multiplicity);
  };
  for (int a = 0; a < sizes.window; ++a) {
    const double* constants = axis.constants + (first * sizes.window + a) * row;
    for (int i = 0; i < size; ++i) product[i] = i == 0;
    for (int c = 0; c < sizes.window; ++c) {
      if (c == a) continue;
      const double ratio = (x - axis.nodes[first + c]) * constants[c];
      for (int v = multiplicity_of(c); v > 0; --v) {
        multiply_series(product, size, ratio, constants[c]);
      }
    }
    const double distance = x - axis.nodes[first + a];
    for (int k = 0; k < sizes.multiplicity; ++k) {
      for (int i = 0; i < size; ++i) local[i] = 0;
      for (int s = multiplicity_of(a) - k - 1; s >= 0; --s) {
        multiply_series(local, size, distance, 1);
        local[0] += constants[sizes.window + s];
      }
      for (int i = 0; i < size; ++i) {
        weight[i] = product[0] * local[i];
        for (int j = 1; j <= i; ++j) weight[i] += product[j] * local[i - j];
      }
      emit(a * sizes.multiplicity + k, weight);
      multiply_series(product, size, distance / (k + 1), 1.0 / (k + 1));
    }
  }
}

// Returns n! as a double.
GH_INLINE double factorial(int n) {
  double result = 1;
  for (int i = 2; i <= n; ++i) result *= i;
  return result;
}

// The shape of a problem in D axes. `Cells` is the multiplicity if every window has two nodes of
// that multiplicity and `nu` is 0, which gives every loop a constant length. Otherwise it is 0.
template <int D, int Cells, bool Gradient>
struct FixedShape {
  static constexpr int ndim = D;

  // Returns the sizes of an axis's windows.
  static GH_INLINE WindowSizes sizes(const GridAxis& axis) {
    if (Cells) return {2, Cells, 1 + Gradient, true};
    return {axis.window, axis.multiplicity, Gradient ? 2 : axis.nu + 1};
  }

  // Returns `inner()`, the sum over the later axes, which is always inlined for this shape.
  template <class Inner>
  static GH_INLINE auto descend(Inner inner) {
    return inner();
  }
};

// Room for one point's weights, with sizes that are known when compiling.
template <class T, int D, int Terms, int Series>
struct FixedWeights {
  T values[D][Terms], slopes[D][Terms];
  double series[3 * Series];

  // These return a term's weight, that weight's derivative, and room for window_weights to work in.
  GH_INLINE T& value(int a, int term) { return values[a][term]; }
  GH_INLINE T& slope(int a, int term) { return slopes[a][term]; }
  GH_INLINE double* scratch() { return series; }
};

// A value, and its derivatives along the first `Slopes` axes.
template <class T, int Slopes>
struct Partials {
  T value;
  T slopes[Slopes ? Slopes : 1];
};

// Sums over the terms of axis `A` and those after it. `shape` gives ndim and sizes(axis), and its
// descend(f) calls f, inline or not. `weights` gives value(axis, term) and slope(axis, term).
template <int A, int Axes, bool Gradient, class T, class Shape, class Weights>
GH_INLINE Partials<T, Gradient ? Axes : 0> sum_terms(Shape shape, const GridAxis* axes,
                                                     Weights& weights, const T* data) {
  Partials<T, Gradient ? Axes : 0> sum{};
  if constexpr (A < Axes) {
    if (A < shape.ndim) {
      const WindowSizes sizes = shape.sizes(axes[A]);
      for (int term = 0, node = 0, k = 0; term < sizes.window * sizes.multiplicity; ++term) {
        const T* next = data + node * axes[A].node_stride + k * axes[A].derivative_stride;
        if (++k == sizes.multiplicity) k = 0, ++node;
        const auto inner = Shape::descend(
            [&] { return sum_terms<A + 1, Axes, Gradient>(shape, axes, weights, next); });
        const T weight = weights.value(A, term);
        // A point on a node keeps its value beside a non-finite sample.
        if (weight != 0) sum.value += weight * inner.value;
        if constexpr (Gradient) {
          sum.slopes[A] += weights.slope(A, term) * inner.value;
          for (int a = A + 1; a < Axes; ++a) sum.slopes[a] += weight * inner.slopes[a];
        }
      }
      return sum;
    }
  }
  sum.value = *data;
  return sum;
}

// Where a point's window starts on each axis, and in the data; null for a point to be filled.
template <class T, int Axes>
struct SplinePoint {
  double x[Axes];
  Int64 first[Axes];
  const T* data;
};

// Reads point `number` of the job, and finds its window on each axis.
template <class T, int Axes, class Shape, class AnyJob>
GH_INLINE void find_spline_point(Shape shape, const AnyJob& job, Int64 number,
                                 SplinePoint<T, Axes>& point) {
  point.data = job.data;
  GH_UNROLL
  for (int a = 0; a < shape.ndim; ++a) {
    const GridAxis& axis = job.axes[a];
    point.x[a] = read<double>(job.points + a * job.point_axis_stride + number * job.point_stride,
                              job.point_dtype);
    if (!is_served(axis, job.outside, point.x[a])) {
      point.data = nullptr;
      return;
    }
    point.first[a] = find_window(axis, shape.sizes(axis).window, point.x[a]);
    point.data += point.first[a] * axis.node_stride;
  }
}

// Writes all channels of one point's value, or of its gradient. `weights` is room for value(axis,
// term), slope(axis, term) and scratch().
template <bool Gradient, class T, int Axes, class Shape, class AnyJob, class Weights>
GH_INLINE void evaluate_spline_point(Shape shape, const AnyJob& job, Int64 number,
                                     const SplinePoint<T, Axes>& point, Weights& weights) {
  if (point.data) {
    GH_UNROLL
    for (int a = 0; a < shape.ndim; ++a) {
      const WindowSizes sizes = shape.sizes(job.axes[a]);
      const int nu = Gradient ? 0 : sizes.series - 1;
      const double scale = factorial(nu);
      window_weights(job.axes[a], sizes, point.first[a], point.x[a], weights.scratch(),
                     [&](int term, const double* series) {
                       weights.value(a, term) = static_cast<T>(series[nu] * scale);
                       if constexpr (Gradient) weights.slope(a, term) = static_cast<T>(series[1]);
                     });
    }
  }
  GH_NO_UNROLL
  for (Int64 c = 0; c < job.channels; ++c) {
    T* to = job.output + number * job.channels + c;
    Partials<T, Gradient ? Axes : 0> sum{};
    if (point.data) sum = sum_terms<0, Axes, Gradient>(shape, job.axes, weights, point.data + c);
    if constexpr (Gradient) {
      for (int a = 0; a < shape.ndim; ++a) {
        to[a * job.count * job.channels] = point.data ? sum.slopes[a] : job.fill[c & 1];
      }
    } else {
      *to = point.data ? sum.value : job.fill[c & 1];
    }
  }
}

}  // namespace gh
