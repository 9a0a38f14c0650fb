// Checks a BatchPlan of _backends/plans.py, and turns it into the kernels' batch. The CPU runs that
// batch. A GPU's plans go through the same checks, in host.cpp. Each set_ function fills and checks
// one part of it.
//
// A *plan* is the Python object that describes one call of a kernel, and a *job* is the same as a
// C++ struct. A failed check raises ValueError. A *batch* is many source arrays, its *samples*,
// each with positions of its own. The positions come from a *field* (an array of coordinates) or
// from an affine matrix. A batch's *action* is to *pull* (interpolate the source), to *push* (add
// values to the source, by the transpose of that), to find *slopes* (derivatives by position,
// weighted by the values and summed over channels), or to pull with each channel's slopes. The
// plan's `values` are the output of a pull and the input of the others. `nu` is the order of the
// derivative, on each axis, that is taken in place of the interpolant.
#pragma once

#include "../batch/batch.h"
#include "point_plan.h"

namespace gh::cpu {

// Tells whether `first` is a view of sample 0 of `all`. Its axis a is axis `axis_in_all(a)` of
// `all`.
template <class AxisInAll>
bool is_first_sample(const ReadView& first, const ReadView& all, AxisInAll axis_in_all) {
  bool same =
      first.ndim() + 1 == all.ndim() && first.data() == all.data() && first.dtype() == all.dtype();
  for (int a = 0; same && a < first.ndim(); ++a) {
    const int other = axis_in_all(a);
    same = first.shape(a) == all.shape(other) &&
           (first.shape(a) == 1 || first.stride(a) == all.stride(other));
  }
  return same;
}

// Raises unless `first` is sample 0 of `all`. The first sample has its channel axis last, and the
// batch has it second. `name` is the array's name for the message.
inline void require_first_sample(const ReadView& first, const ReadView& all, const char* name) {
  const auto axis_in_all = [&](int a) { return a == first.ndim() - 1 ? 1 : a + 2; };
  require(is_first_sample(first, all, axis_in_all), name, "does not start with the first sample");
}

// Sets `nu`, and how a given coordinate becomes a position: (given + before) * scale + after, then
// clamped or reflected as `move` says, and then rounded to a sample if `rounds` is set.
template <class T>
void set_mapping(CpuBatch<T>& batch, const Record& mapping) {
  const Kind kind = batch.job.kind;
  batch.before = mapping.get<double>("before");
  batch.after = mapping.get<double>("after");
  batch.move = mapping.choice<Move>("move");
  batch.rounds = mapping.get<bool>("rounds");
  mapping.copy("scales", kind.ndim, batch.scales);
  mapping.copy("nu", kind.ndim, batch.nu);
  for (int a = 0; a < kind.ndim; ++a)
    require(batch.nu[a] >= 0 && batch.nu[a] < kind.terms, "nu", "is out of range");
}

// Sets where each sample has its matrix or its field. `first_positions` is the `positions` of the
// first sample's plan.
template <class T>
void set_batch_positions(CpuBatch<T>& batch, Record& plan, Record& first_positions) {
  const CpuJob<T>& job = batch.job;
  const ReadView& positions = plan.array("positions");
  batch.field_stride = positions.stride(0);
  batch.matrices = nullptr;
  if (job.positions.has_matrix) {
    require(!first_positions.has("field"), "field", "is given beside matrices");
    positions.require_shape({batch.count, job.kind.ndim, job.output_ndim + 1});
    require(!job.positions.projective, "matrix", "is projective");
    batch.matrices = positions.elements<double>();
  } else {
    positions.require_shape({batch.count, job.kind.ndim, job.count});
    require(is_first_sample(first_positions.array("field"), positions, [](int a) { return a + 1; }),
            "positions", "do not start with the first sample");
  }
}

// Sets the array that receives the slopes, which only the actions that find them may have.
template <class T>
void set_slopes(CpuBatch<T>& batch, Record& plan) {
  const CpuJob<T>& job = batch.job;
  batch.slopes = nullptr;
  if (batch.action == kPull || batch.action == kPush) {
    return require(!plan.has("slopes"), "slopes", "are not wanted");
  }
  const WriteView& slopes = plan.writable("slopes");
  const bool are_matrices = batch.action == kSlope && job.positions.has_matrix;
  if (batch.action == kPullWithSlopes) {
    slopes.require_shape({batch.count, job.source.channels, job.kind.ndim, job.count});
    require(!batch.has_derivative(), "nu", "is given for a pull with slopes");
  } else {
    slopes.require_shape({batch.count, job.kind.ndim, plan.array("positions").shape(2)});
  }
  slopes.require_dtype(are_matrices ? kFloat64 : kDtypeOf<T>);
  if (are_matrices) slopes.require_c_order();
  batch.slopes = slopes.data();
  batch.slope_sample_stride = slopes.stride(0);
  batch.slope_channel_stride = batch.action == kPullWithSlopes ? slopes.stride(1) : 0;
  batch.slope_axis_stride = slopes.stride(slopes.ndim() - 2);
  batch.slope_stride = slopes.stride(slopes.ndim() - 1);
}

// Fills the whole batch. `first` is the plan of its first sample alone.
template <class T>
void set_batch(CpuBatch<T>& batch, Record& plan, Record& first) {
  const ReadView &source = plan.array("source"), &values = plan.array("values");
  const ReadView &first_source = first.array("source"), &first_values = first.array("output");
  require(!first.has("regions"), "regions", "are given for a batch");
  set_job(batch.job, first, first_source, first_values);
  require_first_sample(first_source, source, "source");
  require_first_sample(first_values, values, "values");
  batch.count = source.shape(0);
  require(batch.count > 0 && values.shape(0) == batch.count, "values", "do not match the source");
  batch.source_stride = source.stride(0);
  batch.output_stride = values.stride(0);
  batch.action = plan.choice<Action>("action");
  batch.narrow_positions = plan.get<bool>("narrow_positions");
  set_mapping(batch, plan.record("mapping"));
  set_batch_positions(batch, plan, first.record("positions"));
  set_slopes(batch, plan);

  // These calls only check that the array which the action writes is writable.
  if (batch.action == kPull || batch.action == kPullWithSlopes) plan.writable("values");
  if (batch.action == kPush) plan.writable("source").template elements<T>();
  if (batch.action != kPull || batch.has_derivative()) {
    values.require_dtype(kDtypeOf<T>);
    // Transposes and derivatives exist only for an interpolant that is linear in the samples.
    require(batch.job.kind.rule == kFiltered && !batch.job.clips, "basis", "has no derivatives");
  }
}

// Calls `use` with the plan's batch.
template <class Use>
void with_batch(Record& plan, Use use) {
  Record& first = plan.record("first");
  with_real_type(first.record("basis").host_array("packed").dtype(), [&](auto real) {
    CpuBatch<decltype(real)> batch;
    set_batch(batch, plan, first);
    use(batch);
  });
}

}  // namespace gh::cpu
