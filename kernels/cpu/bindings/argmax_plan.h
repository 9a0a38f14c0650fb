// Checks an ArgmaxPlan of _backends/plans.py, and turns it into the kernels' job. The CPU runs that
// job. A GPU's plans go through the same checks, in host.cpp.
//
// A *plan* is the Python object that describes one call of a kernel, and a *job* is the same as a
// C++ struct. A failed check raises ValueError. resize_argmax finds, at each point of a resized
// grid, the class whose linearly interpolated score is the largest. A *cell* is a box whose corners
// are neighbouring samples of the scores.
#pragma once

#include <algorithm>
#include <limits>

#include "../../core/argmax.h"
#include "pass_plan.h"

namespace gh::cpu {

// Returns one axis of the job, with its cells checked against the scores. `given` is the plan's
// record of that axis: for each output index, its cell and its fraction of the way across that.
template <class T>
ArgmaxAxis<T> argmax_axis(Record& given, int axis, const ReadView& scores,
                          const WriteView& output) {
  const ReadView &cells = given.host_array("cells"), &fractions = given.host_array("fractions");
  const Int64 length = scores.shape(axis + 1), output_length = output.shape(axis);
  cells.require_shape({output_length});
  fractions.require_shape({output_length});
  require(all_between(cells, 0, length - 1), "cells", "point outside the scores");
  const Int64* first = cells.elements<Int64>();
  require(std::is_sorted(first, first + output_length), "cells", "descend");
  return {first,         fractions.elements<T>(), length, scores.stride(axis + 1),
          output_length, output.stride(axis)};
}

// Calls `use` with the plan's job, unless there is nothing to write.
template <class Use>
void with_argmax_job(Record& plan, Use use) {
  const ReadView& scores = plan.array("scores");
  const WriteView& output = plan.writable("output");
  if (output.size() == 0) return;
  require(scores.ndim() == 4 && output.ndim() == 3 && plan.length("axes") == 3, "scores",
          "do not have three axes and one of classes");
  require(scores.size() > 0, "scores", "are empty");
  require(scores.shape(0) <= std::numeric_limits<int>::max(), "scores", "have too many classes");
  const int dtype = output.dtype();
  require(dtype == kUInt8 || dtype == kUInt16 || dtype == kUInt32, "output", "has the wrong type");
  output.require_c_order();
  with_real_type(plan.record("axes", 0).host_array("fractions").dtype(), [&](auto real) {
    using T = decltype(real);
    ArgmaxJob<T> job;
    job.scores = scores.data();
    job.output = output.data();
    for (int a = 0; a < 3; ++a)
      job.axes[a] = argmax_axis<T>(plan.record("axes", a), a, scores, output);
    job.classes = scores.shape(0);
    job.class_stride = scores.stride(0);
    job.scores_dtype = scores.dtype();
    job.output_dtype = dtype;
    use(job);
  });
}

}  // namespace gh::cpu
