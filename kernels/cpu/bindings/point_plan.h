// Checks a PointPlan of _backends/plans.py, and turns it into the kernels' job. The CPU runs that
// job. A GPU's plans go through the same checks, in host.cpp. Each set_ function fills and checks
// one part of it.
//
// This job interpolates a source at arbitrary positions. A *plan* is the Python object that
// describes one call of a kernel, and a *job* is the same as a C++ struct. A failed check raises
// ValueError. Positions come from a *matrix* that maps output indices to source coordinates, from a
// *field* (an array of coordinates or displacements), or from their sum. `kind` gives the number of
// axes, the *multiplicity* (how many numbers a sample has on one axis: its value and its
// derivatives), the *terms* (how many such numbers are weighted and summed on one axis to
// interpolate a point), the radius of the derivative filters, and the rule (such as labels or
// clipping). To *fold* a position is to move it into range as the boundary mode says.
#pragma once

#include <algorithm>

#include "../sample/resample.h"
#include "record.h"

namespace gh::cpu {

// Beyond these, the arithmetic on indices could overflow.
constexpr Int64 kLongestAxis = Int64{1} << 60;
constexpr int kLargestClipRadius = 1 << 29;

// Whether the kernels have code for this kind of basis.
inline bool is_supported(const Kind& kind) {
  const bool is_plain = kind.multiplicity == 1 && kind.terms >= 1 && kind.terms <= kMaxTerms;
  const bool is_hermite = kind.multiplicity > 1 && kind.multiplicity <= kMaxMultiplicity &&
                          kind.terms == 2 * kind.multiplicity;
  switch (kind.rule) {
    case kMonotone:
      return is_hermite && kind.radius == 1;
    case kLabels:
      return is_plain && kind.terms == 2 && kind.radius == 0;
    case kClip:
      return is_plain && kind.terms == 2 && kind.radius == 1;
    default:
      return is_plain ? kind.radius == 0
                      : is_hermite && kind.radius >= 1 && kind.radius <= kMaxRadius;
  }
}

// Sets the job's kind, and copies the coefficients of its polynomials and filters.
template <class T>
void set_basis(CpuJob<T>& job, Record& basis, int ndim) {
  job.kind = {ndim, basis.get<int>("terms"), basis.get<int>("multiplicity"),
              basis.get<int>("radius"), basis.choice<Rule>("rule")};
  require(is_supported(job.kind), "basis", "is of a kind that has no kernel");
  const ReadView& packed = basis.host_array("packed");
  packed.require_shape({sizeof(job.basis) / sizeof(T)});
  std::memcpy(&job.basis, packed.elements<T>(), sizeof(job.basis));
}

// Sets whether results are clamped to the range of nearby samples, and within which radii.
template <class T>
void set_clip_radii(CpuJob<T>& job, const Record& plan) {
  const Kind kind = job.kind;
  job.clips = plan.has("clip_radii") && kind.rule != kClip;
  std::fill_n(job.clip_radii, kind.ndim, 0);
  if (!job.clips && kind.rule != kClip) return;
  plan.copy("clip_radii", kind.ndim, job.clip_radii);
  // Sampling finds the bounds among the samples that it has loaded for its filters.
  const bool has_filters = kind.rule == kFiltered && kind.multiplicity > 1;
  const int largest = kind.rule == kClip ? kLargestClipRadius : has_filters ? 1 : 0;
  for (int a = 0; a < kind.ndim; ++a) {
    require(job.clip_radii[a] >= 1 && job.clip_radii[a] <= largest, "clip_radii",
            "are out of range");
  }
}

// Sets from `region` which part of an axis is in memory, and which cells points may lie in.
// `margin` is how far beyond the axis a folded position can lie.
inline void set_region(Axis<Int64>& axis, const Record& region, int margin) {
  axis.length = region.get<Int64>("length");
  axis.start = region.get<Int64>("start");
  require(region.get<Int64>("stored") == axis.stored, "regions", "do not match the source");
  require(axis.stored <= axis.length && axis.length <= kLongestAxis && axis.start >= 0 &&
              axis.start < axis.length,
          "regions", "do not lie within their axes");
  // Returns the region's cell of this name, clamped to those that a folded position can lie in.
  const auto cell = [&](const char* name) {
    return clamp<Int64>(region.get<Int64>(name), -margin, axis.length - 1 + margin);
  };
  axis.first_cell = cell("first_cell");
  axis.last_cell = cell("last_cell");
  require(axis.first_cell <= axis.last_cell, "regions", "have no cell");
}

// Sets the source, whose last axis is its channels, with its boundary mode and stored regions.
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
  const bool has_regions = plan.has("regions");
  require(!has_regions || plan.length("regions") == ndim, "regions", "do not match the source");
  for (int a = 0; a < ndim; ++a) {
    const Int64 stored = source.shape(a);
    job.source.axes[a] = {stored, 0, stored, source.stride(a), -margin, stored - 1 + margin};
    if (has_regions) set_region(job.source.axes[a], plan.record("regions", a), margin);
  }
}

// Sets the shape of the output's grid, which must have job.count points. `given` is the plan's
// `positions`, here and in set_positions.
template <class T>
void set_output_shape(CpuJob<T>& job, const Record& given) {
  Int64* shape = job.output.shape;
  job.output_ndim = checked_rank(given.length("shape"), "shape");
  given.copy("shape", job.output_ndim, shape);
  Int64 count = 1;
  int long_axes = 0;
  for (int j = 0; j < job.output_ndim; ++j) {
    require(shape[j] >= 1 && shape[j] <= job.count / count, "shape", "does not match the output");
    count *= shape[j];
    long_axes += shape[j] > 1;
  }
  require(count == job.count, "shape", "does not match the output");
  job.is_surface = long_axes > 1 && long_axes < job.kind.ndim;
  // Without a matrix the output's shape does not matter, and it is one row.
  if (!given.has("matrix")) job.output_ndim = 1, shape[0] = job.count;
}

// Sets the matrix, the field or both. A matrix with one more row is projective.
template <class T>
void set_positions(CpuJob<T>& job, Record& given) {
  const int ndim = job.kind.ndim, columns = job.output_ndim;
  auto& positions = job.positions;
  const ReadView* field = given.has("field") ? &given.array("field") : nullptr;
  if (field) field->require_shape({ndim, job.count});
  positions.field = field ? field->data() : nullptr;
  positions.field_axis_stride = field ? field->stride(0) : 0;
  positions.field_stride = field ? field->stride(1) : 0;
  positions.field_dtype = field ? field->dtype() : 0;
  positions.padding = given.get<int>("padding");
  positions.has_matrix = given.has("matrix");
  positions.projective = false;
  require(field || positions.has_matrix, "positions", "have neither a matrix nor a field");
  given.copy("tolerance", ndim, positions.tolerance);

  for (int a = 0; a <= ndim; ++a) {
    std::fill_n(positions.matrix[a], columns, 0.0);
    positions.offset[a] = 0;
  }
  if (!positions.has_matrix) return;
  const ReadView& matrix = given.host_array("matrix");
  positions.projective = matrix.shape(0) > ndim;
  matrix.require_shape({ndim + positions.projective, columns + 1});
  const double* row = matrix.elements<double>();
  for (int a = 0; a < matrix.shape(0); ++a, row += columns + 1) {
    std::copy_n(row, columns, positions.matrix[a]);
    positions.offset[a] = row[columns];
  }
  given.copy("origin", columns, positions.origin);
}

// Fills the whole job. `output` is the plan's, which only a batch may pass as a ReadView, since
// some of its actions read it.
template <class T, class View>
void set_job(CpuJob<T>& job, Record& plan, const ReadView& source, const View& output) {
  const int ndim = checked_rank(source.ndim() - 1, "source");
  require(source.size() > 0, "source", "is empty");
  job.count = output.shape(0);
  output.require_shape({job.count, source.shape(ndim)});
  job.contain_non_finite = plan.get<bool>("contain_non_finite");
  job.output = {
      const_cast<char*>(output.data()), {}, output.stride(0), output.stride(1), output.dtype()};
  set_basis(job, plan.record("basis"), ndim);
  set_clip_radii(job, plan);
  set_source(job, plan, source);
  Record& given = plan.record("positions");
  set_output_shape(job, given);
  set_positions(job, given);
}

// Calls `use` with the plan's job, unless there is nothing to write.
template <class Use>
void with_point_job(Record& plan, Use use) {
  const WriteView& output = plan.writable("output");
  if (output.size() == 0) return;
  with_real_type(plan.record("basis").host_array("packed").dtype(), [&](auto real) {
    CpuJob<decltype(real)> job;
    set_job(job, plan, plan.array("source"), output);
    use(job);
  });
}

}  // namespace gh::cpu
