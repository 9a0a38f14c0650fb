// Checks a PassPlan or a PrefilterPlan of _backends/plans.py, and turns it into the kernels' job.
// The CPU runs that job. A GPU's plans go through the same checks, in host.cpp.
//
// A *pass* resamples one axis: output i weighs the samples nodes[first[i] + k] by weights[i, k].
// The *prefilter* turns samples into B-spline coefficients. A *plan* is the Python object that
// describes one call of a kernel, and a *job* is the same as a C++ struct. A failed check raises
// ValueError. The index kFill stands for `cval`, the constant outside the source.
#pragma once

#include "../../core/prefilter.h"
#include "../passes/passes.h"
#include "record.h"

namespace gh::cpu {

// Whether each of the array's entries is from `lowest` to `highest`.
inline bool all_between(const ReadView& indices, Int64 lowest, Int64 highest) {
  const Int64* index = indices.elements<Int64>();
  // An entry is out of range if one of its two distances has the sign bit.
  UInt64 signs = 0;
  for (Int64 i = 0, count = indices.size(); i < count; ++i) {
    signs |= (static_cast<UInt64>(index[i]) - lowest) | (highest - static_cast<UInt64>(index[i]));
  }
  return signs >> 63 == 0;
}

// Returns one axis of the job, from a Table whose indices are checked against the source.
template <class T>
PassAxis<T> pass_axis(Record& table, int axis, const ReadView& source, const WriteView& output) {
  const ReadView &first = table.host_array("first"), &nodes = table.host_array("nodes");
  const ReadView& weights = table.host_array("weights");
  const Int64 length = output.shape(axis), width = weights.shape(1);
  first.require_shape({length});
  weights.require_shape({length, width});
  require(width >= 1, "weights", "have no column");
  require(all_between(first, 0, nodes.size() - width), "first", "points outside the nodes");
  require(all_between(nodes, kFill, source.shape(axis) - 1), "nodes", "point outside the source");
  return {first.elements<Int64>(), nodes.elements<Int64>(), weights.elements<T>(), length, width,
          source.stride(axis),     output.stride(axis)};
}

// Checks a PassPlan and calls `use` with its PassJob, whose float type is that of the weights. Does
// nothing if the output is empty.
template <class Use>
void with_pass_job(Record& plan, Use use) {
  const ReadView& source = plan.array("source");
  const WriteView& output = plan.writable("output");
  if (output.size() == 0) return;
  const int ndim = checked_rank(source.ndim() - 1, "source");
  require(source.size() > 0, "source", "is empty");
  require(output.ndim() == source.ndim() && output.shape(ndim) == source.shape(ndim), "output",
          "does not match the source");
  require(plan.length("tables") == ndim, "tables", "do not match the source");
  with_real_type(plan.record("tables", 0).host_array("weights").dtype(), [&](auto real) {
    using T = decltype(real);
    PassJob<T> job;
    job.source = source.data();
    job.output = output.data();
    job.channels = source.shape(ndim);
    job.source_channel_stride = source.stride(ndim);
    job.output_channel_stride = output.stride(ndim);
    job.source_dtype = source.dtype();
    job.output_dtype = output.dtype();
    job.cval = static_cast<T>(plan.get<double>("cval"));
    for (int a = 0; a < ndim; ++a)
      job.axes.push_back(pass_axis<T>(plan.record("tables", a), a, source, output));
    use(job);
  });
}

// Checks a PrefilterPlan and calls `use` with its PrefilterJob. Does nothing if `lines` is empty.
template <class Use>
void with_prefilter_job(Record& plan, Use use) {
  const WriteView& lines = plan.writable("lines");
  if (lines.size() == 0) return;
  with_real_type(lines.dtype(), [&](auto real) {
    using T = decltype(real);
    PrefilterJob<T> job{};
    job.data = lines.elements<T>();
    job.outer = lines.shape(0);
    job.length = lines.shape(1);
    job.inner = lines.shape(2);
    lines.require_shape({job.outer, job.length, job.inner});
    job.pole_count = plan.length("poles");
    require(job.pole_count <= static_cast<int>(std::size(job.poles)), "poles", "are too many");
    plan.copy("poles", job.pole_count, job.poles);
    job.mode = plan.choice<Mode>("mode");
    require(job.mode == kMirror || job.mode == kReflect || job.mode == kGridWrap, "mode",
            "is no boundary of the prefilter");
    use(job);
  });
}

}  // namespace gh::cpu
