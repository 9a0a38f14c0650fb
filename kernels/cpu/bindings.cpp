// The extension module. It unpacks what gpuhermite/_cpu.py has checked, releases the GIL and calls.
#include <nanobind/nanobind.h>

#include <deque>
#include <optional>
#include <stdexcept>
#include <string>

#include "array_view.h"
#include "passes.h"
#include "prefilter.h"
#include "spline.h"

namespace nb = nanobind;

namespace gh::cpu {
namespace {

void check_signals() {
  const nb::gil_scoped_acquire gil;
  if (PyErr_CheckSignals() != 0) throw nb::python_error();
}

template <class Work>
auto with_team(int workers, Work work) {
  const nb::gil_scoped_release no_gil;
  Team team(workers, check_signals);
  return work(team);
}

template <class Action>
auto with_real_type(int dtype, Action action) {
  return dtype == kFloat64 ? action(double{}) : action(float{});
}

template <class T>
T item(nb::handle tuple, std::size_t i) {
  return nb::cast<T>(nb::borrow<nb::tuple>(tuple)[i]);
}

// `basis` is (terms, multiplicity, radius, rule, the bytes of a Basis as an array).
Kind kind_of(nb::handle basis, int ndim) {
  return {ndim, item<int>(basis, 0), item<int>(basis, 1), item<int>(basis, 2), item<int>(basis, 3)};
}

template <class T>
void copy_basis(const ReadView& coefficients, Basis<T>& basis) {
  if (coefficients.size() * sizeof(T) != sizeof(basis)) throw nb::value_error("wrong basis size");
  std::memcpy(&basis, coefficients.elements<T>(), sizeof(basis));
}

void check_rank(int ndim) {
  if (ndim < 1 || ndim > kMaxAxes) throw nb::value_error("the number of axes is out of range");
}

// `regions` is None, or a Region of gpuhermite/_plan.py for each axis.
template <class T>
void set_source(CpuJob<T>& job, const ReadView& source, nb::handle regions, int mode, double cval) {
  const int ndim = job.kind.ndim, margin = fold_margin(mode, reach_of(job.kind));
  job.source.data = source.data();
  job.source.cval = cval;
  job.source.channels = source.shape(ndim);
  job.source.channel_stride = source.stride(ndim);
  job.source.dtype = source.dtype();
  job.source.mode = mode;
  for (int a = 0; a < ndim; ++a) {
    const Int64 stored = source.shape(a);
    Axis<Int64>& axis = job.source.axes[a];
    axis = {stored, 0, stored, source.stride(a), -margin, stored - 1 + margin};
    if (regions.is_none()) continue;
    const nb::handle region = item<nb::handle>(regions, a);
    axis.length = item<Int64>(region, 0);
    axis.start = item<Int64>(region, 1);
    axis.first_cell = larger<Int64>(item<Int64>(region, 2), -margin);
    axis.last_cell = smaller<Int64>(item<Int64>(region, 3), axis.length - 1 + margin);
  }
}

// `matrix` is None, or has a column for the offset and perhaps a row for the denominator.
template <class T>
void set_positions(CpuJob<T>& job, const ReadView* field, nb::handle matrix, nb::handle origin,
                   nb::handle tolerance, double padding) {
  auto& positions = job.positions;
  const int ndim = job.kind.ndim, columns = job.output_ndim;
  positions.field = field ? field->data() : nullptr;
  positions.field_axis_stride = field ? field->stride(0) : 0;
  positions.field_stride = field ? field->stride(1) : 0;
  positions.field_dtype = field ? field->dtype() : 0;
  positions.padding = padding;
  for (int a = 0; a < ndim; ++a) {
    positions.tolerance[a] = tolerance.is_none() ? 0 : item<double>(tolerance, a);
  }
  for (int a = 0; a <= ndim; ++a) {
    std::fill_n(positions.matrix[a], columns, 0.0);
    positions.offset[a] = 0;
  }
  positions.has_matrix = !matrix.is_none();
  positions.projective = false;
  if (matrix.is_none()) return;
  const ReadView view(matrix);
  positions.projective = view.shape(0) > ndim;
  for (int a = 0; a < view.shape(0); ++a) {
    const double* row = view.elements<double>() + a * (columns + 1);
    std::copy_n(row, columns, positions.matrix[a]);
    positions.offset[a] = row[columns];
  }
  for (int j = 0; j < columns; ++j) positions.origin[j] = item<double>(origin, j);
}

// `source` is (axes..., channels), `output` is (points, channels) and `field` is (axes, points).
void resample_points(nb::handle source, nb::handle regions, int mode, double cval, nb::handle basis,
                     bool contain_holes, nb::handle field, nb::handle matrix, nb::handle origin,
                     nb::handle tolerance, double padding, nb::handle output, nb::tuple shape,
                     int method, int workers) {
  const ReadView samples(source), coefficients(item<nb::handle>(basis, 4));
  const WriteView result(output);
  std::optional<ReadView> coordinates;
  if (!field.is_none()) coordinates.emplace(field);
  with_real_type(coefficients.dtype(), [&](auto real) {
    CpuJob<decltype(real)> job;
    job.kind = kind_of(basis, samples.ndim() - 1);
    job.output_ndim = static_cast<int>(shape.size());
    check_rank(job.kind.ndim);
    check_rank(job.output_ndim);
    job.count = result.shape(0);
    job.contain_holes = contain_holes;
    job.output = {result.data(), {}, result.stride(0), result.stride(1), result.dtype()};
    for (int j = 0; j < job.output_ndim; ++j) job.output.shape[j] = item<Int64>(shape, j);
    copy_basis(coefficients, job.basis);
    set_source(job, samples, regions, mode, cval);
    set_positions(job, coordinates ? &*coordinates : nullptr, matrix, origin, tolerance, padding);
    with_team(workers, [&](Team& team) { resample(job, method, team); });
  });
}

// Both arrays are (axes..., channels). Each table is (first, nodes, weights).
bool separable_passes(nb::handle source, nb::handle output, nb::tuple tables, double cval,
                      int workers) {
  const ReadView samples(source);
  const WriteView result(output);
  const int ndim = samples.ndim() - 1;
  check_rank(ndim);
  std::deque<ReadView> views;
  for (int a = 0; a < ndim; ++a) {
    for (int i = 0; i < 3; ++i) views.emplace_back(item<nb::handle>(tables[a], i));
  }
  return with_real_type(views[2].dtype(), [&](auto real) {
    using T = decltype(real);
    PassJob<T> job{samples.data(),      result.data(),        {},
                   samples.shape(ndim), samples.stride(ndim), result.stride(ndim),
                   samples.dtype(),     result.dtype(),       static_cast<T>(cval)};
    for (int a = 0; a < ndim; ++a) {
      const ReadView& weights = views[3 * a + 2];
      job.axes.push_back({views[3 * a].elements<Int64>(), views[3 * a + 1].elements<Int64>(),
                          weights.elements<T>(), weights.shape(0), weights.shape(1),
                          samples.stride(a), result.stride(a)});
    }
    return with_team(workers, [&](Team& team) { return run_passes(job, team); });
  });
}

// `data` is (outer, length, inner).
void prefilter(nb::handle data, nb::tuple poles, int mode, int workers) {
  const WriteView view(data);
  with_real_type(view.dtype(), [&](auto real) {
    using T = decltype(real);
    const int count = static_cast<int>(poles.size());
    PrefilterJob<T> job{
        view.elements<T>(), view.shape(0), view.shape(1), view.shape(2), {}, count, mode};
    for (int p = 0; p < count; ++p) job.poles[p] = static_cast<T>(item<double>(poles, p));
    with_team(workers, [&](Team& team) { run_prefilter(job, team); });
  });
}

// `axis` is Windows of gpuhermite/_windows.py.
GridAxis grid_axis(nb::handle axis, int nu, std::deque<ReadView>& views) {
  const auto view = [&](int i) -> const ReadView& {
    return views.emplace_back(item<nb::handle>(axis, i));
  };
  const ReadView &nodes = view(0), &constants = view(1), &multiplicities = view(2),
                 &hints = view(3);
  const int window = static_cast<int>(constants.shape(1));
  return {nodes.elements<double>(),
          constants.elements<double>(),
          multiplicities.elements<int>(),
          hints.elements<int>(),
          item<double>(axis, 4),
          nodes.size(),
          0,
          0,
          window,
          static_cast<int>(constants.shape(2)) - window,
          static_cast<int>(hints.size()) - 1,
          nu};
}

// `data` is grid + multiplicity + (channels,), and `points` is (axes, count).
void spline_points(nb::handle data, nb::tuple axes, nb::tuple nu, nb::handle unit_cell,
                   nb::handle points, nb::handle output, bool gradient, int outside, nb::tuple fill,
                   int workers) {
  const ReadView jets(data), coordinates(points);
  const WriteView result(output);
  std::deque<ReadView> views;
  with_real_type(jets.dtype(), [&](auto real) {
    using T = decltype(real);
    CpuSplineJob<T> job;
    job.ndim = static_cast<int>(axes.size());
    check_rank(job.ndim);
    job.gradient = gradient;
    job.unit_cell =
        unit_cell.is_none() ? nullptr : views.emplace_back(unit_cell).elements<double>();
    job.data = jets.elements<T>();
    job.points = coordinates.data();
    job.output = result.elements<T>();
    job.count = coordinates.shape(1);
    job.channels = jets.shape(2 * job.ndim);
    job.point_axis_stride = coordinates.stride(0);
    job.point_stride = coordinates.stride(1);
    job.point_dtype = coordinates.dtype();
    job.outside = outside;
    for (int i = 0; i < 2; ++i) job.fill[i] = static_cast<T>(item<double>(fill, i));
    for (int a = 0; a < job.ndim; ++a) {
      job.axes[a] = grid_axis(axes[a], item<int>(nu, a), views);
      job.axes[a].node_stride = jets.stride(a) / Int64{sizeof(T)};
      job.axes[a].derivative_stride = jets.stride(job.ndim + a) / Int64{sizeof(T)};
    }
    with_team(workers, [&](Team& team) { evaluate_spline(job, team); });
  });
}

// The rest lends the shared headers to the Python code that builds tables for either back end.

void spline_weights(nb::handle axis, int nu, nb::handle positions, nb::handle first,
                    nb::handle weights) {
  std::deque<ReadView> views;
  const GridAxis grid = grid_axis(axis, nu, views);
  const ReadView x(positions);
  const WriteView starts(first), table(weights);
  const WindowSizes sizes{grid.window, grid.multiplicity, nu + 1};
  std::vector<double> scratch(3 * sizes.series);
  for (Int64 i = 0; i < x.size(); ++i) {
    const double position = x.elements<double>()[i];
    const Int64 start = starts.elements<Int64>()[i] = find_window(grid, grid.window, position);
    double* row = table.elements<double>() + i * table.shape(1);
    window_weights(grid, sizes, start, position, scratch.data(),
                   [&](int term, const double* series) { row[term] = series[nu] * factorial(nu); });
  }
}

void fold_positions(nb::handle positions, Int64 length, double tolerance, int mode, int reach) {
  const WriteView view(positions);
  double* x = view.elements<double>();
  for (Int64 i = 0, count = view.size(); i < count; ++i) {
    x[i] = fold_position(x[i], static_cast<double>(length - 1), tolerance, mode, reach);
  }
}

void extend_indices(nb::handle indices, Int64 length, int mode) {
  const WriteView view(indices);
  Int64* index = view.elements<Int64>();
  for (Int64 i = 0, count = view.size(); i < count; ++i)
    index[i] = extend_index(index[i], length, mode);
}

// Calls a scipy.LowLevelCallable for each index of `field`, which is (output axes..., input axes).
void call_mapping(nb::capsule capsule, nb::tuple origin, nb::handle field) {
  const std::string signature = capsule.name() ? capsule.name() : "";
  bool known = signature.empty();
  for (const std::string index : {"intptr_t", "npy_intp", "long", "long long"}) {
    known = known || signature == "int (" + index + " *, double *, int, int, void *)";
  }
  if (!known) {
    throw nb::value_error(("mapping has the signature '" + signature +
                           "', and needs 'int (intptr_t *, double *, int, int, void *)'")
                              .c_str());
  }
  using Mapping = int (*)(std::intptr_t*, double*, int, int, void*);
  const auto mapping =
      reinterpret_cast<Mapping>(PyCapsule_GetPointer(capsule.ptr(), capsule.name()));
  void* user_data = PyCapsule_GetContext(capsule.ptr());
  const WriteView view(field);
  const int output_ndim = view.ndim() - 1, ndim = static_cast<int>(view.shape(output_ndim));
  check_rank(output_ndim);
  Int64 shape[kMaxAxes], first[kMaxAxes], index[kMaxAxes];
  for (int j = 0; j < output_ndim; ++j) shape[j] = view.shape(j), first[j] = item<Int64>(origin, j);
  double* positions = view.elements<double>();
  for (Int64 flat = 0; flat < view.size() / ndim; ++flat) {
    std::intptr_t moved[kMaxAxes];
    unravel(flat, shape, output_ndim, index);
    for (int j = 0; j < output_ndim; ++j) moved[j] = index[j] + first[j];
    if (!mapping(moved, positions + flat * ndim, output_ndim, ndim, user_data)) {
      if (PyErr_Occurred()) throw nb::python_error();
      throw std::runtime_error("mapping reported an error");
    }
    if (flat % 4096 == 0 && PyErr_CheckSignals() != 0) throw nb::python_error();
  }
}

// The modules that this processor can run, the fastest last.
nb::list instruction_sets() {
  nb::list names;
  names.append("baseline");
#if defined(__x86_64__)
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma") ||
      !__builtin_cpu_supports("bmi") || !__builtin_cpu_supports("bmi2")) {
    return names;
  }
  names.append("avx2");
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") &&
      __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512dq")) {
    names.append("avx512");
  }
#endif
  return names;
}

}  // namespace
}  // namespace gh::cpu

// One more level of expansion, so that the build can name the module.
#define GH_MODULE(name, module) NB_MODULE(name, module)

GH_MODULE(GH_MODULE_NAME, module) {
  using namespace gh::cpu;
  using namespace nb::literals;
  module.def("resample_points", &resample_points, "source"_a, "regions"_a.none(), "mode"_a,
             "cval"_a, "basis"_a, "contain_holes"_a, "field"_a.none(), "matrix"_a.none(),
             "origin"_a.none(), "tolerance"_a.none(), "padding"_a, "output"_a, "shape"_a,
             "method"_a, "workers"_a);
  module.def("separable_passes", &separable_passes);
  module.def("prefilter", &prefilter);
  module.def("spline_points", &spline_points, "data"_a, "axes"_a, "nu"_a, "unit_cell"_a.none(),
             "points"_a, "output"_a, "gradient"_a, "outside"_a, "fill"_a, "workers"_a);
  module.def("spline_weights", &spline_weights);
  module.def("fold_positions", &fold_positions);
  module.def("fold_margin", [](int mode, int reach) { return gh::fold_margin(mode, reach); });
  module.def("extend_indices", &extend_indices);
  module.def("call_mapping", &call_mapping);
  module.def("instruction_sets", &instruction_sets);
}
