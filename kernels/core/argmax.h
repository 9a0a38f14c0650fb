// The arithmetic of resize_argmax, which both back ends share: it finds the class whose linearly
// interpolated score is the largest, in up to three axes. A *cell* is the box between neighbouring
// samples.
//
// Linear weights are not negative, so within a cell a class's score stays between its least and its
// greatest corner. A class whose greatest corner is below another's least cannot win there. The
// others are the cell's *candidates*, and there are seldom more than three.
//
// V is one number, or a SIMD vector with one in each lane.
#pragma once

#include "elements.h"

namespace gh {

// Output i lies `fractions[i]` of the way from sample `cells[i]` to the next. Cells never descend.
template <class T>
struct ArgmaxAxis {
  const Int64* cells;
  const T* fractions;
  Int64 length, stride;  // of the scores; strides are in bytes
  Int64 output_length, output_stride;
};

// The scores of all classes, and the output that receives the winning class at each point. An input
// with fewer than three axes gets leading ones of length 1.
template <class T>
struct ArgmaxJob {
  const char* scores;
  char* output;
  ArgmaxAxis<T> axes[3];
  Int64 classes, class_stride;
  int scores_dtype, output_dtype;
};

// A cell's candidates are bits, in words of this many.
constexpr int kClassesPerWord = 32;

// Returns the index of the sample at a cell's lower (0) or upper (1) end. The last cell has the
// same sample at both.
template <class T>
GH_INLINE Int64 end_of_cell(const ArgmaxAxis<T>& axis, Int64 cell, int end) {
  return smaller<Int64>(cell + end, axis.length - 1);
}

// Returns the value `fraction` of the way from one sample to the next. A sample without weight does
// not count, even if it is NaN or infinite.
template <class V>
GH_INLINE V interpolate_linearly(V from, V to, V fraction) {
  return fraction == 0 ? from : from * (1 - fraction) + to * fraction;
}

template <class V>
struct ScoreRange {
  V least, greatest;
};

// Returns the range that one score stands for. NaN may win anywhere and rules out nothing, so it
// gets the widest range.
template <class V>
GH_INLINE ScoreRange<V> range_of_score(V score, V infinity) {
  return {score == score ? score : -infinity, score == score ? score : infinity};
}

// Returns the smallest range that holds both.
template <class V>
GH_INLINE ScoreRange<V> joined(ScoreRange<V> a, ScoreRange<V> b) {
  return {smaller(a.least, b.least), larger(a.greatest, b.greatest)};
}

// Tells whether a class with this greatest corner can win in a cell. `bar` is the largest of all
// classes' least corners. A class that only reaches the bar can at best tie, which it wins if it is
// no later than the first class to set the bar. One that reaches infinity may be NaN.
template <class V, class Mask>
GH_INLINE auto is_candidate(V greatest, V bar, Mask wins_ties, V infinity) {
  return (greatest > bar) | ((greatest == bar) & wins_ties) | (greatest == infinity);
}

// Tells whether a later class's score beats the best so far. As in NumPy's argmax, the first NaN
// wins.
template <class V>
GH_INLINE auto takes_lead(V score, V best) {
  return (score > best) | ((score != score) & (best == best));
}

// Returns positive infinity, without the standard library.
template <class T>
GH_INLINE T infinity_of() {
  return static_cast<T>(bit_cast<float>(0x7f800000u));
}

}  // namespace gh
