// One output element, computed straight from the source's samples, its *taps*. This is the part of
// the taps method that both back ends share: the choice among the rules.
//
// The rules are to copy one sample (order 0 and labels), to clamp an earlier result (kClip), to
// interpolate without overshoot (kMonotone), and otherwise to form a weighted sum. A *point* is a
// position in the source, held as its *cell* (the box between neighbouring samples) and its
// *fraction* of the way across that on each axis. `kind` gives the number of axes, the
// *multiplicity* (how many numbers a sample has on one axis: its value and its derivatives), the
// *terms* (how many such numbers are weighted and summed on one axis to interpolate a point), the
// radius of the derivative filters, and the rule (such as labels or clipping). `cval` is the
// constant that stands for what lies outside the source.
#pragma once

#include "clip.h"
#include "monotone.h"
#include "non_finite.h"

namespace gh {

// Writes `cval` to all channels of the output element at `to`.
template <class AnyJob>
GH_INLINE void fill_channels(const AnyJob& job, char* to) {
  GH_NO_UNROLL
  for (auto left = job.source.channels; left > 0; --left, to += job.output.channel_stride) {
    write(to, job.output.dtype, job.source.cval);
  }
}

// Writes all channels of one point to `to`. `samples` is the source's data, or that of another
// sample of a batch. `sum_taps(c)` is the back end's weighted sum around the point, in channel c.
template <class T, class Index, int Axes, class Kind, class AnyJob, class SumTaps>
GH_INLINE void resample_point(Kind kind, const AnyJob& job, const char* samples,
                              const Point<T, Index, Axes>& point, char* to, SumTaps sum_taps) {
  const auto& source = job.source;
  GH_NO_UNROLL
  for (Index c = 0; c < source.channels; ++c, to += job.output.channel_stride) {
    const char* channel = samples + c * source.channel_stride;
    if (kind.terms == 1 || kind.rule == kLabels) {
      copy_chosen_sample(kind, job, channel, point, to);
    } else if (kind.rule == kClip) {
      clip_result(kind, job, channel, point, to);
    } else if (kind.rule == kMonotone) {
      write(to, job.output.dtype, interpolate_monotone(kind, source, job.basis, channel, point));
    } else {
      T value = sum_taps(c);
      if (job.contain_non_finite && !is_finite(value)) {
        value = interpolate_beside_non_finite(kind, source, job.basis, channel, point);
      }
      write(to, job.output.dtype, value);
    }
  }
}

}  // namespace gh
