// One pixel of a new video frame: a weighted mean of guesses at where it is in two frames.
//
// The guesses are *fields* on a coarser grid, and are enlarged linearly. For each guess and frame
// there are three: the displacement along y and x, and the weight, which is 0 for both frames or
// for neither. A last field is 1 near things
// that stand still over a moving picture, such as captions.
#pragma once

#include "basis.h"

namespace gh {

// Frames have this many copies of their edges on each side, which all taps stay within.
constexpr int kFramePadding = 2;

// All arrays are in C order.
template <class T>
struct BlendJob {
  // [channel][y][x], with their padding. After the two frames come two *witnesses*: a pixel is
  // still only if it is also the same in one of them.
  const T* frames[4];
  const T* fields;  // [field][y][x]
  char* output;     // [y][x][channel]
  T tolerance;      // a pixel that changes by less is still
  int channels, height, width;
  int guesses, field_height, field_width;
  int output_dtype;
};

// Where a pixel's centre is among the fields' nodes, with the outer edges aligned.
template <class T>
GH_INLINE CellPosition<T> among_fields(int pixel, int pixels, int nodes) {
  const T x = (static_cast<T>(pixel) + T(0.5)) * static_cast<T>(nodes) / static_cast<T>(pixels);
  return split_cell(clamp(x - T(0.5), T(0), static_cast<T>(nodes - 1)));
}

// The weights of four samples. Slopes are a little steeper than central differences, which makes
// up for some of the blur of the mean.
template <class T, class V>
GH_INLINE void frame_weights(V t, V (&taps)[4]) {
  constexpr T kSlope = T(0.625);
  V terms[4];
  cubic_weights(t, terms);
  taps[0] = -kSlope * terms[1];
  taps[1] = terms[0] - kSlope * terms[3];
  taps[2] = terms[2] + kSlope * terms[1];
  taps[3] = kSlope * terms[3];
}

// `Reader` has these members, for one channel:
//   field(number)                      enlarged, at the pixel
//   window(frame, y, x).row(i, taps)   row i of the 4 x 4 samples around a cell
//   at(frame, y, x)                    one sample
//   all(condition)                     whether it holds for every pixel of a V
template <class T, class V, class Reader>
GH_INLINE V blend_pixel(const BlendJob<T>& job, V y, V x, const Reader& reader) {
  // What is left of the weight of a guess that would drag something still along.
  constexpr T kDragged = T(0.01);
  const V zero{}, one = zero + 1;
  const V last_y = zero + static_cast<T>(job.height - 1),
          last_x = zero + static_cast<T>(job.width - 1);
  const T y_scale = static_cast<T>(job.height) / static_cast<T>(job.field_height);
  const T x_scale = static_cast<T>(job.width) / static_cast<T>(job.field_width);

  const V overlay = reader.field(6 * job.guesses);
  const bool has_overlay = !reader.all(overlay == 0);
  const auto stillness = [&](V row, V column) {
    const V earlier = reader.at(0, row, column), later = reader.at(1, row, column);
    const V witnessed = smaller(magnitude(reader.at(2, row, column) - earlier),
                                magnitude(reader.at(3, row, column) - later));
    const V change = larger(magnitude(earlier - later), witnessed);
    return overlay * clamp(2 - change / job.tolerance, zero, one);
  };

  V sum = zero, total = zero;
  GH_NO_UNROLL
  for (int guess = 0; guess < job.guesses; ++guess) {
    const V weights[2] = {reader.field(6 * guess + 2), reader.field(6 * guess + 5)};
    if (reader.all(weights[0] == 0)) continue;  // as most guesses do in most places
    GH_UNROLL
    for (int frame = 0; frame < 2; ++frame) {
      const int first = 6 * guess + 3 * frame;
      const V own_y = clamp(y + y_scale * reader.field(first), zero, last_y);
      const V own_x = clamp(x + x_scale * reader.field(first + 1), zero, last_x);
      const auto rows = split_cell(own_y), columns = split_cell(own_x);
      V y_taps[4], x_taps[4], value = zero, weight = weights[frame];
      frame_weights<T>(rows.fraction, y_taps);
      frame_weights<T>(columns.fraction, x_taps);
      const auto window = reader.window(frame, rows.cell, columns.cell);
      GH_UNROLL
      for (int i = 0; i < 4; ++i) value += y_taps[i] * window.row(i, x_taps);
      if (has_overlay) {
        weight *= 1 - (1 - kDragged) *
                          stillness(Floor<V>::of(own_y + T(0.5)), Floor<V>::of(own_x + T(0.5)));
      }
      sum += weight > 0 ? weight * value : zero;
      total += weight;
    }
  }
  const V moved = sum / total;
  if (!has_overlay) return moved;
  const V held = stillness(y, x), unmoved = (reader.at(0, y, x) + reader.at(1, y, x)) / 2;
  return held > 0 ? unmoved + (1 - held) * (moved - unmoved) : moved;
}

}  // namespace gh
