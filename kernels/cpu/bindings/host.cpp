// The Python module gpuhermite._host, which every processor can run.
//
// It exports the kernels' enums, and lends their shared rules to the Python code that plans a job
// for either back end; _backends/rules.py wraps those. It also checks the plans of a GPU.
//
// A *plan* is the Python object that describes one call of a kernel. A HermiteSpline interpolates
// given values and derivatives on an uneven grid. A *window* is the nodes that one polynomial piece
// passes through, and its *terms* are their data. The index kFill stands for `cval`, the constant
// outside the source.
#include <algorithm>
#include <numeric>
#include <stdexcept>
#include <string>

#include "../processor.h"
#include "argmax_plan.h"
#include "batch_plan.h"
#include "blend_plan.h"
#include "pass_plan.h"
#include "point_plan.h"
#include "spline_plan.h"

namespace gh::cpu {
namespace {

// Writes the first node of each position's window, and the weights of its terms for derivative
// `nu`, to `first` and `weights`. `windows` is the Python record of one axis of the grid.
void spline_weights(nb::handle windows, int nu, nb::handle positions, nb::handle first,
                    nb::handle weights) {
  Record record(windows, Memory::kHost);
  const GridAxis grid = grid_axis(record, nu);
  const ReadView x(positions, "positions");
  const WriteView starts(first, "first"), table(weights, "weights");
  starts.require_shape({x.size()});
  table.require_shape({x.size(), grid.window * grid.multiplicity});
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

// Moves positions into range as the mode says, in place. NaN stands for `cval`. The axis has
// `length` samples, and a position within `tolerance` of an end counts as on it. `reach` is the
// distance beyond an end from which a point depends on none of the samples.
void fold_positions(nb::handle positions, Int64 length, double tolerance, Mode mode, int reach) {
  const WriteView view(positions, "positions");
  double* x = view.elements<double>();
  for (Int64 i = 0, count = view.size(); i < count; ++i) {
    x[i] = fold_position(x[i], static_cast<double>(length - 1), tolerance, mode, reach);
  }
}

// Writes each position's cell to `cells`, and leaves its fraction in `positions`. A cell is the
// interval between two samples, or is centred on a sample if the basis has an odd number of terms.
void split_positions(nb::handle positions, int terms, nb::handle cells) {
  const WriteView view(positions, "positions"), cell_view(cells, "cells");
  require(cell_view.size() == view.size(), "cells", "do not match the positions");
  double* x = view.elements<double>();
  Int64* cell = cell_view.elements<Int64>();
  for (Int64 i = 0, count = view.size(); i < count; ++i) {
    const auto split = split_cell(x[i] + cell_shift(terms));
    cell[i] = static_cast<Int64>(split.cell);
    x[i] = split.fraction;
  }
}

// Replaces each index by that of the sample that stands there, or by kFill.
void extend_indices(nb::handle indices, Int64 length, Mode mode) {
  const WriteView view(indices, "indices");
  require(length >= 1 && length <= kLongestAxis, "length", "is out of range");
  Int64* index = view.elements<Int64>();
  for (Int64 i = 0, count = view.size(); i < count; ++i)
    index[i] = extend_index(index[i], length, mode);
}

// Writes the weights of a kernel that is `scale` times as wide, for antialiasing. Row i of
// `weights` is for the samples from `distances[i]` below a point upward, and sums to 1. `pieces` is
// [tap][power]: the kernel at scale 1, as the weights of its taps.
template <class T>
void fill_widened(const ReadView& pieces, const ReadView& distances, double scale,
                  const WriteView& weights) {
  constexpr double kRounding = 1e-12;  // which must not give weight to a non-finite sample
  const int taps = static_cast<int>(pieces.shape(0)), width = static_cast<int>(weights.shape(1));
  const double inverse = 1 / scale;
  std::vector<double> row(width);
  const double *polynomials = pieces.elements<double>(), *each = distances.elements<double>();
  T* to = weights.elements<T>();
  for (Int64 i = 0, count = distances.size(); i < count; ++i, to += width) {
    const double distance = each[i];
    int k = 0;
    for (int tap = 0; tap < taps; ++tap) {
      const int cell = taps / 2 - 1 - tap;
      const int end = static_cast<int>(clamp<double>(distance - cell * scale + 1, k, width));
      double c[kMaxTerms];
      std::copy_n(polynomials + tap * kMaxTerms, kMaxTerms, c);
      for (; k < end; ++k) {
        const double t = (distance - k) * inverse - cell;
        const double weight = c[0] + t * (c[1] + t * (c[2] + t * (c[3] + t * (c[4] + t * c[5]))));
        row[k] = magnitude(weight) < kRounding ? 0 : weight;
      }
    }
    std::fill(row.begin() + k, row.end(), 0.0);
    const double share = 1 / std::reduce(row.begin(), row.end());
    std::transform(row.begin(), row.end(), to,
                   [=](double weight) { return static_cast<T>(weight * share); });
  }
}

// Checks the arrays, and runs fill_widened in the float type of `weights`.
void widened_weights(nb::handle pieces, nb::handle distances, double scale, nb::handle weights) {
  const ReadView piece_view(pieces, "pieces"), distance_view(distances, "distances");
  const WriteView view(weights, "weights");
  piece_view.require_shape({piece_view.shape(0), kMaxTerms});
  view.require_shape({distance_view.size(), view.shape(1)});
  (view.dtype() == kFloat64 ? fill_widened<double> : fill_widened<float>)(piece_view, distance_view,
                                                                          scale, view);
}

// Calls a scipy.LowLevelCallable for each index of `field`, which is (output axes..., input axes).
// The callable gets the index plus `origin`, and writes that element's source position.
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
  const WriteView view(field, "field");
  const int output_ndim = view.ndim() - 1, ndim = static_cast<int>(view.shape(output_ndim));
  checked_rank(output_ndim, "field");
  checked_rank(ndim, "a position");
  Int64 shape[kMaxAxes], first[kMaxAxes], index[kMaxAxes];
  for (int j = 0; j < output_ndim; ++j)
    shape[j] = view.shape(j), first[j] = nb::cast<Int64>(origin[j]);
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

// Exports for each kind of plan a function that raises what the CPU's kernel would if it is faulty.
void export_checks(nb::module_& module) {
  // Exports one check. `with_job(plan, use)` checks a plan and passes its job to `use`, which here
  // does nothing.
  const auto add = [&](const char* name, auto with_job) {
    module.def(name, [=](nb::handle given) {
      Record plan(given, Memory::kDevice);
      with_job(plan, [](const auto&...) {});
    });
  };
  add("check_points", [](Record& plan, auto use) { with_point_job(plan, use); });
  add("check_batch", [](Record& plan, auto use) { with_batch(plan, use); });
  add("check_passes", [](Record& plan, auto use) { with_pass_job(plan, use); });
  add("check_prefilter", [](Record& plan, auto use) { with_prefilter_job(plan, use); });
  add("check_nodes", [](Record& plan, auto use) { with_node_job(plan, use); });
  add("check_spline", [](Record& plan, auto use) { with_spline_job(plan, use); });
  add("check_argmax", [](Record& plan, auto use) { with_argmax_job(plan, use); });
  add("check_blend", [](Record& plan, auto use) { with_blend_job(plan, use); });
}

// Returns the instruction sets that this processor can run, the fastest last.
nb::list instruction_sets() {
  nb::list names;
  names.append("baseline");
  if (has_avx2()) names.append("avx2");
  return names;
}

// Exports the kernels' enums, under the names by which Python's members look them up.
void export_enums(nb::module_& module) {
  nb::enum_<Mode> modes(module, "Mode");
#define GH_EXPORT(mode, name) modes.value(name, mode);
  GH_MODES(GH_EXPORT)
#undef GH_EXPORT
  nb::enum_<Rule>(module, "Rule")
      .value("FILTERED", kFiltered)
      .value("MONOTONE", kMonotone)
      .value("LABELS", kLabels)
      .value("CLIP", kClip);
  nb::enum_<Method>(module, "Method")
      .value("AUTOMATIC", kAutomatic)
      .value("JETS", kJets)
      .value("TAPS", kTaps);
  nb::enum_<NodeRule>(module, "NodeRule")
      .value("REPAIR_FIRST", kRepairFirst)
      .value("REPAIR_SECOND", kRepairSecond)
      .value("LIMIT_SLOPES", kLimitSlopes);
  nb::enum_<Action>(module, "Action")
      .value("PULL", kPull)
      .value("PUSH", kPush)
      .value("SLOPE", kSlope)
      .value("PULL_WITH_SLOPES", kPullWithSlopes);
  nb::enum_<Move>(module, "Move")
      .value("STAY", kStay)
      .value("CLAMP", kClamp)
      .value("REFLECT_AT_CENTRES", kReflectAtCentres)
      .value("REFLECT_AT_EDGES", kReflectAtEdges);
  nb::enum_<Outside>(module, "Outside")
      .value("FILL", kFillOutside)
      .value("EXTRAPOLATE", kExtrapolate);
  // By NumPy's names.
  nb::enum_<Dtype>(module, "Dtype")
      .value("float32", kFloat32)
      .value("float64", kFloat64)
      .value("float16", kFloat16)
      .value("bool", kBool)
      .value("int8", kInt8)
      .value("uint8", kUInt8)
      .value("int16", kInt16)
      .value("uint16", kUInt16)
      .value("int32", kInt32)
      .value("uint32", kUInt32)
      .value("int64", kInt64)
      .value("uint64", kUInt64);
}

}  // namespace
}  // namespace gh::cpu

// Defines the module's contents.
NB_MODULE(_host, module) {
  using namespace gh::cpu;
  export_enums(module);
  export_checks(module);
  module.def("spline_weights", &spline_weights);
  module.def("fold_positions", &fold_positions);
  module.def("split_positions", &split_positions);
  module.def("fold_margin", [](gh::Mode mode, int reach) { return gh::fold_margin(mode, reach); });
  module.def("extend_indices", &extend_indices);
  module.def("widened_weights", &widened_weights);
  module.def("call_mapping", &call_mapping);
  module.def("instruction_sets", &instruction_sets);
}
