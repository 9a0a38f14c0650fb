// Finds where an output row of an affine map crosses from one *brick* (a cache-sized box of the
// source) into the next. RunSorter cuts rows into runs there, without looking at every point.
//
// Rounded positions are monotonic along a row, so each crossing is found by one division and
// confirmed with the very arithmetic that evaluates the points.
//
// A *run* is consecutive output points that fall in one brick, within one *segment*, a piece of an
// output row. To *fold* a position is to move it into range as the boundary mode says.
#pragma once

#include "runs.h"

namespace gh::cpu {

// One axis's positions along a segment. `start` is the position at column 0 of the output row,
// `column` is the segment's first column, and `padding` is the samples added before the source.
struct RowLine {
  double start, column, step, inverse_step, padding;

  // Returns the position of the segment's point i.
  double at(int i) const { return start + rounded_product(column + i, step) + padding; }

  // Returns the first i in [begin, end] from which on `passed(at(i))` holds. The search starts
  // where at(i) is `level`.
  template <class Passed>
  GH_INLINE int first_past(double level, int begin, int end, Passed passed) const {
    const double estimate = (level - padding - start) * inverse_step - column + 1;
    int i = static_cast<int>(clamp<double>(estimate, begin, end));
    while (i > begin && passed(at(i - 1))) --i;
    while (i < end && !passed(at(i))) ++i;
    return i;
  }
};

// Cuts the segments of one job into runs.
template <class T>
class RowCrossings {
 public:
  RowCrossings(const CpuJob<T>& job, const BrickLayout& layout) : job_(job), layout_(layout) {
    for (int a = 0; a < layout.ndim; ++a) {
      step_[a] = job.positions.matrix[a][job.output_ndim - 1];
      inverse_step_[a] = 1 / step_[a];
    }
  }

  // Tells whether the job is affine, with short steps. Crossings are worth finding one by one only
  // while they are rare.
  bool applies() const {
    bool rare = !job_.positions.field && !job_.positions.projective;
    for (int a = 0; a < layout_.ndim; ++a) {
      rare = rare && magnitude(step_[a]) <= larger(1.5, layout_.cells[a] / 4.0);
    }
    return rare;
  }

  // Sets the segment's interior: the stretch of its `length` points that needs no folding.
  void find_interior(Segment& segment, int length) const {
    int begin = 0, end = length;
    for (int a = 0; a < layout_.ndim && begin < end; ++a) {
      const RowLine line = line_of(segment, a);
      const double low = -job_.positions.tolerance[a], high = last(a) - low;
      // Tells whether point i lies within the source on this axis.
      const auto inside = [&](int i) { return line.at(i) >= low && line.at(i) <= high; };
      if (inside(begin) && inside(end - 1)) continue;
      if (line.step == 0 || !is_finite(line.start)) {
        end = begin;
      } else if (line.step > 0) {
        begin = line.first_past(low, begin, end, [=](double x) { return x >= low; });
        end = line.first_past(high, begin, end, [=](double x) { return x > high; });
      } else {
        begin = line.first_past(high, begin, end, [=](double x) { return x <= high; });
        end = line.first_past(low, begin, end, [=](double x) { return x < low; });
      }
    }
    segment.interior_begin = begin;
    segment.interior_end = end;
  }

  // Calls `emit(brick, begin, end)` for each run of the interior stretch.
  template <class Emit>
  void for_each_run(const Segment& segment, Emit emit) {
    const int begin = segment.interior_begin, end = segment.interior_end;
    if (begin == end) return;
    const double shift = cell_shift(job_.kind.terms);
    // Records that a run ends just before point i.
    const auto mark = [&](int i) { marks_[i / 64] |= UInt64{1} << i % 64; };
    int brick = 0;
    for (int a = layout_.ndim - 1, stride = 1; a >= 0; stride *= layout_.counts[a--]) {
      const RowLine line = line_of(segment, a);
      const int cells = layout_.cells[a], first_cell = layout_.first_cell[a];
      // Returns the index, along this axis, of the brick that holds point i.
      const auto brick_at = [&](int i) {
        const int cell = static_cast<int>(split_cell(clamp(line.at(i), 0.0, last(a)) + shift).cell);
        return clamp((cell - first_cell) / cells, 0, layout_.counts[a] - 1);
      };
      const int from = brick_at(begin), to = brick_at(end - 1);
      brick += from * stride;
      for (int face = smaller(from, to) + 1; face <= larger(from, to); ++face) {
        const double level = first_cell + face * cells;
        const int i = line.first_past(level - shift, begin + 1, end - 1, [=](double x) {
          return (x + shift >= level) == (from < to);
        });
        changes_[i] += from < to ? stride : -stride;
        mark(i);
      }
    }
    mark(end);
    for (int word = begin / 64, start = begin; word <= end / 64; ++word) {
      for (UInt64 bits = std::exchange(marks_[word], 0); bits; bits &= bits - 1) {
        const int i = 64 * word + __builtin_ctzll(bits);
        emit(brick, start, i);
        brick += std::exchange(changes_[i], 0);
        start = i;
      }
    }
  }

 private:
  // Returns the position of the last sample on axis `a`.
  double last(int a) const { return static_cast<double>(job_.source.axes[a].length - 1); }

  // Returns a segment's positions on axis `a`.
  RowLine line_of(const Segment& segment, int a) const {
    return {segment.row[a], segment.column, step_[a], inverse_step_[a], job_.positions.padding};
  }

  const CpuJob<T>& job_;
  const BrickLayout& layout_;
  double step_[kMaxBrickAxes] = {}, inverse_step_[kMaxBrickAxes] = {};
  int changes_[tuning::kSegmentPoints + 1] = {};  // of the brick's number, at each point
  UInt64 marks_[tuning::kSegmentPoints / 64 + 1] = {};
};

}  // namespace gh::cpu
