// The arithmetic of one pixel of a new video frame, which both back ends share. The pixel is a
// weighted mean of *guesses* at where it is in the frames before and after it.
//
// The guesses are *fields* on a coarser grid, and are enlarged linearly. For each guess and frame
// there are three: the displacement along y and x, and the weight, which is 0 for both frames or
// for neither. A last field is 1 near things that stand still over a moving picture, such as
// captions. No weight depends on a channel's own samples, so all channels are mixed alike.
//
// V is one number, or a SIMD vector with one in each lane.
#pragma once

#include "basis.h"

namespace gh {

// An interpolated value reads kFrameTaps pixels along each axis. kFrameTapsBefore of them come
// before its *cell*, the interval between two pixels in which the position lies.
constexpr int kFrameTaps = 6, kFrameTapsBefore = 2;
// Frames have this many copies of their edges on each side, so that eight pixels can be read from
// any first tap.
constexpr int kFramePadding = 5;

// The two frames, the fields, and the new frame to write. All arrays are in C order.
template <class T>
struct BlendJob {
  const T* frames[2];  // [channel][y][x], with their padding
  const T* stillness;  // [y][x]: 1 where no channel changes, and 0 where one does
  const T* fields;     // [field][y][x]
  char* output;        // [y][x][channel]
  int channels, height, width;
  int guesses, field_height, field_width;
  int output_dtype;
};

// Returns where a pixel's centre is among the fields' nodes, with the outer edges aligned.
// The axis has `pixels` pixels in the frame, and `nodes` nodes in the fields.
template <class T>
GH_INLINE CellPosition<T> among_fields(int pixel, int pixels, int nodes) {
  const T x = (static_cast<T>(pixel) + T(0.5)) * static_cast<T>(nodes) / static_cast<T>(pixels);
  return split_cell(clamp(x - T(0.5), T(0), static_cast<T>(nodes - 1)));
}

// Writes the weights of a cubic Hermite spline whose slopes come from two neighbours on each side.
// `t` is the fraction of the cell. For fine detail the slopes are steeper than those of the usual
// five-point difference, which makes up for some of the blur of averaging the guesses.
template <class T, class V>
GH_INLINE void frame_weights(V t, V (&taps)[kFrameTaps]) {
  constexpr T kNear = T(0.78), kFar = T(0.14);
  V terms[4];
  cubic_weights(t, terms);
  taps[0] = kFar * terms[1];
  taps[1] = kFar * terms[3] - kNear * terms[1];
  taps[2] = terms[0] - kNear * terms[3];
  taps[3] = terms[2] + kNear * terms[1];
  taps[4] = kNear * terms[3] - kFar * terms[1];
  taps[5] = -kFar * terms[3];
}

// Splits a position into its cell and its fraction of that. A cell starts 1/64 of a pixel
// early, so the fraction may be negative. Where the motion is nearly zero, all pixels then have the
// same offset to their cells, whatever its sign.
template <class T, class V>
GH_INLINE CellPosition<V> cell_of(V position) {
  const V cell = Floor<V>::of(position + T(1.0 / 64));
  return {cell, position - cell};
}

// Returns one channel of the new frame at (y, x), for one pixel or a vector of them.
//
// `Reader` has these members, for one channel:
//   may_count(guess)                   false only if its weights are 0
//   field(number)                      that field, enlarged, at the pixel
//   sum(frame, y, x, y_taps, x_taps)   the weighted sum of the samples around cell (y, x)
//   at(frame, y, x)                    one sample
//   stillness(y, x)                    the job's mask of that name
//   all(condition)                     whether it holds for every pixel of a V
template <class T, class V, class Reader>
GH_INLINE V blend_pixel(const BlendJob<T>& job, V y, V x, const Reader& reader) {
  // What is left of the weight of a guess that would drag something still along.
  constexpr T kDragged = T(0.01);
  const V zero{};
  const V last_y = zero + static_cast<T>(job.height - 1),
          last_x = zero + static_cast<T>(job.width - 1);
  const T y_scale = static_cast<T>(job.height) / static_cast<T>(job.field_height);
  const T x_scale = static_cast<T>(job.width) / static_cast<T>(job.field_width);

  const V overlay = reader.field(6 * job.guesses);
  const bool has_overlay = !reader.all(overlay == 0);

  V sum = zero, total = zero;
  GH_NO_UNROLL
  for (int guess = 0; guess < job.guesses; ++guess) {
    if (!reader.may_count(guess)) continue;  // as most guesses do not in most places
    GH_UNROLL
    for (int frame = 0; frame < 2; ++frame) {
      const int first = 6 * guess + 3 * frame;
      const V own_y = clamp(y + y_scale * reader.field(first), zero, last_y);
      const V own_x = clamp(x + x_scale * reader.field(first + 1), zero, last_x);
      const auto rows = cell_of<T>(own_y), columns = cell_of<T>(own_x);
      V y_taps[kFrameTaps], x_taps[kFrameTaps], weight = reader.field(first + 2);
      frame_weights<T>(rows.fraction, y_taps);
      frame_weights<T>(columns.fraction, x_taps);
      const V value = reader.sum(frame, rows.cell, columns.cell, y_taps, x_taps);
      if (has_overlay) {
        const V still =
            reader.stillness(Floor<V>::of(own_y + T(0.5)), Floor<V>::of(own_x + T(0.5)));
        weight *= 1 - (1 - kDragged) * overlay * still;
      }
      sum += weight > 0 ? weight * value : zero;
      total += weight;
    }
  }
  const V moved = sum / total;
  if (!has_overlay) return moved;
  const V held = overlay * reader.stillness(y, x);
  const V unmoved = (reader.at(0, y, x) + reader.at(1, y, x)) / 2;
  return held > 0 ? unmoved + (1 - held) * (moved - unmoved) : moved;
}

}  // namespace gh
