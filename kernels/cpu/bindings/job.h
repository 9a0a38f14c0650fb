// A PointPlan of _backends/plans.py, as the kernels' job.
#pragma once

#include <algorithm>

#include "../sample/resample.h"
#include "record.h"

namespace gh::cpu {

template <class T>
void set_basis(CpuJob<T>& job, Record& basis, int ndim) {
  job.kind = {checked_rank(ndim), basis.get<int>("terms"), basis.get<int>("multiplicity"),
              basis.get<int>("radius"), basis.choice<Rule>("rule")};
  const ReadView& packed = basis.array("packed");
  if (packed.size() * sizeof(T) != sizeof(job.basis)) throw nb::value_error("wrong basis size");
  std::memcpy(&job.basis, packed.elements<T>(), sizeof(job.basis));
}

template <class T>
void set_source(CpuJob<T>& job, Record& plan, const ReadView& source) {
  const Mode mode = plan.choice<Mode>("mode");
  const int ndim = job.kind.ndim, margin = fold_margin(mode, reach_of(job.kind));
  job.source.data = source.data();
  job.source.cval = plan.get<double>("cval");
  job.source.channels = source.shape(ndim);
  job.source.channel_stride = source.stride(ndim);
  job.source.dtype = source.dtype();
  job.source.mode = mode;
  const bool whole = !plan.has("regions");
  for (int a = 0; a < ndim; ++a) {
    const Int64 stored = source.shape(a);
    Axis<Int64>& axis = job.source.axes[a];
    axis = {stored, 0, stored, source.stride(a), -margin, stored - 1 + margin};
    if (whole) continue;
    const Record& region = plan.record("regions", a);
    axis.length = region.get<Int64>("length");
    axis.start = region.get<Int64>("start");
    const auto cell = [&](const char* name) {
      return clamp<Int64>(region.get<Int64>(name), -margin, axis.length - 1 + margin);
    };
    axis.first_cell = cell("first_cell");
    axis.last_cell = cell("last_cell");
  }
}

template <class T>
void set_positions(CpuJob<T>& job, Record& formula) {
  auto& positions = job.positions;
  const ReadView* field = formula.has("field") ? &formula.array("field") : nullptr;
  positions.field = field ? field->data() : nullptr;
  positions.field_axis_stride = field ? field->stride(0) : 0;
  positions.field_stride = field ? field->stride(1) : 0;
  positions.field_dtype = field ? field->dtype() : 0;
  positions.padding = formula.get<double>("padding");
  positions.has_matrix = formula.has("matrix");
  positions.projective = false;

  // Without a matrix the output's shape does not matter, and it is one row.
  const int ndim = job.kind.ndim;
  const int columns = positions.has_matrix ? checked_rank(formula.length("shape")) : 1;
  job.output_ndim = columns;
  int long_axes = 0;
  for (int j = 0; j < formula.length("shape"); ++j)
    long_axes += formula.item<Int64>("shape", j) > 1;
  job.is_surface = long_axes > 1 && long_axes < ndim;
  job.output.shape[0] = job.count;
  for (int a = 0; a <= ndim; ++a) {
    std::fill_n(positions.matrix[a], columns, 0.0);
    positions.offset[a] = 0;
    if (a < ndim) positions.tolerance[a] = formula.item<double>("tolerance", a);
  }
  if (!positions.has_matrix) return;
  const ReadView& matrix = formula.array("matrix");
  positions.projective = matrix.shape(0) > ndim;
  for (int a = 0; a < matrix.shape(0); ++a) {
    const double* row = matrix.elements<double>() + a * (columns + 1);
    std::copy_n(row, columns, positions.matrix[a]);
    positions.offset[a] = row[columns];
  }
  for (int j = 0; j < columns; ++j) {
    positions.origin[j] = formula.item<double>("origin", j);
    job.output.shape[j] = formula.item<Int64>("shape", j);
  }
}

template <class T>
void set_job(CpuJob<T>& job, Record& plan) {
  const ReadView& source = plan.array("source");
  // A push and a slope only read it, and Python has checked that any other can be written.
  const ReadView& output = plan.array("output");
  job.count = output.shape(0);
  job.contain_holes = plan.get<bool>("contain_holes");
  job.output = {
      const_cast<char*>(output.data()), {}, output.stride(0), output.stride(1), output.dtype()};
  set_basis(job, plan.record("basis"), source.ndim() - 1);
  job.clips = plan.has("clip_radii") && job.kind.rule != kClip;
  for (int a = 0; a < job.kind.ndim; ++a) {
    job.clip_radii[a] = plan.has("clip_radii") ? plan.item<int>("clip_radii", a) : 0;
  }
  set_source(job, plan, source);
  set_positions(job, plan.record("positions"));
}

}  // namespace gh::cpu
